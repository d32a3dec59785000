"""Putting schedule rules on a market."""

from dataclasses import replace

import numpy as np

from pmp_ray.arrays import Floats, Ints, Longs, floats, ints, order_of_distinct, starts
from pmp_ray.market.catalogue import KEY_BASE, NO_POOL, Catalogue, Wishes, no_rules, pair_keys
from pmp_ray.market.exclusions import exclusions, hours_of
from pmp_ray.market.links import Adjustments, adjustments_of, bundles_of, kinds_of, needs_in
from pmp_ray.market.market import Entries, Market
from pmp_ray.market.rules import NO_COMPANION, SHARED, Rules

# Bounds count a student's credits in at most so many steps. It is tuning, and changes no answer.
MOST_CREDIT_STEPS = 32
FINEST_CREDIT = 0.01


def without_limits(market: Market) -> Rules:
    """`Rules` that never bind, for code that needs some even in an additive market."""
    catalogue, wishes = no_rules(market.n_students, market.n_courses)
    rules = with_rules(market, catalogue.in_full(), wishes).rules
    assert rules is not None
    return rules


def with_rules(market: Market, catalogue: Catalogue, wishes: Wishes) -> Market:
    """The market under these rules. If none can ever bind, it stays on the additive fast path."""
    market = replace(market, stated_rules=(catalogue, wishes))
    entries = market.entries
    has_options = len(catalogue.part) > 0
    catalogue = catalogue.in_full()
    row, excluded = exclusions(entries, catalogue)
    adjustments = adjustments_of(market, wishes)
    needs = needs_in(entries, catalogue, wishes)
    required = market.find(*wishes.required.T)
    required = required[required >= 0]
    heaviest_schedule = entries.max_courses * catalogue.credits.max(initial=0)
    can_bind = (
        has_options
        or excluded.any()
        or len(adjustments.amount)
        or adjustments.beside_pins.any()
        or len(needs.family)
        or len(required)
        or (heaviest_schedule > wishes.max_credits).any()
    )
    if not can_bind:
        return market

    bonus = _bonuses(market, catalogue, adjustments, required)
    score = entries.score + adjustments.beside_pins + bonus
    order = _families_together(entries, catalogue, score)
    position = np.empty_like(order)
    position[order] = np.arange(len(order))
    adjustments = adjustments.in_order(position)
    pair_start = starts(np.bincount(adjustments.owner, minlength=market.n_entries))
    _, part_number = np.unique(pair_keys(catalogue.family, catalogue.part), return_inverse=True)
    from_pairs = adjustments.at_most_from_earlier(position, ints(part_number[entries.course]))

    pool = catalogue.pool[entries.course]
    has_pool = pool != NO_POOL
    companion = np.full_like(order, NO_COMPANION)
    companion[has_pool] = market.find(entries.student[has_pool], pool[has_pool])
    rules = Rules(
        family=catalogue.family,
        part=catalogue.part,
        n_parts=catalogue.n_parts(),
        credits=catalogue.credits,
        bundle=bundles_of(catalogue),
        hour=hours_of(catalogue),
        max_credits=wishes.max_credits,
        credit_step=_credit_steps(entries, catalogue, wishes.max_credits),
        beside_pins=adjustments.beside_pins,
        value=market.utility + adjustments.beside_pins + bonus,
        most_added=score + from_pairs,
        kind=kinds_of(pair_start, adjustments, needs),
        companion=companion,
        order=order,
        position=position,
        row=row,
        excludes=excluded,
        pair_start=pair_start,
        pair_entry=adjustments.partner,
        pair_adjustment=adjustments.amount,
        need_start=needs.start,
        need_family=needs.family,
    )
    return replace(market, entries=entries._replace(score=score), rules=rules)


def _bonuses(
    market: Market, catalogue: Catalogue, adjustments: Adjustments, required: Ints
) -> Floats:
    """Each entry's bonus. That of a required course exceeds any difference that utilities make."""
    entries, student = market.entries, market.entries.student
    bonus = np.zeros(market.n_entries)
    if not len(required):
        return bonus
    largest_utility = np.zeros(market.n_students)
    whole_course = np.abs(market.utility) * catalogue.n_parts()[entries.course]
    np.maximum.at(largest_utility, student, whole_course)
    all_adjustments = np.bincount(
        np.append(student[adjustments.owner], student),
        np.abs(np.append(adjustments.amount, adjustments.beside_pins)),
        market.n_students,
    )
    for_a_course = 2 * entries.max_courses * largest_utility + all_adjustments
    bonus[required] = for_a_course[student[required]] / _parts_among(entries, catalogue, required)
    return bonus


def _parts_among(entries: Entries, catalogue: Catalogue, chosen: Ints) -> Longs:
    """For each chosen entry, how many parts of its family have a chosen entry of its student."""
    course = entries.course[chosen]
    _, family = np.unique(
        pair_keys(entries.student[chosen], catalogue.family[course]), return_inverse=True
    )
    parts = np.unique(pair_keys(ints(family), catalogue.part[course]))
    return np.asarray(np.bincount(parts // KEY_BASE)[family])


def _credit_steps(entries: Entries, catalogue: Catalogue, max_credits: Floats) -> Floats:
    """`Rules.credit_step`: what all credits are multiples of, or more if that is too fine."""
    hundredths = np.rint(catalogue.credits / FINEST_CREDIT).astype(np.int64)
    common = max(int(np.gcd.reduce(hundredths, initial=0)), 1) * FINEST_CREDIT
    heaviest_course = (catalogue.credits * catalogue.n_parts()).max(initial=0)
    can_bind = entries.max_courses * heaviest_course > max_credits
    multiple = np.ceil(max_credits / (common * MOST_CREDIT_STEPS)).clip(min=1)
    return floats(np.where(can_bind, common * multiple, 0))


def _families_together(entries: Entries, catalogue: Catalogue, score: Floats) -> Ints:
    """Sort each student's entries by family, the best family first. This is `Rules.order`.

    A shared pool adds nothing to a schedule, so it comes after every family.
    """
    keys = pair_keys(entries.student, catalogue.family[entries.course])
    part = catalogue.part[entries.course]
    # A *line* is one student's entries for one family. Each entry gets the number of its line.
    _, line = np.unique(keys, return_inverse=True)
    best = np.full(len(line), -np.inf)
    whole_course = score * catalogue.n_parts()[entries.course]
    np.maximum.at(best, line[part != SHARED], whole_course[part != SHARED])
    # Her lines have consecutive numbers, so ranking those once is enough.
    student = np.zeros(len(line), np.int32)
    student[line] = entries.student
    n_lines = line.max(initial=-1) + 1
    line_rank = order_of_distinct(np.lexsort((-best[:n_lines], student[:n_lines])))
    by_line_and_part = pair_keys(ints(line_rank[line]), part + 1)
    return ints(np.lexsort((-score, by_line_and_part)))
