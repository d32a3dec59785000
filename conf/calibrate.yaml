defaults:
  - command
  - _self_

input: null
university: paper
output: null
truth: null

choice_set_size: 80
choice_rule: course_shares
max_courses: 5
rounds: 100
covariance_draws: 1000
shrinkage: null
tolerance: 0.01
max_iterations: 8
seed: 0

columns: {}
encoding: null
decimal: null
date_order: null

workers: null
ray_address: null
connect_timeout: 30
in_process: false
tracking: true

hydra:
  help:
    template: |
      Fit the utility model to a university's enrolments, by the simulated method of moments.

        python -m pmp_ray.calibrate input=DIR output=fit
        python -m pmp_ray.sweep input=DIR model=fit

        input=DIR              tables (or one workbook): students, courses, enrollments, and
                               optionally reservations. `python -m pmp_ray.export` writes an example
        university=paper       without input=, the synthetic stand-in: paper or tiny
        output=DIR             default results/fit-NAME; the same command resumes a stopped fit
        choice_set_size=80     the courses that a student considers
        max_courses=5
        rounds=100             simulated terms, held fixed
        covariance_draws=1000  further terms, for the weights
        shrinkage=             0 to 1; by default none, unless the draws are too few
        seed=0
        +columns.TABLE.COLUMN=HEADER, encoding=, decimal=, date_order=    how to read your files
        workers=N, ray_address=, in_process=true, tracking=false          as for the sweep

      `--cfg job` prints every key, and docs/configuration.md explains them.
      Exit status: 0 done, 1 the fit did not converge or was stopped, 2 bad input or configuration.
