"""Audit a sweep's or an allocation's folder."""

from pmp_ray.cli.entry import main

if __name__ == "__main__":
    main("verify")
