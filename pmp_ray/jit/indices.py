"""A step in numba's compiler that takes array indices to be zero or more.

Python reads a negative index from the end of the array, so numba tests the sign of every index. Our
kernels are little else than look-ups, and the test took a quarter of their time. Only a table's
row may still be negative, since the searches keep their dead end in the last one.
"""

from typing import Any

from numba import types
from numba.core import ir
from numba.core.compiler_machinery import FunctionPass, register_pass


@register_pass(mutates_CFG=False, analysis_only=False)
class UnsignedIndices(FunctionPass):  # type: ignore[misc]
    _name = "pmp_ray_unsigned_indices"

    def __init__(self) -> None:
        super().__init__()

    def run_pass(self, state: Any) -> bool:
        """Declare each index unsigned in `state.calltypes`; numba then converts it."""
        for step, signature in list(state.calltypes.items()):
            is_lookup = isinstance(step, ir.SetItem) or getattr(step, "op", None) == "getitem"
            if is_lookup and isinstance(signature.args[0], types.Array):
                array, index, *value = signature.args
                del state.calltypes[step]
                state.calltypes[step] = signature.replace(
                    args=(array, _unsigned(index, array.ndim), *value)
                )
        return True


def _unsigned(index: Any, dimensions: int) -> Any:
    """The type of an index, but for a table's row. Slices keep their usual meaning."""
    if isinstance(index, types.BaseTuple):
        row, *others = index
        return types.Tuple([row, *(_unsigned(own, 1) for own in others)])
    return types.uintp if isinstance(index, types.Integer) and dimensions == 1 else index
