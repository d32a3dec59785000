"""What a schedule must obey beyond its size."""

from typing import NamedTuple


class Rules(NamedTuple):
    """Kernels take `Rules | None`; numba compiles the additive case apart, with no rule in it."""
