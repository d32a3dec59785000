"""The public functions, and what each command calls."""
