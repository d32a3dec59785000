defaults:
  - command
  - _self_

input: null
max_findings: 20
