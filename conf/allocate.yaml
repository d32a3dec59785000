defaults:
  - command
  - _self_

input: null
university: paper
output: null
check: false
keep: null
fill: false

mechanism: pmp
seed: 0
lottery: identifier
priority: year_first
max_courses: 5
solver: exact
max_budget_shift: 0.01
contested_envy: true
ties: improve
budget_spread: null

compare: 0
mechanisms: [pmp, rsd, da]
benchmark: rsd

columns: {}
encoding: null
decimal: null
date_order: null
