"""Fitting the utility model to enrolments by the simulated method of moments (appendix C)."""
