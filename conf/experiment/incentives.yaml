# @package _global_
# Can a student gain by misreporting? RSD, the draft, bidding and Boston are the controls.
#   python -m pmp_ray.sweep experiment=incentives
priority: year_first
seeds: 8
mechanisms: [pmp, da_stb, da_mtb, rsd_optimal, seniority_draft, bidding, boston]
misreport_students: 10
