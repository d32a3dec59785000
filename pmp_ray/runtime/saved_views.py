"""The views in `dashboards/mlflow/`, as the experiment tags in which MLflow's UI keeps views."""

import base64
import json
import time
import zlib
from collections.abc import Mapping
from typing import Any

from pmp_ray.resources import shipped

MOST_EXPANDED = 20  # a tag holds 5,000 characters
_TAG = "mlflow.sharedViewState."
_PACKED = "deflate;"


def saved_views(tags: Mapping[str, str], expanded_run: str) -> dict[str, str]:
    """Our views with this run's children shown. Any changes that the user made are kept."""
    views = {}
    for path in sorted((shipped("dashboards") / "mlflow").glob("*.json")):
        view, key = json.loads(path.read_text()), f"{_TAG}{path.stem}"
        envelope, state = {"name": view["name"], "createdAt": int(1000 * time.time())}, _state(view)
        if key in tags:
            try:
                envelope = json.loads(tags[key])
                state = json.loads(
                    zlib.decompress(base64.b64decode(envelope["state"].removeprefix(_PACKED)))
                )
            except (ValueError, KeyError, zlib.error):
                continue  # saved by another version of the UI
        recent = list(state.get("runsExpanded", {}))[-MOST_EXPANDED:]
        state["runsExpanded"] = dict.fromkeys([*recent, expanded_run], True)
        packed = base64.b64encode(zlib.compress(json.dumps(state).encode())).decode()
        views[key] = json.dumps({**envelope, "state": f"{_PACKED}{packed}"})
    return views


def _state(view: dict[str, Any]) -> dict[str, Any]:
    charts = [("LINE", metric) for metric in view["lines"]] + [
        ("BAR", metric) for metric in view["bars"]
    ]
    metrics = [column.split("`")[1] for column in view["columns"] if column.startswith("metrics.")]
    widths = {f"metrics.`{name}`": 40 + 7 * len(name) for name in metrics} | {
        "attributes.`Run Name`": 340
    }
    return {
        "searchFilter": view["filter"],
        "selectedColumns": view["columns"],
        "columnWidths": widths,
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
