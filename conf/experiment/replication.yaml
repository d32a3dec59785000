# @package _global_
# The whole paper as its authors seem to have run it, in each of the ensemble's twelve universities.
#   python -m pmp_ray.sweep experiment=replication
include: [paper]
university: ensemble
solver: paper
conventions: inferred
seeds: 10
