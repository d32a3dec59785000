"""The commands: each takes checked settings, calls the library and prints the result."""
