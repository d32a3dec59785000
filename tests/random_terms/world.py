"""A small term as plain objects, and what its tables mean, by brute force from the manual.

Nothing in this folder imports the product, except `run.py`, which calls `allocate_term`.
"""

from dataclasses import dataclass, field
from itertools import combinations, product

import pandas as pd

ROUNDING = 1e-5
WEEKS = {
    None: range(1, 9),
    "odd": (1, 3, 5, 7),
    "even": (2, 4, 6, 8),
    "1-4": (1, 2, 3, 4),
    "5,7": (5, 7),
}
REQUIRED = 10_000  # a required course counts for more than any ratings here


@dataclass(eq=False)
class Section:
    course: str
    label: str
    component: str | None
    department: str
    capacity: int
    credits: float
    meets: tuple | None = None  # days, and the hours at which it begins and ends
    linked_to: str | None = None
    pool: str | None = None
    minimum: int = 0
    prerequisites: tuple = ()  # one of these sets of courses
    corequisites: tuple = ()
    years: tuple = ()
    departments: tuple = ()
    reserved: tuple | None = None  # seats, and the department that they are for
    format: str | None = None
    link_group: str | None = None
    weeks: str | None = None
    exam: tuple | None = None  # the day in June, and the hour at which it begins
    status: str | None = None
    section_id: str | None = None

    @property
    def version(self):
        return self.course, self.format

    @property
    def stated_capacity(self):
        """A section that does not run has no seats, whatever its row says."""
        return 7 if self.status == "Cancelled" else self.capacity

    @property
    def key(self):
        return self.course, self.label

    @property
    def seats(self):
        """The keys of the seats that it takes: its own, and one in any pool."""
        return [self.key, (f"shared: {self.pool}", "")] if self.pool else [self.key]

    def __repr__(self):
        return f"{self.course} {self.label}"


@dataclass(eq=False)
class Student:
    name: str
    year: int
    department: str
    max_courses: int
    max_credits: float | None
    ratings: dict = field(default_factory=dict)  # by course and label; None is every section
    required: set = field(default_factory=set)  # courses
    adjustments: dict = field(default_factory=dict)  # by the set of two courses
    completed: set = field(default_factory=set)
    pins: list = field(default_factory=list)
    priority: dict = field(default_factory=dict)  # by course, if there is such a table

    def __repr__(self):
        return self.name


