"""Make tables, figures and a page from a sweep's folder."""

from pmp_ray.cli.entry import main

if __name__ == "__main__":
    main("report")
