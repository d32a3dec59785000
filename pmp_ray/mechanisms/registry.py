"""Every mechanism by name, with what it promises. A new one is one line of `_registry`."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Flag, auto
from functools import partial

import numpy as np

from pmp_ray.arrays import Bools, Ints, ints
from pmp_ray.errors import check_choice
from pmp_ray.market.allocation import Allocation
from pmp_ray.market.lottery import Lottery
from pmp_ray.market.market import Market
from pmp_ray.market.prices import Pricing
from pmp_ray.mechanisms.bidding import bid_ranks, bidding
from pmp_ray.mechanisms.boston import boston, round_ranks
from pmp_ray.mechanisms.deferred_acceptance import deferred_acceptance
from pmp_ray.mechanisms.draft import seniority_draft
from pmp_ray.mechanisms.probabilistic_serial import probabilistic_serial
from pmp_ray.mechanisms.pseudo_market.mechanism import SolverOptions, pseudo_market
from pmp_ray.mechanisms.second_step import improve_by_ties
from pmp_ray.mechanisms.serial_dictatorship import serial_dictatorship

SHORT_NAMES = {"rsd": "rsd_actual", "da": "da_stb"}
# Built in since the first release. A user may have had a mechanism of such a name, and keeps it.
ADDED_LATER = ("seniority_draft", "bidding", "boston", "utilitarian")


class Promise(Flag):
    """What the audit holds a mechanism to, besides a valid schedule for every student."""

    CAPACITY = auto()  # no course is over capacity
    WHOLE_SEATS = auto()
    EQUILIBRIUM = auto()  # Definition 4
    STABLE = auto()  # no priority violation, and no wanted seat left empty
    STABLE_WITH_RESERVES = auto()
    SERIAL = auto()  # each took the best that was left at her turn
    EATEN = auto()  # nobody passed over a seat that was left for her
    DRAFTED = auto()  # at each of her turns, she took the best course that was left
    HIGHEST_BIDS = auto()  # nobody wants a seat that went to a lower priority or a lower bid
    FIRST_CHOICES = auto()  # each seat went to the first who asked, by round and then by priority
    GREATEST_TOTAL = auto()  # no other allocation has more value in all
    WORTH_GAMING = DRAFTED | HIGHEST_BIDS | FIRST_CHOICES  # any: a strategic student plays them
    BY_SENIORITY = SERIAL | DRAFTED  # either: they hold reserved seats, and go by `turn_rank`


@dataclass(frozen=True)
class Mechanism:
    """A way to allocate seats: its names, the function that runs it, and what it promises."""

    name: str
    label: str
    run: Callable[..., Allocation]  # of a market and a lottery; with prices, see `pseudo_market`
    promises: Promise = Promise.CAPACITY
    optimal_reserves: bool = False  # whether its market holds estimated or announced reserves
    pricing: Pricing | None = None
    multiple_lotteries: bool = False
    honours_rules: bool = True  # whether it can run under schedule rules
    is_custom: bool = False  # whether it is the user's own
    closes_chains: bool = False  # whether it is a market that leaves no chain of ties to be used

    def rank(self, market: Market) -> Ints:
        """Each entry's claim to its seat: its seniority, or its priority with any bid or round."""
        if Promise.HIGHEST_BIDS in self.promises:
            return bid_ranks(market)
        if Promise.FIRST_CHOICES in self.promises:
            return round_ranks(market)
        if self.promises & Promise.BY_SENIORITY:
            return ints(market.turn_rank[market.entries.student])
        return market.entries.priority

    @property
    def holds_seats(self) -> bool:
        """Whether a reservation is a quota under it."""
        return bool(self.promises & (Promise.BY_SENIORITY | Promise.STABLE_WITH_RESERVES))

    @property
    def invites_truth(self) -> bool:
        """Whether a strategic student is taken to tell it the truth: under RSD, DA and PMP."""
        queues = Promise.SERIAL | Promise.STABLE | Promise.STABLE_WITH_RESERVES
        return bool(self.promises & queues) or self.pricing == "cutoff"

    def open_courses(self, market: Market) -> Bools:
        """For each course, whether the mechanism holds no seat back for particular students."""
        return np.asarray((market.reservations.per_course() == 0) | (not self.holds_seats))


