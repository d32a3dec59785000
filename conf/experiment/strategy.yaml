# @package _global_
# Is PMP better than what colleges run, once students learn to play those?
#   python -m pmp_ray.sweep experiment=strategy
priority: year_first
strategic_share: [0, 0.25, 0.5, 0.75, 1]
seeds: 6
mechanisms: [pmp, rsd_optimal, seniority_draft, bidding, boston, utilitarian]
