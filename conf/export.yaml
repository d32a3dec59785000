defaults:
  - command
  - _self_

university: paper
output: results/tables

hydra:
  help:
    template: |
      Write the synthetic stand-in university as CSV tables, the example of the input format.
      Beside them go one draw of stated preferences, and model.json with its true parameters.

        university=paper        paper, tiny or large
        output=results/tables   a new or empty folder