def _with_ties_improved(
    plain: Mechanism, options: SolverOptions, market: Market, lottery: Lottery
) -> Allocation:
    """Run a mechanism and then, if the options ask for it, use ties in utility to seat more."""
    allocation = plain.run(market, lottery)
    if not options.improves(market):
        return allocation
    return improve_by_ties(allocation, lottery, plain.rank(market), plain.open_courses(market))


def _utilitarian(market: Market, lottery: Lottery) -> Allocation:
    from pmp_ray.mechanisms.utilitarian import utilitarian  # it loads HiGHS and scipy

    return utilitarian(market, lottery)


def _registry(options: SolverOptions) -> dict[str, Mechanism]:
    """Every built-in mechanism by name, set up with these options."""
    whole_seats = Promise.CAPACITY | Promise.WHOLE_SEATS

    def market(name: str, label: str, pricing: Pricing, solver: str = options.solver) -> Mechanism:
        run = partial(pseudo_market, pricing=pricing, options=replace(options, solver=solver))
        promises = Promise.EQUILIBRIUM | (whole_seats if solver == "exact" else Promise.WHOLE_SEATS)
        closes_chains = solver == "exact" and options.ties == "improve"
        return Mechanism(name, label, run, promises, pricing=pricing, closes_chains=closes_chains)

    def deferred(name: str, label: str, multiple: bool, reserves: bool) -> Mechanism:
        run = partial(deferred_acceptance, multiple=multiple, reserves=reserves)
        promises = whole_seats | (Promise.STABLE_WITH_RESERVES if reserves else Promise.STABLE)
        return queue(Mechanism(name, label, run, promises, reserves, multiple_lotteries=multiple))

    def queue(plain: Mechanism) -> Mechanism:
        return replace(plain, run=partial(_with_ties_improved, plain, options))

    serial, eaten = whole_seats | Promise.SERIAL, Promise.CAPACITY | Promise.EATEN
    mechanisms = [
        market("pmp", "PMP", "cutoff"),
        market("aceei", "A-CEEI", "single"),
        market("aceei_kludgy", "A-CEEI, kludgy", "discount"),
        queue(Mechanism("rsd_optimal", "RSD, optimal reserves", serial_dictatorship, serial, True)),
        queue(Mechanism("rsd_actual", "RSD, actual reserves", serial_dictatorship, serial)),
        deferred("da_stb", "DA-STB", multiple=False, reserves=False),
        deferred("da_mtb", "DA-MTB", multiple=True, reserves=False),
        deferred("da_reserves_stb", "DA-STB, reserves", multiple=False, reserves=True),
        deferred("da_reserves_mtb", "DA-MTB, reserves", multiple=True, reserves=True),
        Mechanism(
            "ps_reserves", "PS, reserves", probabilistic_serial, eaten, True, honours_rules=False
        ),
        queue(
            Mechanism("seniority_draft", "Draft", seniority_draft, whole_seats | Promise.DRAFTED)
        ),
        queue(Mechanism("bidding", "Bidding", bidding, whole_seats | Promise.HIGHEST_BIDS)),
        queue(Mechanism("boston", "Boston", boston, whole_seats | Promise.FIRST_CHOICES)),
        Mechanism("utilitarian", "Utilitarian", _utilitarian, whole_seats | Promise.GREATEST_TOTAL),
        # With these, one sweep can run both solvers on the same draws.
        market("pmp_paper", "PMP, paper's solver", "cutoff", "paper"),
        market("aceei_paper", "A-CEEI, paper's solver", "single", "paper"),
        market("aceei_kludgy_paper", "Kludgy, paper's solver", "discount", "paper"),
    ]
    return {mechanism.name: mechanism for mechanism in mechanisms}


LABELS = {name: mechanism.label for name, mechanism in _registry(SolverOptions()).items()}


def label(name: str) -> str:
    """What tables call a mechanism. One of the user's goes by its name."""
    return LABELS.get(name, name)


def mechanism(name: str, options: SolverOptions | None = None) -> Mechanism:
    """The built-in mechanism of this name; run it as `.run(market, lottery)`."""
    check_choice("mechanisms", name, LABELS)
    return _registry(options or SolverOptions())[name]
