defaults:
  - command
  - _self_

input: null
max_findings: 20

hydra:
  help:
    template: |
      Audit the folder of a sweep or an allocation: python -m pmp_ray.verify input=DIR

      Every stored allocation is checked against what its mechanism promises, by a search that
      shares no code with the solver. Each failure names its student and course.

        input=DIR         the folder to audit
        max_findings=20   failures to print for each check

      Exit status: 0 passed, 1 failed, 2 the folder cannot be read.
