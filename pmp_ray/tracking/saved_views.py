"""The views in `dashboards/mlflow/`, as the experiment tags in which MLflow's UI keeps views."""

import base64
import json
import zlib
from typing import Any

from pmp_ray.resources import shipped

VIEW_TAG = "mlflow.sharedViewState."
ORDER = "order"  # the tag by which every view sorts its runs
_CREATED = 1_797_724_800_000  # the UI wants a date; a fixed one lets us see that a view is current
# In pixels. Left alone, every column is as narrow as the shortest header.
_PER_LETTER, _AROUND_HEADER = 7, 26
# No view can hide the date, so it keeps only the room for its icon, which shows the run's state.
_FIXED_COLUMNS = {"attributes.`Run Name`": 250, "runDateAndNestInfo": 36}


def saved_views() -> dict[str, str]:
    """The experiment tag for each view, with its state packed as MLflow's UI expects."""
    tags = {}
    for key, view in _views().items():
        packed = base64.b64encode(zlib.compress(json.dumps(_state(view)).encode())).decode()
        tags[VIEW_TAG + key] = json.dumps(
            {"name": view["name"], "createdAt": _CREATED, "state": f"deflate;{packed}"}
        )
    return tags


def view_states() -> dict[str, dict[str, Any]]:
    """Each view's columns and charts, as MLflow's UI keeps them in a browser."""
    return {key: _state(view) for key, view in _views().items()}


def _views() -> dict[str, dict[str, Any]]:
    paths = sorted((shipped("dashboards") / "mlflow").glob("*.json"))
    return {path.stem: json.loads(path.read_text()) for path in paths}


def _state(view: dict[str, Any]) -> dict[str, Any]:
    """One of our views, in the form in which MLflow's UI stores its columns and charts."""
    charts = [("LINE", metric) for metric in view["lines"]]
    charts += [("BAR", metric) for metric in view["bars"]]
    columns = {
        f"{kind}.`{name}`": round(_AROUND_HEADER + _PER_LETTER * len(name))
        for kind in ("metrics", "params")
        for name in view[kind]
    }
    return {
        "searchFilter": view["filter"],
        # By date, the UI would fold the cells away under their sweep.
        "orderByKey": f"tags.`{ORDER}`",
        "orderByAsc": True,
        "selectedColumns": list(columns),
        "columnOrder": [*_FIXED_COLUMNS, *columns],
        "columnWidths": _FIXED_COLUMNS | columns,
        "runsHiddenMode": "SHOW_ALL",
        "compareRunSections": [
            {
                "uuid": "main",
                "name": view["name"],
                "display": True,
                "isReordered": True,
                "columns": 2,
            }
        ],
        "compareRunCharts": [
            {
                "uuid": f"{kind}-{metric}",
                "type": kind,
                "metricKey": metric,
                "metricSectionId": "main",
                "isGenerated": False,
                "deleted": False,
                "xAxisKey": "step",
                "scaleType": "linear",
                "xAxisScaleType": "linear",
                "lineSmoothness": 0,
                "range": {},
            }
            for kind, metric in charts
        ],
        "isAccordionReordered": True,
    }