@dataclass(eq=False)
class World:
    sections: list
    students: list
    pools: dict
    conflicts: set
    settings: dict
    is_ranked: bool = False
    ladder: list | None = None  # the years, or the table's priorities, that make up the levels

    def of_course(self, course):
        return [section for section in self.sections if section.course == course]

    def versions(self, course):
        """The course in each of its formats."""
        return list(dict.fromkeys(section.version for section in self.of_course(course)))

    def told_together(self, section):
        """The formats that one reason covers: all of its course's, unless one has several parts."""
        versions = self.versions(section.course)
        is_plain = all(len(self.parts(version)) == 1 for version in versions)
        return tuple(versions) if is_plain else (section.version,)

    def options(self, course):
        """Each choice of a format, and of a section in each of its parts."""
        return [way for version in self.versions(course) for way in product(*self.parts(version))]

    def parts(self, version):
        sections = [section for section in self.sections if section.version == version]
        components = dict.fromkeys(section.component for section in sections)
        return [[one for one in sections if one.component == kind] for kind in components]

    @property
    def courses(self):
        return list(dict.fromkeys(section.course for section in self.sections))

    def capacities(self):
        pools = {
            (f"shared: {one.pool}", ""): self.pools[one.pool] for one in self.sections if one.pool
        }
        return {section.key: section.capacity for section in self.sections} | pools

    def exclude(self, one, other):
        """Whether nobody can have both sections."""
        if one.course == other.course:
            is_unlinked = any(
                lab.linked_to and lecture.component == "LEC" and lecture.label != lab.linked_to
                for lab, lecture in ((one, other), (other, one))
            )
            is_unlinked |= len({one.link_group, other.link_group} - {None}) > 1
            if one.component == other.component or one.format != other.format or is_unlinked:
                return True
        if frozenset((one.course, other.course)) in self.conflicts:
            return True
        if one.pool and one.pool == other.pool:
            return True
        if one.exam and one.exam == other.exam:
            return True
        if not set(WEEKS[one.weeks]) & set(WEEKS[other.weeks]):
            return False
        if not (one.meets and other.meets and set(one.meets[0]) & set(other.meets[0])):
            return False
        return max(one.meets[1], other.meets[1]) < min(one.meets[2], other.meets[2])

    def credits(self, schedule):
        """If every section of a course shows one number, that counts once."""
        total = 0
        for version in {section.version for section in schedule}:
            taken = [section.credits for section in schedule if section.version == version]
            is_one_number = (
                len({one.credits for one in self.sections if one.version == version}) == 1
            )
            total += taken[0] if is_one_number else sum(taken)
        return total

    def admits(self, section, student):
        not_offered = set(section.corequisites) - set(self.courses)
        return (
            (not section.years or student.year in section.years)
            and (not section.departments or student.department in section.departments)
            and any(set(way) <= student.completed for way in section.prerequisites or [()])
            and not_offered <= student.completed
        )

    def lacking(self, student, section, schedule):
        return set(section.corequisites) - student.completed - courses_in(schedule)

    def fits(self, student, schedule):
        """Whether the schedule has no clash, and is within her limits."""
        return (
            len(courses_in(schedule)) <= student.max_courses
            and (student.max_credits is None or self.credits(schedule) <= student.max_credits)
            and not any(self.exclude(one, other) for one, other in combinations(schedule, 2))
        )

    def rating(self, student, section):
        """Her rating of the section, or None if she gave none. Ranks are points here."""
        ratings = student.ratings
        rating = ratings.get(section.key, ratings.get((section.course, None)))
        if rating is None or not self.is_ranked:
            return rating
        given = {ratings.get(one.key, ratings.get((one.course, None))) for one in self.sections} - {
            None
        }
        return sum(other <= rating for other in given)

    def accepted(self, student, version):
        """For each part, the sections that she accepts. In one that she did not rate, any."""
        parts = self.parts(version)
        is_rated = [any(self.rating(student, one) is not None for one in part) for part in parts]
        wanted = [[one for one in part if (self.rating(student, one) or 0) > 0] for part in parts]
        if not any(wanted):
            return [[] for _ in parts]
        return [
            hers if rated else part
            for part, rated, hers in zip(parts, is_rated, wanted, strict=True)
        ]

    def worth(self, student, option):
        ratings = [self.rating(student, section) for section in option]
        ratings = [rating for rating in ratings if rating is not None]
        return sum(ratings) / len(ratings) + REQUIRED * (option[0].course in student.required)

    def schedules(self, student):
        """Every set of sections that she may have beside her pins, with its value to her."""
        found = {frozenset(): 0.0}
        for course in set(self.courses) - courses_in(student.pins):
            options = [
                option
                for version in self.versions(course)
                for option in product(*self.accepted(student, version))
                if all(self.admits(one, student) for one in option) and self.fits(student, option)
            ]
            worths = [self.worth(student, option) for option in options]
            for schedule, value in list(found.items()):
                beside = [*student.pins, *schedule]
                if len(courses_in(beside)) >= student.max_courses:
                    continue
                pairs = (frozenset((course, other)) for other in courses_in(beside))
                adjusted = value + sum(student.adjustments.get(pair, 0) for pair in pairs)
                for option, worth in zip(options, worths, strict=True):
                    if self.fits(student, [*beside, *option]):
                        found[schedule.union(option)] = adjusted + worth
        return {
            schedule: value
            for schedule, value in found.items()
            if not any(self.lacking(student, one, [*student.pins, *schedule]) for one in schedule)
        }

    def favours(self, section, student):
        if any(other.reserved for other in self.sections):
            return bool(section.reserved) and section.reserved[1] == student.department
        return section.department == student.department

    def priority(self, student, section):
        """Her priority, as `prices.csv` would number it."""
        if student.priority:
            return student.priority[section.course]
        years = self.ladder
        year, favoured = (
            max(sum(year <= student.year for year in years), 1),
            self.favours(section, student),
        )
        return {
            "year_first": 2 * year - 1 + favoured,
            "department_first": year + len(years) * favoured,
            "year_only": year,
            "none": 1,
        }[self.settings.get("priority", "year_first")]

    def priority_in(self, student, seat):
        """The same for any seat. In a pool it is her highest among the pool's sections."""
        return max(self.priority(student, one) for one in self.sections if seat in one.seats)

    def tables(self):
        """The tables, as `allocate_term` takes them. One with no rows is left out."""
        students, rated = self.students, "rank" if self.is_ranked else "utility"
        rows = {
            "students": [
                {"student": who.name, "year": who.year, "department": who.department}
                | {"max_courses": who.max_courses, "max_credits": who.max_credits}
                for who in students
            ],
            "courses": [self._row(section) for section in self.sections],
            "preferences": [
                {"student": who.name, "course": course, "section": label}
                | {rated: 20 - rating if self.is_ranked else rating}
                | {"required": "yes" if course in who.required else None}
                for who in students
                for (course, label), rating in who.ratings.items()
            ],
            "adjustments": [
                {"student": who.name, "course_a": min(pair), "course_b": max(pair)}
                | {"adjustment": amount}
                for who in students
                for pair, amount in who.adjustments.items()
            ],
            "conflicts": [
                {"course_a": one, "course_b": other}
                for one, other in sorted(map(sorted, self.conflicts))
            ],
            "assigned": [
                {"student": who.name, "course": pin.course, "section": pin.label}
                for who in students
                for pin in who.pins
            ],
            "completed": [
                {"student": who.name, "course": course}
                for who in students
                for course in sorted(who.completed)
            ],
            "priorities": [
                {"student": who.name, "course": course, "priority": level}
                for who in students
                for course, level in who.priority.items()
            ],
            "reservations": [
                {"course": one.course, "section": one.label}
                | {"seats": one.reserved[0], "departments": one.reserved[1]}
                for one in self.sections
                if one.reserved
            ],
        }
        frames = {name: pd.DataFrame(table, dtype=object) for name, table in rows.items() if table}
        return {name: frame.dropna(axis=1, how="all") for name, frame in frames.items()}

    def _row(self, section):
        days, begins, ends = section.meets or (None, None, None)
        meetings = [days and f"{days} {begins}:00-{ends}:00"]
        if section.exam:
            day, hour = section.exam
            meetings.append(f"Exam: 2027-06-{day:02} {hour}:00-{hour + 1}:00")
        ways = (f"({' and '.join(way)})" for way in section.prerequisites)
        return {
            "course": section.course,
            "section": section.label,
            "component": section.component,
            "department": section.department,
            "capacity": section.stated_capacity,
            "status": section.status,
            "section_id": section.section_id,
            "format": section.format,
            "link_group": section.link_group,
            "weeks": section.weeks,
            "credits": section.credits,
            "meetings": "; ".join(filter(None, meetings)) or None,
            "linked_to": section.linked_to,
            "shared_with": section.pool,
            "shared_capacity": self.pools.get(section.pool),
            "min_capacity": section.minimum or None,
            "prerequisites": " or ".join(ways) or None,
            "corequisites": "; ".join(section.corequisites) or None,
            "only_years": ", ".join(map(str, section.years)) or None,
            "only_departments": "; ".join(section.departments) or None,
        }


def courses_in(schedule):
    return {section.course for section in schedule}


def seats_in(schedule):
    return [seat for section in schedule for seat in section.seats]
