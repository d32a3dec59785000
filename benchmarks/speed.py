"""`make bench`: warm timings on one core, side by side with the peers, with every answer checked.

python -m benchmarks.speed [PART …]     parts: peers, course_match, seeds, lotteries, terms
"""

import json
import os
import platform
import resource
import statistics
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from pmp_ray.engine.engine import Engine, Job
from pmp_ray.engine.reserves import optimal_reserves_here
from pmp_ray.engine.settings import Settings
from pmp_ray.engine.sources import ModelSource, StatedSource
from pmp_ray.jit.decorators import timed
from pmp_ray.market.from_triples import build_market
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.prices import PriceRule
from pmp_ray.mechanisms.pseudo_market.book import open_book, recompute, set_prices
from pmp_ray.mechanisms.registry import LABELS, mechanism
from pmp_ray.randomness import Seed
from pmp_ray.standin import standin
from pmp_ray.sweeps.records import Recorder, schemas
from pmp_ray.sweeps.seeds import Work, run_to_files
from pmp_ray.tables.build.export import university_tables
from pmp_ray.tables.build.read_term import read_term
from pmp_ray.term.allocate import Allocator, TermChoices
from pmp_ray.university.markets import MarketSampler

PEERS = Path(__file__).parent.parent / ".venv-peers/bin/python"
PEER_PATIENCE = 120  # seconds


def median_seconds(work, repeats=9):
    work()
    return statistics.median(timed(work)[1] for _ in range(repeats))


def row(work, ours, theirs=None):
    against = f"{theirs:.3g} s | {theirs / ours:,.0f} ×" if theirs else "– | –"
    print(f"| {work} | {ours:.3g} s | {against} |", flush=True)


def ask_peer(name, market, timeout=None, **task):
    entries = market.entries
    pairs = list(zip(entries.course.tolist(), market.utility.tolist(), strict=True))
    lists = [pairs[first:end] for first, end in zip(entries.start, entries.start[1:], strict=False)]
    task |= {"lists": lists, "capacity": market.capacity.tolist(), "limit": market.largest_schedule}
    command = [PEERS, Path(__file__).with_name("peers.py"), name]
    done = subprocess.run(
        command,
        input=json.dumps(task),
        stdout=subprocess.PIPE,
        text=True,
        check=True,
        timeout=timeout,
    )
    return json.loads(done.stdout)


def assert_same_seats(allocation, answer):
    entries, held = allocation.market.entries, allocation.share > 0
    assert set(zip(entries.student[held], entries.course[held], strict=True)) == set(
        map(tuple, answer["seats"])
    )


