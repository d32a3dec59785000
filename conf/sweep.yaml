defaults:
  - command
  - sweep_settings  # each key with its default, from pmp_ray/settings/
  - _self_
  - experiment: null
