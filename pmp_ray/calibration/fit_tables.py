"""A fit as tables: its parameters, its moments, and the reserves that it lowered."""

import numpy as np
import pandas as pd

from pmp_ray.calibration.fit import Fit
from pmp_ray.tables.build.read_university import Change
from pmp_ray.university.model import UtilityModel
from pmp_ray.university.registration.moments import tally_for

FAVOURED_SEATS = "favoured seats"  # δ's moment


def reserve_changes(fit: Fit) -> list[Change]:
    """The courses whose reserved seats the fit lowered, with the numbers before and after."""
    announced = fit.university.reservations
    before = announced.per_course()
    after = announced.with_seats(fit.adjusted_seats).per_course()
    return [
        Change(
            fit.university.courses[course],
            "reserved seats lowered",
            int(before[course]),
            int(after[course]),
        )
        for course in np.flatnonzero(before != after)
    ]


def parameter_frame(fit: Fit, truth: UtilityModel | None) -> pd.DataFrame:
    """A row for each parameter, with its estimate, its standard error and any true value.

    The truth is put under the same normalisation as the estimates.
    """
    layout = fit.layout
    frame = pd.DataFrame({"parameter": layout.names(), "estimate": layout.vector(fit.model)})
    frame["std_error"] = fit.inference.std_error
    if truth is not None:
        frame["truth"] = layout.normalised(layout.vector(truth))
    return frame.assign(identified=fit.inference.identified)


def moment_frame(fit: Fit) -> pd.DataFrame:
    """A row for each moment, with its kind and its observed and fitted values."""
    layout = fit.layout
    kind = np.full(layout.size, "enrolment", object)
    kind[layout.theta] = "seats by year"
    kind[layout.gamma] = "seats by college"
    kind[layout.z][tally_for(fit.university).by_rank] = "mean rank"
    kind[layout.delta] = FAVOURED_SEATS
    names = layout.names(("seats", "seats", "course", FAVOURED_SEATS))
    return pd.DataFrame(
        {"moment": names, "kind": kind, "observed": fit.observed, "fitted": fit.simulated}
    )
