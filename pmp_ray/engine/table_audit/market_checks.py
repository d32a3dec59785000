"""A market against the tables that it was built from.

A rule that the market lacks shows in the seats. One that it has wrongly does not: it only keeps
students from schedules that they could have had. Nor does a wrong value. These checks find both.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from math import isclose

import numpy as np
import pandas as pd

from pmp_ray.audit import Finding
from pmp_ray.engine.table_audit.stated_tables import (
    PairKinds,
    StatedStudent,
    StatedTables,
    Version,
    label_of,
)
from pmp_ray.engine.table_audit.stated_times import Clash
from pmp_ray.engine.table_audit.stated_values import acceptable_sections, adjustment_beside_pins
from pmp_ray.market.market import Market
from pmp_ray.market.rules import BITS_PER_WORD, NO_COMPANION, Rules
from pmp_ray.tables.build.options import POOL_PREFIX

ROUNDING = 1e-9  # in a sum of values or credits, relative to the largest of them


def disagreements(tables: StatedTables, market: Market) -> Iterator[Finding]:
    """Where the market's lists, values, limits or rules are not those of the tables."""
    start, course = market.entries.start.tolist(), market.entries.course.tolist()
    for number, student in enumerate(tables.students):
        entry_of = {
            course[entry]: entry
            for entry in range(start[number], start[number + 1])
            if course[entry] < len(tables.sections)
        }
        if entry_of:
            yield from _wrong_limits(tables, student, market, number)
        # One who sent no form can only be in the market to keep what `fill` gave her.
        if student.ratings:
            adds = acceptable_sections(tables, student)
            yield from _wrong_list(tables, student, adds, entry_of)
            yield from _wrong_values(tables, student, adds, market, entry_of)
            yield from _wrong_needs(tables, student, market, entry_of)
            yield from _wrong_wishes(tables, student, market, entry_of)
    if market.rules is not None:
        yield from _wrong_exclusions(tables, market, market.rules)
        yield from _wrong_sections(tables, market, market.rules)


def pool_label(market: Market, offering: int) -> str:
    """The label of one of the market's shared pools."""
    return label_of(market.course_names[offering].removeprefix(POOL_PREFIX))


def wrong_capacities(tables: StatedTables, market: Market) -> Iterator[Finding]:
    """The sections and pools that do not offer the seats which their pins leave."""
    n_sections = len(tables.sections)
    pins = [section for student in tables.students for section in student.pinned]
    pinned = np.bincount(np.array(pins, int), minlength=n_sections)
    for offering, offered in enumerate(market.capacity.tolist()):
        if offering < n_sections:
            left = tables.sections[offering].capacity - pinned[offering]
        else:
            pool = pool_label(market, offering)
            left = tables.pool_capacity[pool] - pinned[tables.sections_of_pool[pool]].sum()
        if offered != left:
            problem = f"the market has {offered} seats in it, and the tables leave {left}"
            yield Finding(None, market.course_names[offering], problem)


def _wrong_limits(
    tables: StatedTables, student: StatedStudent, market: Market, number: int
) -> Iterator[Finding]:
    courses_left = max(student.max_courses - len(tables.courses_in(student.pinned)), 0)
    if market.entries.max_courses[number] != courses_left:
        problem = f"the market does not leave her the {courses_left} courses that the tables do"
        yield Finding(student.name, None, problem)
    if market.rules is None:
        return
    pinned_credits = sum(tables.credits[section] for section in student.pinned)
    credits_left = max(student.max_credits - pinned_credits, 0)
    if not isclose(market.rules.max_credits[number], credits_left, abs_tol=ROUNDING):
        problem = f"the market does not leave her the {credits_left:g} credits that the tables do"
        yield Finding(student.name, None, problem)


def _wrong_list(
    tables: StatedTables,
    student: StatedStudent,
    adds: Mapping[int, float],
    entry_of: Mapping[int, int],
) -> Iterator[Finding]:
    """The sections that are wrongly on her list in the market, or wrongly left off it."""
    for section in entry_of.keys() - adds.keys():
        problem = "the market lists it for her, but her preferences do not accept it"
        yield Finding(student.name, tables.sections[section].name, problem)
    for section in adds.keys() - entry_of.keys():
        if not _pins_may_rule_out(tables, student, section, adds):
            problem = "her preferences accept it, but the market does not list it for her"
            yield Finding(student.name, tables.sections[section].name, problem)


