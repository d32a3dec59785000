"""`known` and `tiny`: a model first, and then one term drawn from it. They test calibration."""
