defaults:
  - command
  - axes  # the fields of Cell (pmp_ray/sweeps/cell.py), each with its default
  - _self_
  - experiment: null

output: null
university: paper
input: null
model: null

priority: [year_first, department_first]
one_at_a_time: false
seeds: 8
first_seed: 0
mechanisms:
  - pmp
  - aceei
  - aceei_kludgy
  - rsd_optimal
  - rsd_actual
  - da_stb
  - da_mtb
  - da_reserves_stb
  - da_reserves_mtb
  - ps_reserves
benchmark: rsd_optimal
custom: {}
include: []

solver: exact
max_budget_shift: 0.01
contested_envy: true
ties: improve
max_courses: 5
choice_rule: course_shares
reserve_markets: 100
conventions: text
misreport_students: 0
misreport_lotteries: 40

columns: {}
encoding: null
decimal: null
date_order: null

workers: null
ray_address: null
connect_timeout: 30
in_process: false
tracking: true
report: true
