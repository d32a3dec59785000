# @package _global_
# Appendix D.4: the size of choice sets and the noise, one at a time (7 cells).
#   python -m pmp_ray.sweep experiment=robustness
priority: year_first
choice_set_size: [60, 70, 80, 90]
sigma: [0.75, 1.0, 1.25, 1.5]
one_at_a_time: true
seeds: 50
mechanisms: [pmp, rsd_optimal]
