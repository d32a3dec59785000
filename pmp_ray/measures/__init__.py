"""How good an allocation is, by the paper's measures, and whether it is what it claims to be."""
