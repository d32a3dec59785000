defaults:
  - command
  - _self_

input: null
output: null
