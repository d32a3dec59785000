"""The peers' side of `speed.py`. It runs in their own environment: a task in, an answer out."""

import json
import random
import sys
import threading
import time


def _instance(task, plain=True):
    from fairpyx import Instance

    courses = range(len(task["capacity"]))
    valuations = {
        s: {**dict.fromkeys(courses, 0), **dict(own)} for s, own in enumerate(task["lists"])
    }
    unwanted = None
    if not plain:
        unwanted = {s: set(courses) - dict(own).keys() for s, own in enumerate(task["lists"])}
    return Instance(
        valuations=valuations,
        agent_capacities=dict.fromkeys(valuations, task["limit"]),
        item_capacities=dict(enumerate(task["capacity"])),
        agent_conflicts=unwanted,
    )


def serial_dictatorship(task):
    from fairpyx import divide
    from fairpyx.algorithms.picking_sequence import serial_dictatorship

    began = time.perf_counter()
    instance, built = _instance(task), time.perf_counter()
    divide(serial_dictatorship, instance=instance, agent_order=task["order"])
    solve = time.perf_counter() - built
    # The plain run is the one timed, but it fills schedules with courses that nobody wants.
    # The answer to compare comes from a second, slower run that forbids those.
    strict = _instance(task, plain=False)
    result = divide(serial_dictatorship, instance=strict, agent_order=task["order"])
    seats = [(student, course) for student, own in result.items() for course in own]
    return {"build": built - began, "solve": solve, "seats": seats}


def deferred_acceptance(task):
    from matching.games import HospitalResident

    wishes = {s: [course for course, _ in own] for s, own in enumerate(task["lists"])}
    began = time.perf_counter()
    game = HospitalResident.create_from_dictionaries(
        wishes, dict(enumerate(task["ranks"])), dict(enumerate(task["capacity"]))
    )
    built, result = time.perf_counter(), game.solve(optimal="resident")
    seats = [(student.name, course.name) for course, own in result.items() for student in own]
    return {"build": built - began, "solve": time.perf_counter() - built, "seats": seats}


def course_match(task):
    """Its price search runs until a time limit, so it gets the least: one start, to its end."""
    from fairpyx import AllocationBuilder
    from fairpyx.algorithms.course_match import A_CEEI

    random.seed(0)
    builder, budgets = AllocationBuilder(_instance(task)), dict(enumerate(task["budgets"]))
    began = time.perf_counter()
    # The limit includes listing everyone's schedules, so that is timed first and allowed for.
    schedules = A_CEEI.find_preferred_schedule_adapter(builder)
    listing, began = time.perf_counter() - began, time.perf_counter()
    # A start that finds no neighbour returns no prices. Only the one that does is counted.
    while not (prices := A_CEEI.A_CEEI(builder, budgets, 1.5 * listing + 0.05)):
        began = time.perf_counter()
    seconds = time.perf_counter() - began
    excess = A_CEEI.compute_surplus_demand_for_each_course(prices, builder, budgets, schedules)
    counted = [z if prices[course] > 0 else max(z, 0) for course, z in excess.items()]
    return {"solve": seconds, "error": sum(z * z for z in counted) ** 0.5}


if __name__ == "__main__":
    # `matching` copies its players recursively.
    sys.setrecursionlimit(10**6)
    threading.stack_size(512 * 2**20)
    work, task = globals()[sys.argv[1]], json.load(sys.stdin)
    threading.Thread(target=lambda: print(json.dumps(work(task)))).start()
