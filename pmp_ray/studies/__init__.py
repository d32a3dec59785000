"""Questions that are put to the engine: the paper's claims, forecasts and misreports."""
