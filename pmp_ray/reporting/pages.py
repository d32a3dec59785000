"""Rendering the templates in `dashboards/` as single files that open offline."""

import base64
from functools import cache
from typing import Any, NamedTuple

import jinja2

from pmp_ray.mechanisms.registry import label
from pmp_ray.reporting import names
from pmp_ray.resources import shipped
from pmp_ray.sweeps.cell_names import year_label


class Picture(NamedTuple):
    """A figure as a page shows it, and as its files hold it."""

    name: str  # for files
    topic: str  # the page's section
    caption: str
    png: bytes
    pdf: bytes
    tables: tuple[str, ...] = ()  # the names of those that hold its numbers
    number: str = ""  # such as "Figure 1", if it is one of the paper's


def render(template: str, **context: Any) -> str:
    """Fill in a template. All of the context is escaped, so a user's text stays text."""
    return _environment().get_template(template).render(**context)


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(shipped("dashboards")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {
        "number": names.number,
        "label": label,
        "colour": names.colour,
        "metric_label": names.metric_label,
        "year_label": year_label,
        "in_full": names.in_full,
        "png": lambda data: f"data:image/png;base64,{base64.b64encode(data).decode()}",
    }
    return environment
