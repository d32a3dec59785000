# @package _global_
# Appendix D.2: six other mechanisms, beside PMP and the benchmark.
#   python -m pmp_ray.sweep experiment=alternatives
priority: year_first
seeds: 100
mechanisms:
  [pmp, aceei, aceei_kludgy, rsd_optimal, rsd_actual, da_reserves_stb, da_reserves_mtb, ps_reserves]
