"""Simulate cells × seeds on Ray, write Arrow files, and track them in MLflow."""

from pmp_ray.cli.entry import main

if __name__ == "__main__":
    main("sweep")
