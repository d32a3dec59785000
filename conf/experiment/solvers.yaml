# @package _global_
# Both solvers on the same draws: do the paper's findings survive exact clearing?
#   python -m pmp_ray.sweep experiment=solvers
priority: year_first
seeds: 100
mechanisms: [pmp, pmp_paper, aceei, aceei_paper, aceei_kludgy, aceei_kludgy_paper, rsd_optimal]
