# @package _global_
# The whole paper in one folder. What these experiments share is computed once.
#   python -m pmp_ray.sweep experiment=paper
include: [main, alternatives, department_first, robustness]
