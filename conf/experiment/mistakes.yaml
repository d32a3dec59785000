# @package _global_
# Does PMP's advantage survive mistakes in what students report, and a form that takes only ranks?
#   python -m pmp_ray.sweep experiment=mistakes
priority: year_first
report_noise: [0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5]
report_format: [utilities, ranks]
seeds: 20
mechanisms: [pmp, da_stb, da_mtb, rsd_optimal, seniority_draft, bidding]
