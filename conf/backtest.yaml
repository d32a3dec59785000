defaults:
  - command
  - _self_

input: null
output: null

priority: year_only
seeds: 20

choice_set_size: 80
max_courses: 5
rounds: 100
covariance_draws: 1000
shrinkage: null
tolerance: 0.01
max_iterations: 8
seed: 0

columns: {}
encoding: null
decimal: null
date_order: null

workers: null
ray_address: null
connect_timeout: 30
in_process: false
