"""`paper`: a term first, and then a model estimated from it, as the paper got its own."""