def _pins_may_rule_out(
    tables: StatedTables, student: StatedStudent, section: int, adds: Mapping[int, float]
) -> bool:
    """Whether it, or all of a component that it needs, cannot go with her pins or loses by them."""
    course = tables.sections[section].course
    if course in tables.courses_in(student.pinned):
        return True
    adjustment = adjustment_beside_pins(tables, student, course)
    if (
        adjustment < 0
        and adds[section] + adjustment <= 0
        and not _may_help(tables, student, section)
    ):
        return True
    components_rated, components_left = set(), set()
    for sibling in tables.sections_of_version[tables.sections[section].version]:
        if sibling not in adds and sibling not in student.ratings:
            continue
        components_rated.add(tables.sections[sibling].component)
        if not tables.admits(sibling, student):
            continue
        if not any(tables.why_not_both(sibling, pin, Clash.PERHAPS) for pin in student.pinned):
            components_left.add(tables.sections[sibling].component)
        elif sibling == section:
            return True
    return components_left != components_rated


def _may_help(tables: StatedTables, student: StatedStudent, section: int) -> bool:
    """Whether the section could be in her best schedule, even if it takes value away."""
    course, pinned = tables.sections[section].course, tables.courses_in(student.pinned)
    has_complement = any(
        amount > 0 and course in pair and not pair & pinned
        for pair, amount in student.adjustments.items()
    )
    has_parts = len(tables.components(tables.sections[section].version)) > 1
    goes_with_others = course in tables.corequisites or has_parts
    return has_complement or goes_with_others or section in student.required


def _worth(market: Market, entry: int) -> float:
    """What the entry adds to her schedule, apart from any bonus and any pair adjustments."""
    beside_pins = 0.0 if market.rules is None else market.rules.beside_pins[entry]
    return float(market.utility[entry] + beside_pins)


def _wrong_needs(
    tables: StatedTables, student: StatedStudent, market: Market, entry_of: Mapping[int, int]
) -> Iterator[Finding]:
    """The sections on her list whose corequisites in the market are not those of the tables."""
    rules = market.rules
    if not tables.corequisites and (rules is None or not len(rules.need_family)):
        return
    for section, entry in entry_of.items():
        stated = tables.needs(section, student) - tables.courses_in(student.pinned)
        applied, expected = set(), stated
        if rules is not None:
            applied = set(rules.need_family[rules.need_start[entry] : rules.need_start[entry + 1]])
            expected = {rules.family[tables.sections_of_course[course][0]] for course in stated}
        if applied != expected:
            problem = "the market and the tables disagree on its corequisites"
            yield Finding(student.name, tables.sections[section].name, problem)


def _wrong_values(
    tables: StatedTables,
    student: StatedStudent,
    adds: Mapping[int, float],
    market: Market,
    entry_of: Mapping[int, int],
) -> Iterator[Finding]:
    """The courses that are not worth in the market what her ratings and her pins make them."""
    surplus_by_version: dict[Version, dict[int, float]] = defaultdict(dict)
    for section, entry in entry_of.items():
        if section in adds:
            surplus = _worth(market, entry) - adds[section]
            surplus_by_version[tables.sections[section].version][section] = surplus
    scale = max(map(abs, [*student.ratings.values(), *student.adjustments.values()]))
    for version, surpluses in surplus_by_version.items():
        adjustment = adjustment_beside_pins(tables, student, version[0])
        if not _every_option_sums_to(tables, version, surpluses, adjustment, scale):
            problem = "its value in the market is not what her preferences and pins make it"
            yield Finding(student.name, tables.sections[min(surpluses)].name, problem)


def _every_option_sums_to(
    tables: StatedTables, version: Version, amounts: Mapping[int, float], total: float, scale: float
) -> bool:
    """Whether the amounts add up to `total` over any choice of a section in each component.

    The market is free to move value or credits between the components of a course.
    """
    if total == 0 and not any(amounts.values()):
        return True
    by_component = defaultdict(list)
    for section, amount in amounts.items():
        by_component[tables.sections[section].component].append(amount)
    if len(by_component) < len(tables.components(version)):
        return True  # there is no such choice
    least = sum(map(min, by_component.values()))
    most = sum(map(max, by_component.values()))
    return bool(max(total - least, most - total) <= ROUNDING * scale)


