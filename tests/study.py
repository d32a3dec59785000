"""A researcher's own file: functions that work, and the mistakes that she might make."""

import sys

import numpy as np
import pandas as pd

from pmp_ray import Allocation, solve


def queue(market, lottery):
    """Serial dictatorship by lottery alone."""
    left, share = market.capacity.copy(), np.zeros(market.n_entries)
    for student in np.argsort(-lottery.number):
        entries = market.best_schedule(student, left > 0)
        share[entries] = 1
        left[market.entries.course[entries]] -= 1
    return Allocation(market, share)


def vandal(market, lottery):
    """The same, but it spoils every array that it can reach."""
    seats = queue(market, lottery)
    for array in market.capacity, market.utility, market.entries.score, lottery.number, market.year:
        array[:] = 0
    return seats


def pmp_again(market, lottery):
    return solve(market, lottery)


def da_again(market, lottery):
    return solve(market, lottery, "da_stb")


def by_gpa(pairs):
    return pairs.student_gpa


def hybrid(pairs):
    """The paper's own priorities."""
    return 2 * pairs.year + pairs.favoured


def n_seats(allocation, benchmark):
    return (
        allocation.to_frame()
        .groupby("student")
        .size()
        .reindex(allocation.market.student_names[::-1], fill_value=0)
    )


def total_gain(allocation, benchmark):
    gain = allocation.utility.sum() - benchmark.utility.sum()
    allocation.share[:] = benchmark.share[:] = allocation.utility[:] = benchmark.utility[:] = 0
    return gain


def scaled(market, lottery, times=2):
    return market.with_capacity(times * market.capacity)


def without_first_course(market, lottery):
    return market.with_utility(market.utility * (market.entries.course != 0))


def forgetful(market, lottery, extra):
    extra += 1
    return market.with_capacity(market.capacity + extra)


class Forgetful:
    extra = 0

    def __call__(self, market, lottery):
        self.extra += 1
        return market.with_capacity(market.capacity + self.extra)


def faulty_mechanism(market, lottery, fault):
    if lottery.seed.number != 1:
        return queue(market, lottery)
    share, entries = np.zeros(market.n_entries), market.entries
    if fault == "raises":
        return {}["missing"]
    if fault == "exits":
        sys.exit(0)
    if fault == "array":
        return share
    if fault == "shape":
        return Allocation(market, share[1:])
    seats = Allocation(market, share)
    if fault == "blank":
        seats.share[0] = np.nan
    if fault == "sections":
        seats.share[(entries.student == 0) & (entries.course < 2)] = 1
    if fault == "capacity":
        seats.share[entries.course == 0] = 1
        market.capacity[:] = 1000
    return seats


def faulty_measure(allocation, benchmark, fault):
    numbers = allocation.utility.copy()
    numbers[2] = np.nan
    answers = {
        "blank": numbers,
        "infinite": np.inf,
        "shape": numbers[:2],
        "text": "high",
        "none": None,
    }
    return answers[fault]


def faulty_scenario(market, lottery, fault):
    if fault == "in_place":
        market.capacity[0] += 5
    if fault == "later":
        changed = market.with_utility(market.utility)
        changed.utility[0] = np.nan
        return changed
    if fault == "negative":
        return market.with_capacity(market.capacity - 100)
    return None if fault == "none" else market


def faulty_priority(pairs, fault):
    if fault == "blank":
        return pairs.student_gpa.where(pairs.student != "002")
    if fault == "batch":
        return pairs.student_gpa.rank()
    if fault == "lowest":
        return pairs.student_gpa == pairs.student_gpa.min()
    if fault == "shape":
        return pairs.groupby("student").student_gpa.mean()
    return pairs[fault]


def add_gpa(folder):
    """A different GPA for each student, which has nothing to do with her year."""
    students = pd.read_csv(f"{folder}/students.csv", dtype=str)
    order = np.random.default_rng(0).permutation(len(students))
    students.assign(gpa=2.0123 + order / 1024).to_csv(f"{folder}/students.csv", index=False)
