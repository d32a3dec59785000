"""Test a forecast from enrolments against stated preferences."""

from pmp_ray.cli.entry import main

if __name__ == "__main__":
    main("backtest")
