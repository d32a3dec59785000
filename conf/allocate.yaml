defaults:
  - command
  - _self_

input: null
university: paper
output: null

mechanism: pmp
seed: 0
priority: year_first
max_courses: 5
solver: exact
max_budget_shift: 0.01

compare: 0
mechanisms: [pmp, rsd, da]

columns: {}
encoding: null
decimal: null
date_order: null

hydra:
  help:
    template: |
      Allocate one term from stated preferences, and audit the result.

        python -m pmp_ray.allocate input=DIR output=DIR

        input=DIR             tables (or one workbook): students, courses, preferences, and optionally
                              reservations, priorities, adjustments, conflicts. See docs/formats.md
        university=paper      without input=, one draw of the synthetic stand-in: paper, tiny or large
        output=DIR            default results/allocation-NAME-MECHANISM-SEED
        mechanism=pmp         or aceei, aceei_kludgy, rsd, da, da_mtb
        seed=0                of the lottery; the same seed gives the same allocation
        priority=year_first   or department_first, year_only, department_only, none;
                              a priorities table replaces it
        max_courses=5         for students with no limit of their own
        compare=N             also compare mechanisms=[pmp,rsd,da] over N lotteries
        +columns.TABLE.COLUMN=HEADER, encoding=, decimal=    how to read your files

      `--cfg job` prints every key, and docs/configuration.md explains them.
      Exit status: 0 done, 1 the audit or a write failed, 2 bad input or configuration.
