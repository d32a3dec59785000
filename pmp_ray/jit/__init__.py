"""The kernel decorators, and all use of numba's private names."""
