"""One real allocation: a term, a mechanism and a seed, with its folder."""
