"""What a student accepts and what it is worth to her, by the tables."""

from collections import defaultdict
from collections.abc import Iterable

from pmp_ray.engine.table_audit.stated_tables import StatedStudent, StatedTables, Version


def acceptable_sections(tables: StatedTables, student: StatedStudent) -> dict[int, float]:
    """The sections that she accepts, each with what it adds to the value of its course.

    A course is worth the mean of her ratings of the sections that she takes in it. In a component
    where she rates nothing, she accepts any section, and it adds nothing.
    """
    if student.acceptable is None:
        student.acceptable = _open_to_her(tables, student, _rated_or_implied(tables, student))
    return student.acceptable


def _rated_or_implied(tables: StatedTables, student: StatedStudent) -> dict[int, float]:
    rated_by_version = defaultdict(list)
    for section in student.ratings:
        rated_by_version[tables.sections[section].version].append(section)
    adds = {}
    for version, rated in rated_by_version.items():
        rated_components = {tables.sections[section].component for section in rated}
        wanted = [section for section in rated if student.ratings[section] > 0]
        for section in wanted:
            adds[section] = student.ratings[section] / len(rated_components)
        if wanted and rated_components != tables.components(version):
            for section in tables.sections_of_version[version]:
                if tables.sections[section].component not in rated_components:
                    adds[section] = 0.0
    return adds


def _open_to_her(
    tables: StatedTables, student: StatedStudent, adds: dict[int, float]
) -> dict[int, float]:
    """Those of her sections that admit her, but for courses in which a component then has none."""
    admitting = {section for section in adds if tables.admits(section, student)}
    if len(admitting) == len(adds):
        return adds

    def components(sections: Iterable[int]) -> set[tuple[Version, str]]:
        return {(tables.sections[one].version, tables.sections[one].component) for one in sections}

    lost = {version for version, _ in components(adds) - components(admitting)}
    return {one: adds[one] for one in admitting if tables.sections[one].version not in lost}


def adjustment_beside_pins(tables: StatedTables, student: StatedStudent, course: int) -> float:
    """What the course gains or loses in value, given the courses that are assigned to her."""
    if not student.pinned:
        return 0.0
    pairs = (frozenset((course, pinned)) for pinned in tables.courses_in(student.pinned))
    return sum(student.adjustments.get(pair, 0.0) for pair in pairs)