def peers():
    university, model = standin("known")
    sampler, rsd = MarketSampler(university, model), mechanism("rsd_actual")
    market, lottery = sampler.draw(0), Lottery.draw(6023, 0)
    plain = market.with_reserved_seats(0 * market.reservations.seats)
    fairpyx = ask_peer(
        "serial_dictatorship", plain, order=lottery.seniority_order(market.year).tolist()
    )
    assert_same_seats(rsd.run(plain, lottery), fairpyx)
    row(
        "RSD from a built market, against fairpyx",
        median_seconds(lambda: rsd.run(plain, lottery)),
        fairpyx["solve"],
    )
    frames = university_tables(university, market)
    frames = {name: frames[name] for name in ("students", "courses", "preferences")}

    def from_frames():
        return rsd.run(read_term(frames)[0].market("year_only", 5, Seed(0)), lottery)

    assert_same_seats(from_frames(), fairpyx)
    row(
        "RSD from DataFrames, with both builds",
        median_seconds(from_frames, 3),
        fairpyx["build"] + fairpyx["solve"],
    )

    draws = [(sampler.draw(seed), Lottery.draw(6023, seed)) for seed in range(21)]
    for name in "pmp", "pmp_paper", "aceei", "aceei_kludgy":
        results = [timed(mechanism(name).run, *draw) for draw in draws]
        assert all(allocation.equilibrium.converged for allocation, _ in results)
        seconds = statistics.median(own for _, own in results)
        row(
            f"{LABELS[name]}, median of 21 markets; the peer's is another mechanism, RSD",
            seconds,
            fairpyx["solve"],
        )
    rule = PriceRule.of("cutoff", market)
    book = open_book(market, rule, rule.budgets(lottery.number))
    set_prices(market, book, mechanism("pmp").run(market, lottery).equilibrium.parameter)
    row("The floor: one pass over all demands", median_seconds(lambda: recompute(market, book)))

    rng, da = np.random.default_rng(0), mechanism("da_mtb")
    appeal, lottery = rng.normal(size=750), Lottery.draw(6000, 0)
    course = np.concatenate([rng.choice(750, 20, replace=False) for _ in range(6000)])
    triples = (
        np.repeat(np.arange(6000), 20),
        course,
        10 + appeal[course] + rng.normal(size=len(course)),
    )

    def build():
        return build_market(*triples, capacity=[8] * 750, max_courses=[1] * 6000)

    market = build()
    entries, luck = market.entries, lottery.multiple(market)
    ranks = [
        entries.student[own[np.argsort(-luck[own])]].tolist()
        for own in np.split(entries.by_course, entries.course_start[1:-1])
    ]
    matching = ask_peer("deferred_acceptance", market, ranks=ranks)
    assert_same_seats(da.run(market, lottery), matching)
    row(
        "DA, 6,000 × 750, one course each, against `matching`",
        median_seconds(lambda: da.run(market, lottery)),
        matching["solve"],
    )
    row(
        "The same, with both builds",
        median_seconds(lambda: da.run(build(), lottery)),
        matching["build"] + matching["solve"],
    )


def course_match():
    """Markets grow until fairpyx's price search, the first of Course Match's stages, times out."""
    finished = None
    for students, courses in (20, 8), (40, 10), (80, 12), (160, 14), (320, 16):
        rng, lottery = np.random.default_rng(0), Lottery.draw(students, 0)
        utility = rng.random((students, courses)) + rng.random(courses)
        pairs = np.indices(utility.shape).reshape(2, -1)
        market = build_market(
            *pairs,
            utility.ravel(),
            capacity=[round(3.3 * students / courses)] * courses,
            max_courses=[3] * students,
        )
        budgets = PriceRule.of("single", market).budgets(lottery.number).tolist()
        try:
            finished = (
                market,
                lottery,
                ask_peer("course_match", market, PEER_PATIENCE, budgets=budgets),
            )
        except subprocess.TimeoutExpired:
            break
    market, lottery, theirs = finished
    error = mechanism("aceei").run(market, lottery).equilibrium.clearing_error
    assert error <= theirs["error"]
    work = (
        f"A-CEEI, {market.n_students} × {market.n_courses}, error {error:g}, against Course "
        f"Match, error {theirs['error']:.1f}"
    )
    row(work, median_seconds(lambda: mechanism("aceei").run(market, lottery)), theirs["solve"])


def _in_a_fresh_process(work, *arguments):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(work, *arguments).result()


def _peak_megabytes():
    if sys.platform != "linux":
        return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 2**20
    # On Linux, getrusage would count the parent's peak too.
    return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 2**10


def _time_seeds(engine, names, count):
    """The seconds of each whole seed, as a worker runs it, and PMP's error in each."""
    recorder, cell = (
        Recorder(engine, schemas("section" in engine.source.course_columns)),
        engine.cell(),
    )
    reserves = optimal_reserves_here(engine, cell)
    for seed in range(count):
        result, took = timed(run_to_files, recorder, Work(Job(cell, seed, names), reserves))
        metrics = pa.ipc.open_file(result.files["metrics"]).read_pandas()
        yield took, metrics.query("mechanism == 'pmp' and metric == 'clearing_error'").value.item()


