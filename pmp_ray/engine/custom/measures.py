"""Taking a user's measure, on copies of the allocation and of the benchmark."""

from copy import deepcopy
from functools import partial

import numpy as np

from pmp_ray.engine.custom.function import UserFunction
from pmp_ray.market.given import Subjects, finite_numbers
from pmp_ray.measures.facts import Facts
from pmp_ray.measures.metrics import Measure, Numbers

_THE_MARKET = Subjects("market", 1, lambda _: "the whole market")


def custom_measure(function: UserFunction) -> Measure:
    return Measure(function.name, function.name, partial(_take, function))


def _take(function: UserFunction, facts: Facts) -> Numbers:
    """Call the user's measure. One number is kept as it is.

    A number for each student becomes their mean, over all students and by year.
    """
    # Copied apart, since the benchmark is also measured against itself.
    answer = function(deepcopy(facts.allocation), deepcopy(facts.benchmark_if_any))
    with function.answering():
        if np.isscalar(answer) or getattr(answer, "ndim", None) == 0:
            return float(finite_numbers([answer], _THE_MARKET, "it")[0])
        return facts.mean(finite_numbers(answer, facts.market.each_student, "it"))
