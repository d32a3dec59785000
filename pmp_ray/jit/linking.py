"""A helper's code is kept only to be linked into kernels.

Left alone, numba optimises each helper and makes machine code of it. That code never runs, since
every kernel takes its own copy of its helpers and optimises them again.
"""

from llvmlite import binding
from numba.core.codegen import JITCodeLibrary

ENVIRONMENT = "NumbaEnv"  # in the name of the variable that numba sets once a function is compiled


class HelperLibrary(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Set the code aside for kernels, and leave nothing to make machine code of."""
        self._finalized = True
        self._get_module_for_linking()  # the library keeps this copy
        kept = [str(own) for own in self._final_module.global_variables if ENVIRONMENT in own.name]
        self._final_module: binding.ModuleRef = binding.parse_assembly("\n".join(kept))