def _seed(size, count):
    ten = tuple(LABELS)[:10]
    engine = Engine(ModelSource(*standin(size)), Settings(reserve_markets=3))
    seconds, errors = zip(*_time_seeds(engine, ten, count), strict=True)
    assert max(errors) == 0
    return statistics.median(seconds), _peak_megabytes()


def lotteries():
    """On the real preferences, if `PMP_RAY_REAL_DATA` names their folder."""
    names, real = ("pmp", "rsd_optimal", "da_stb"), os.environ.get("PMP_RAY_REAL_DATA")
    for term in ("davidson_fall2013", "davidson_spring2014", "umass_fall2024_scarce") * bool(real):
        engine = Engine(StatedSource(read_term(f"{real}/{term}").term), Settings())
        seconds, _ = zip(*_time_seeds(engine, names, 21), strict=True)
        work = f"A lottery of `{term}`: PMP, RSD and DA, their measures and files"
        row(f"{work}; mean {statistics.mean(seconds):.2f} s", statistics.median(seconds))


def seeds():
    measured = []
    for size, count in ("paper", 21), ("large", 5):
        measured.append(_in_a_fresh_process(_seed, size, count))
        seconds, megabytes = measured[-1]
        work = f"One seed of `{size}`: ten mechanisms, measures and files; peak {megabytes:.0f} MB"
        row(work, seconds)
    longer, larger = np.divide(measured[1], measured[0])
    print(f"| `large` over `paper`, in time and in memory | | | {longer:.1f} ×, {larger:.1f} × |")


def _timetabled():
    """The stand-in, with sections of at most 60 seats, ten meeting times, and credit limits."""
    university, model = standin("known")
    rng, frames = (
        np.random.default_rng(0),
        university_tables(university, MarketSampler(university, model).draw(0)),
    )
    count = -(-frames["courses"].capacity // 60)
    courses = frames["courses"].assign(
        capacity=lambda own: -(-own.capacity // count), credits=rng.choice([3, 3, 4], len(count))
    )
    courses = courses.loc[courses.index.repeat(count)]
    hour = rng.integers(9, 14, len(courses))
    frames["courses"] = courses.assign(
        section=courses.groupby("course").cumcount() + 1,
        days=rng.choice(["MWF", "TR"], len(courses)),
        time=[f"{own}:00-{own}:50" for own in hour],
    )
    frames["students"] = pd.DataFrame(frames["students"]).assign(max_credits=16)
    return frames


def _term(source):
    read = read_term(source or _timetabled())
    allocators = [Allocator(read, TermChoices(seed=seed), Settings()) for seed in range(3)]
    results = [timed(allocator.allocate) for allocator in allocators]
    error = max(result.summary["clearing_error"] for result, _ in results)
    return statistics.median(seconds for _, seconds in results), error, _peak_megabytes()


def terms():
    sources = {"The paper's size with sections, times and credits": None}
    if real := os.environ.get("PMP_RAY_REAL_DATA"):
        sources["UMass, scarce"] = f"{real}/umass_fall2024_scarce"
    for name, source in sources.items():
        seconds, error, megabytes = _in_a_fresh_process(_term, source)
        row(f"{name}: PMP and its audit, worst error {error:.3g}; peak {megabytes:.0f} MB", seconds)


if __name__ == "__main__":
    described = Path("/proc/cpuinfo").read_text().splitlines() if sys.platform == "linux" else []
    chip = next(
        (line.partition(": ")[2] for line in described if "model name" in line),
        platform.processor(),
    )
    print(
        f"{chip}, {os.cpu_count()} cores, Python {platform.python_version()}, "
        f"{time.strftime('%Y-%m-%d')}\n"
    )
    print("| Work | pmp-ray | Peer | Ratio |\n|---|--:|--:|--:|")
    for part in sys.argv[1:] or ("peers", "course_match", "seeds", "lotteries", "terms"):
        globals()[part]()
