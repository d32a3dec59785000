defaults:
  - command
  - _self_

input: null
output: null

hydra:
  help:
    template: |
      Make a sweep's report: python -m pmp_ray.report input=DIR

      From the Arrow files alone: every table (CSV, LaTeX) and figure (PDF, PNG) of the paper's
      section 4 and appendix D, the comparison with the paper, and one page that opens offline.
      The sweep may be unfinished or still running.

        input=DIR    the sweep's folder
        output=DIR   where the report goes; by default the folder `report` inside the input

      Exit status: 0 done, 1 the report could not be written, 2 the folder cannot be read.
