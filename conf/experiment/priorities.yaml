# @package _global_
# Section 5's conjecture: do coarser priorities raise PMP's gains?
#   python -m pmp_ray.sweep experiment=priorities
priority: [year_first, department_first, year_only, department_only, none]
seeds: 50
mechanisms: [pmp, rsd_optimal, da_stb]
