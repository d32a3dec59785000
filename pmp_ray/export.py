"""Write the stand-in university as tables: the example of the input format."""

from pmp_ray.cli.entry import main

if __name__ == "__main__":
    main("export")
