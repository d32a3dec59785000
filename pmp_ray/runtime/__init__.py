"""Where work runs and where results go: the Ray pool, the Arrow store and MLflow."""
