"""Fit the utility model to a university's enrolments."""

from pmp_ray.cli.entry import main

if __name__ == "__main__":
    main("calibrate")
