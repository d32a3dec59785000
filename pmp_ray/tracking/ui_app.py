"""MLflow's own server, with the script that keeps a saved view through a reload or Back.

`pmp_ray.ui` has MLflow load this module as a plugin.
"""

import json
import os

from flask import Response, request
from mlflow.server import app as flask_app
from mlflow.server.fastapi_app import app

from pmp_ray.checksums import checksum
from pmp_ray.resources import shipped
from pmp_ray.tracking.saved_views import view_states

__all__ = ["app"]


def _with_script(response: Response) -> Response:
    """Add the script to the UI's one page, ahead of MLflow's own."""
    if request.path != "/" or response.status_code != 200:
        return response
    views = view_states()
    arguments = [os.environ["PMP_RAY_UI_EXPERIMENT"], views, checksum(json.dumps(views))]
    source = (shipped("dashboards") / "mlflow/keep_view.js").read_text()
    script = f"<script>{source}keepView(...{json.dumps(arguments)});</script>"
    response.direct_passthrough = False
    response.set_data(response.get_data(as_text=True).replace("</head>", f"{script}</head>", 1))
    response.headers["Cache-Control"] = "no-store"
    return response


def _never_unchanged() -> None:
    """Send the page in full, since the browser may have a copy without the script."""
    if request.path == "/":
        for header in "HTTP_IF_NONE_MATCH", "HTTP_IF_MODIFIED_SINCE":
            request.environ.pop(header, None)


flask_app.before_request(_never_unchanged)
flask_app.after_request(_with_script)
