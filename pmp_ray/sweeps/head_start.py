"""On a first run, the solver compiles while Ray starts and the reserves are estimated."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from pmp_ray.jit.decorators import is_cached
from pmp_ray.market.from_triples import build_market
from pmp_ray.market.lottery import Lottery
from pmp_ray.mechanisms.pseudo_market import thresholds
from pmp_ray.mechanisms.registry import mechanism
from pmp_ray.process import collect_garbage_seldom

STUDENTS, COURSES = 200, 20  # enough for the search to need both of its stages


@contextmanager
def compiling_the_solver() -> Iterator[None]:
    """Another process fills the kernel cache, if need be. Workers wait for it as for each other."""
    if is_cached(thresholds):
        yield
        return
    quiet = subprocess.DEVNULL
    with subprocess.Popen([sys.executable, "-m", __name__], stdout=quiet, stderr=quiet) as helper:
        try:
            yield
        finally:
            helper.terminate()


def _solve_a_market() -> None:
    student, course = np.indices((STUDENTS, COURSES)).reshape(2, -1)
    utility = np.random.default_rng(0).random(len(student)) + course / COURSES
    seats, limits = [STUDENTS // 5] * COURSES, [5] * STUDENTS
    market = build_market(student, course, utility, capacity=seats, max_courses=limits)
    mechanism("pmp").run(market, Lottery.draw(STUDENTS, 0))


if __name__ == "__main__":
    collect_garbage_seldom()
    _solve_a_market()
