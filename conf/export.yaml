defaults:
  - command
  - _self_

university: paper
output: results/tables
