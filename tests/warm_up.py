"""Fill the kernel cache: `python -m tests.warm_up plain`, or `rules`. `make test` runs both.

Left to the tests, each of their processes would compile the kernels' shared helpers again.
"""

import sys

from pmp_ray.process import collect_garbage_seldom
from tests import every_kernel

if __name__ == "__main__":
    collect_garbage_seldom()
    with every_kernel.short_searches():
        if sys.argv[1] == "rules":
            list(every_kernel.of_mechanisms(every_kernel.long_lists_under_rules()))
            list(every_kernel.of_rare_paths())
        else:
            list(every_kernel.of_mechanisms(every_kernel.crowded(), every_kernel.with_ties()))
            list(every_kernel.of_university())
            list(every_kernel.of_strategies(every_kernel.crowded()))
            list(every_kernel.of_strategies(every_kernel.short_lists_under_rules()))
