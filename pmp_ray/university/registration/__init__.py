"""A term of registration by seniority, simulated quickly, and the moments that describe it."""
