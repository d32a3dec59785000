"""The digest tells apart any two values that a function may read, and nothing else."""

import pytest

from pmp_ray.engine.custom.digest import digest_of

PRELUDE = """
import collections, dataclasses, datetime, fractions, functools, logging, pathlib, re, threading
import numba, numpy as np, pandas as pd, pmp_ray

def p(x): return 1
def q(x): return 2

@dataclasses.dataclass(slots=True)
class Slots:
    size: int

def dispatching(branch):
    function = functools.singledispatch(lambda x: 0)
    function.register(int)(branch)
    return function

def with_attribute(size):
    def function(): return function.size
    function.size = size
    return function
"""


def digest_reading(value, afterwards=""):
    names = {"__name__": "hers"}
    exec(f"{PRELUDE}\nVALUE = {value}\n{afterwards}\ndef measure(a, b): return VALUE", names)
    return digest_of(names["measure"]).whole


@pytest.mark.parametrize(
    ("template", "one", "other"),
    [
        ("{}", "np.log1p", "np.square"),
        ("{}", "max", "min"),
        ("{}", "np.mean", "np.median"),
        ("{}", "[p, q]", "[q, p]"),
        ("{}", "[p, q, p]", "[p, q, q]"),
        ("{}", "[[1], 2]", "[[1, 2]]"),
        ("np.vectorize({})", "p", "q"),
        ("numba.njit({})", "p", "q"),
        ("functools.cache({})", "p", "q"),
        ("dispatching({})", "p", "q"),
        ("collections.defaultdict({})", "p", "q"),
        ("np.zeros({})", "(2, 3)", "(3, 2)"),
        *(
            (template, "1", "2")
            for template in (
                "pd.Index([{}])",
                "pd.Series(['{}']).unique()",
                "pd.DataFrame({{'a': [{}]}})",
                "pd.Timestamp(2020, 1, {})",
                "datetime.date(2020, 1, {})",
                "re.compile('{}')",
                "np.random.default_rng({})",
                "np.poly1d([{}])",
                "fractions.Fraction({})",
                "slice({})",
                "{{{}: 0}}.keys()",
                "{{{}: 0}}.get",
                "{{'a', '{}'}}",
                "collections.deque([{}])",
                "Slots({})",
                "with_attribute({})",
                "pmp_ray.build_market([0], [0], [{}], capacity=[1], max_courses=[1])",
            )
        ),
    ],
)
def test_another_value_is_another_digest(template, one, other):
    first, again, second = (digest_reading(template.format(part)) for part in (one, one, other))
    assert first == again != second


@pytest.mark.parametrize(
    ("value", "use"),
    [
        ("functools.cache(p)", "VALUE(1)"),
        ("np.vectorize(p)", "VALUE([1])"),
        ("dispatching(p)", "VALUE(1)"),
        ("threading.Lock()", "VALUE.acquire()"),
        ("logging.getLogger('hers')", "VALUE.debug('said')"),
        ("pmp_ray.build_market([0], [0], [1], capacity=[1], max_courses=[1])", "VALUE.has_ties"),
    ],
)
def test_merely_using_a_value_changes_no_digest(value, use):
    assert digest_reading(value) == digest_reading(value, afterwards=use)


def test_a_long_chain_of_objects_has_a_digest():
    chain = "functools.reduce(lambda inner, _: [inner], range(5000), [])"
    assert digest_reading(chain) != digest_reading("[]")
