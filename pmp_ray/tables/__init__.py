"""A university's own tables: one reader for every command, and the writer of the example."""
