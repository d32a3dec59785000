defaults:
  - command
  - calibrate_settings  # each key with its default, from pmp_ray/settings/
  - _self_