def _wrong_wishes(
    tables: StatedTables, student: StatedStudent, market: Market, entry_of: Mapping[int, int]
) -> Iterator[Finding]:
    """The required sections and pair adjustments on which the market and the tables disagree."""
    rules, sections = market.rules, tables.sections
    for section, entry in entry_of.items():
        has_bonus = rules is not None and rules.value[entry] > _worth(market, entry)
        is_required = section in student.required
        # With no course left to choose, a bonus can change nothing.
        if has_bonus != is_required and market.entries.max_courses[market.entries.student[entry]]:
            problem = "the market and her preferences disagree on whether it is required"
            yield Finding(student.name, sections[section].name, problem)
    if not student.adjustments and (rules is None or not len(rules.pair_entry)):
        return
    applied: dict[frozenset[int], set[float]] = defaultdict(set)
    if rules is not None:
        for section, entry in entry_of.items():
            for pair in range(rules.pair_start[entry], rules.pair_start[entry + 1]):
                partner = market.entries.course[rules.pair_entry[pair]]
                courses = frozenset((sections[section].course, sections[partner].course))
                applied[courses].add(rules.pair_adjustment[pair])
    listed_components = {
        (sections[number].version, sections[number].component) for number in entry_of
    }

    def is_listed_whole(version: Version) -> bool:
        return all((version, kind) in listed_components for kind in tables.components(version))

    for courses in applied.keys() | student.adjustments.keys():
        stated = student.adjustments.get(courses, 0.0)
        can_take_both = all(
            any(map(is_listed_whole, tables.versions(course))) for course in courses
        )
        if can_take_both and (applied[courses] or {0.0}) != {stated}:
            one, other = (sections[tables.sections_of_course[course][0]].name for course in courses)
            problem = f'the market does not add {stated:g} for taking it with "{other}"'
            yield Finding(student.name, one, problem)


def _wrong_exclusions(tables: StatedTables, market: Market, rules: Rules) -> Iterator[Finding]:
    """The pairs of sections that the market rules out and the tables allow, or the reverse."""
    for one, other, is_excluded in _listed_pairs(tables, market, rules):
        name, other_name = tables.sections[one].name, tables.sections[other].name
        if is_excluded and not tables.why_not_both(one, other, Clash.PERHAPS):
            problem = f'the market rules it out beside "{other_name}", and the tables do not'
            yield Finding(None, name, problem)
        elif not is_excluded and (why := tables.why_not_both(one, other)):
            yield Finding(None, name, f'it {why} "{other_name}", but the market allows both')


def _listed_pairs(
    tables: StatedTables, market: Market, rules: Rules
) -> Iterator[tuple[int, int, bool]]:
    """Two sections on one student's list, and whether the market excludes the one by the other.

    Every pair is looked at, but of those that are alike in all of that, only one is given.
    """
    entries, kinds = market.entries, PairKinds(tables)
    listed = np.flatnonzero(entries.course < len(tables.sections))  # a pool is no choice
    student, section = entries.student[listed], entries.course[listed]
    word, bit = np.divmod(listed - entries.start[student], BITS_PER_WORD)
    row = rules.row[listed]
    examples: dict[int, tuple[int, int, bool]] = {}
    for gap in range(1, np.bincount(student).max(initial=0)):
        earlier = np.flatnonzero(student[:-gap] == student[gap:])
        later = earlier + gap
        kind = kinds.of(section[earlier], section[later])
        for one, other in (earlier, later), (later, earlier):
            is_excluded = (rules.excludes[row[one] + word[other]] >> bit[other]) & 1
            keys = (2 * kind + is_excluded).astype(np.int64)
            first = np.flatnonzero(~pd.Series(keys).duplicated())
            lower, higher = np.sort([section[one[first]], section[other[first]]], axis=0).tolist()
            found = zip(lower, higher, (is_excluded[first] == 1).tolist(), strict=True)
            examples.update(zip(keys[first].tolist(), found, strict=True))
    return iter(examples.values())


def _wrong_sections(tables: StatedTables, market: Market, rules: Rules) -> Iterator[Finding]:
    """The sections whose credits, components or shared pool are not those of the tables."""
    for version, numbers in tables.sections_of_version.items():
        name = tables.sections[numbers[0]].name
        surpluses = {number: rules.credits[number] - tables.credits[number] for number in numbers}
        scale = max(tables.credits[number] for number in numbers)
        if not _every_option_sums_to(tables, version, surpluses, 0.0, scale):
            yield Finding(None, name, "its credits in the market are not those of the tables")
        if (rules.n_parts[numbers] != len(tables.components(version))).any():
            yield Finding(None, name, "its components in the market are not those of the tables")
    pool = np.where(
        rules.companion == NO_COMPANION, NO_COMPANION, market.entries.course[rules.companion]
    )
    drawn_on = pd.DataFrame({"section": market.entries.course, "pool": pool}).drop_duplicates()
    for section, offering in drawn_on[drawn_on["section"] < len(tables.sections)].to_numpy():
        label = "" if offering == NO_COMPANION else pool_label(market, offering)
        if label != tables.sections[section].pool:
            problem = "the market and the tables disagree on which seats it shares"
            yield Finding(None, tables.sections[section].name, problem)
