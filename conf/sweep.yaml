defaults:
  - command
  - _self_
  - experiment: null

output: null
university: paper
input: null
model: null

priority: [year_first, department_first]
choice_set_size: 80
sigma: 1.0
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
custom: {}
include: []

solver: exact
max_budget_shift: 0.01
max_courses: 5
choice_rule: course_shares
reserve_markets: 100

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

hydra:
  help:
    template: |
      Compare course allocation mechanisms over many random markets.

        python -m pmp_ray.sweep                              the default: 2 cells, 8 seeds each
        python -m pmp_ray.sweep experiment=paper             the whole paper
        python -m pmp_ray.sweep sigma=[0.75,1.5] seeds=20    a grid of your own
        python -m pmp_ray.sweep input=DIR model=fit          your own university

      Data
        university=paper      the synthetic stand-in: paper, tiny or large
        input=DIR model=FILE  your own tables, and the model that `calibrate` fitted to them
        output=DIR            a folder or S3 URI (default results/NAME); a rerun does what is missing
      Cells: each takes a value or a list, and a cell is one combination
        priority=             year_first, department_first, year_only, department_only, none
        choice_set_size=80    the courses that a student considers
        sigma=1.0             the noise in her utilities
      Work
        experiment=           main, alternatives, department_first, robustness, paper, priorities,
                              solvers
        seeds=8 first_seed=0
        mechanisms=[...]      pmp, aceei, aceei_kludgy, rsd_optimal, rsd_actual, da_stb, da_mtb,
                              da_reserves_stb, da_reserves_mtb, ps_reserves (default: all ten)
        solver=exact          or paper, for the paper's approximate search
        max_courses=5
      Running
        workers=N             default: every CPU
        ray_address=          an existing cluster (default: RAY_ADDRESS, else a private Ray here)
        in_process=true       no Ray, and errors with their tracebacks
        tracking=false        no MLflow
        report=false          no report at the end

      `--cfg job` prints every key, and docs/configuration.md explains them.
      Exit status: 0 done, 1 a seed failed or the run was stopped, 2 bad input or configuration.
