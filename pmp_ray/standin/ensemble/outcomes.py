"""The paper's outcomes that the ensemble is fitted to: those of section 4, and one bound.

No outcome of appendix D.4 is here, and the layers keep the fit from reading any elsewhere.
"""

# Section 4.3, in % of all students: (mechanism, metric) -> the paper's value.
SHARES = {
    ("pmp", "prefer_mechanism_pct"): 17.9,
    ("pmp", "prefer_benchmark_pct"): 12.8,
    ("da_stb", "indifferent_pct"): 88.7,
    ("da_mtb", "indifferent_pct"): 59.7,
    ("da_mtb", "prefer_mechanism_pct"): 20.4,
    ("da_mtb", "prefer_benchmark_pct"): 19.9,
    ("pmp", "envy_pct"): 9.1,
    ("rsd_optimal", "envy_pct"): 17.2,
    ("da_stb", "envy_pct"): 14.1,
    ("da_mtb", "envy_pct"): 13.3,
    ("rsd_optimal", "priority_violation_pct"): 16.2,
}
# The note to figure 2: the students of each year whose schedule differs from RSD's.
CHANGED_SCHEDULES = {
    "pmp": (416, 658, 478, 298),
    "da_stb": (164, 263, 174, 78),
    "da_mtb": (547, 836, 603, 444),
}
# Table D.6: under RSD with departments first, this % of students have a priority violation. Only
# one who is refused a course for which she is eligible can have one, so at least as many are.
LEAST_REFUSED_PCT = 32.5
