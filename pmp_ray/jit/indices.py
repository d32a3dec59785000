"""A step in numba's compiler that takes array indices to be zero or more.

Python reads a negative index from the end of the array, so numba tests the sign of every index. Our
kernels are little else than look-ups, and the test adds a fifth to a seed. Only a table's
row may still be negative, since the searches keep their dead end in the last one.
"""

from contextlib import suppress
from typing import Any

from numba import types
from numba.core import ir
from numba.core.compiler import CompilerBase, DefaultPassBuilder
from numba.core.compiler_machinery import FunctionPass, register_pass
from numba.core.typed_passes import NoPythonSupportedFeatureValidation


@register_pass(mutates_CFG=False, analysis_only=False)
class UnsignedIndices(FunctionPass):  # type: ignore[misc]
    _name = "pmp_ray_unsigned_indices"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        """Declare each index unsigned in `state.calltypes`; numba then converts it."""
        # If numba's inner names change, the remaining indices keep their usual meaning.
        with suppress(AttributeError):
            for step, signature in list(state.calltypes.items()):
                is_lookup = isinstance(step, ir.SetItem) or getattr(step, "op", None) == "getitem"
                if is_lookup and isinstance(signature.args[0], types.Array):
                    array, index, *value = signature.args
                    unsigned = signature.replace(args=(array, _unsigned(index, array.ndim), *value))
                    del state.calltypes[step]
                    state.calltypes[step] = unsigned
        return True


def _unsigned(index: Any, dimensions: int) -> Any:
    """The unsigned type for an index. A table's row and a slice keep their usual meaning."""
    if isinstance(index, types.BaseTuple):
        row, *others = index
        return types.Tuple([row, *(_unsigned(other, 1) for other in others)])
    return types.uintp if isinstance(index, types.Integer) and dimensions == 1 else index


class CompilerWithUnsignedIndices(CompilerBase):  # type: ignore[misc]
    """numba's own steps, and ours. Other code in the process is compiled as usual."""

    def define_pipelines(self) -> list[Any]:
        steps = DefaultPassBuilder.define_nopython_pipeline(self.state)
        with suppress(ValueError):  # if numba no longer takes that step
            steps.add_pass_after(UnsignedIndices, NoPythonSupportedFeatureValidation)
        steps.finalize()
        return [steps]
