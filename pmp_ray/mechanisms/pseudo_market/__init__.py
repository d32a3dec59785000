"""The three markets (PMP, A-CEEI, kludgy pricing) and the two solvers that serve them all."""
