# @package _global_
# Appendix D.3: eligibility for a reservation outranks seniority.
#   python -m pmp_ray.sweep experiment=department_first
priority: department_first
seeds: 100
mechanisms: [pmp, aceei, aceei_kludgy, rsd_optimal, da_stb, da_mtb, ps_reserves]
