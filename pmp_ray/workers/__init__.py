"""Workers that run jobs: Ray's actors, or this process alone."""
