"""The views in `dashboards/mlflow/`, as the experiment tags in which MLflow's UI keeps views."""

import base64
import json
import time
import zlib
from typing import Any

from pmp_ray.resources import shipped


def saved_views() -> dict[str, str]:
    tags = {}
    for path in sorted((shipped("dashboards") / "mlflow").glob("*.json")):
        view = json.loads(path.read_text())
        packed = base64.b64encode(zlib.compress(json.dumps(_state(view)).encode())).decode()
        now = int(1000 * time.time())
        envelope = {"name": view["name"], "createdAt": now, "state": f"deflate;{packed}"}
        tags[f"mlflow.sharedViewState.{path.stem}"] = json.dumps(envelope)
    return tags


def _state(view: dict[str, Any]) -> dict[str, Any]:
    charts = [("LINE", metric) for metric in view["lines"]] + [
        ("BAR", metric) for metric in view["bars"]
    ]
    # The UI folds child runs under their parent, and no view can unfold them. Groups show them.
    keys = [{"mode": "param", "groupByData": name} for name in view["group_by"]]
    return {
        "searchFilter": view["filter"],
        "selectedColumns": view["columns"],
        "groupBy": {"groupByKeys": keys, "aggregateFunction": "average"} if keys else None,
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
