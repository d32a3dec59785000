"""How well a fit recovers parameters that are known."""

import numpy as np
import pandas as pd


def recovery(parameters: pd.DataFrame) -> pd.DataFrame:
    """Bias, RMSE and the coverage of 95% intervals, over the identified and free parameters."""
    estimated = parameters[parameters["std_error"] > 0]
    error = estimated["estimate"] - estimated["truth"]
    frame = pd.DataFrame(
        {
            "error": error,
            "square": error**2,
            "covered": error.abs() <= 1.96 * estimated["std_error"],
        }
    )
    kind = estimated["parameter"].str.replace(r"\[.*", "", regex=True)
    groups = {**{name: frame[kind == name] for name in kind.unique()}, "all": frame}
    return pd.DataFrame(
        {
            "parameters": name,
            "count": len(rows),
            "bias": rows["error"].mean(),
            "rmse": np.sqrt(rows["square"].mean()),
            "coverage_pct": 100 * rows["covered"].mean(),
        }
        for name, rows in groups.items()
    )
