# @package _global_
# Section 4: PMP and deferred acceptance against RSD with optimal reserves.
#   python -m pmp_ray.sweep experiment=main
priority: year_first
seeds: 100
mechanisms: [pmp, rsd_optimal, da_stb, da_mtb]
