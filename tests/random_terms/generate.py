"""Random terms of up to 12 students. Each has a random mix of every feature."""

import copy
import random
from collections import Counter
from itertools import combinations

from tests.random_terms.world import Section, Student, World, courses_in, seats_in

FEATURES = (
    *("sections", "labs", "times", "credits", "pools", "minimums", "conflicts", "reservations"),
    *("prerequisites", "corequisites", "restrictions", "required", "adjustments", "pins"),
    *("priorities", "by_section", "ties", "silent"),
)
KEEP_SEATS = ("pmp", "da", "da_mtb", "bidding")
MECHANISMS = (
    *("pmp", "pmp", "pmp", "pmp", "aceei", "aceei_kludgy", "rsd", "rsd", "da", "da_mtb"),
    *("da_reserves_stb", "bidding", "seniority_draft", "boston", "utilitarian"),
)
DEPARTMENTS, PAST_COURSES = ("ART", "BIO"), ("OLD 1", "OLD 2")

# Seeds from here on also have the columns of a student system's export.
EXPORTED = 100_000
OF_AN_EXPORT = ("formats", "link_groups", "weeks", "exams", "status", "keys")


class Generator:
    def __init__(self, seed):
        self.seed, self.rng = seed, random.Random(seed)
        density = self.rng.choice([0.15, 0.5, 0.5, 0.85])
        self.features = {name for name in FEATURES if self.rng.random() < density}
        if seed >= EXPORTED:
            self.features |= {name for name in OF_AN_EXPORT if self.rng.random() < 0.6}

    def sometimes(self, feature, chance):
        return self.rng.random() < chance and feature in self.features

    def exports(self, feature, chance):
        return feature in self.features and self.rng.random() < chance

    def world(self):
        rng = self.rng
        names = [f"{letter} 10" for letter in "ABCDEF"[: rng.randint(2, 6)]]
        sections = [section for name in names for section in self._course(name, names)]
        sections += self._second_formats(sections, names)
        for number, section in enumerate(sections, 1001):
            self._export(section, number)
        settings = {"mechanism": rng.choice(MECHANISMS), "seed": self.seed}
        settings |= {"ties": rng.choice(["improve"] * 3 + ["lottery"]), "fill": rng.random() < 0.5}
        if "priorities" not in self.features:
            structures = ["year_first", "year_first", "department_first", "year_only", "none"]
            settings["priority"] = rng.choice(structures)
        world = World(
            sections,
            students=[],
            pools={"P": rng.randint(1, 4), "Q": rng.randint(1, 3)},
            conflicts={
                frozenset(pair)
                for pair in combinations(names, 2)
                if self.sometimes("conflicts", 0.15)
            },
            settings=settings,
            is_ranked=self.sometimes("ties", 0.2),
        )
        world.students = [self._student(world, number) for number in range(rng.randint(2, 12))]
        world.students[0].completed.update(PAST_COURSES)
        for student in world.students:
            if self.sometimes("pins", 0.3):
                self._pin(world, student)
        return world

    def _course(self, name, names):
        rng = self.rng
        components = [None]
        if self.sometimes("labs", 0.45):
            components = rng.choice([["LEC", "LAB"]] * 4 + [["LEC", "LAB", "DIS"]])
        department, credits = rng.choice(DEPARTMENTS), rng.choice([2, 3, 4])
        lab_credits, conditions = rng.choice([credits, 1]), self._conditions(name, names)
        sections = []
        for component, prefix in zip(components, "SLD", strict=False):
            for number in range(
                1 + sum(self.sometimes("sections", chance) for chance in (0.5, 0.1))
            ):
                capacity = rng.choice([0, *[1, 1, 2, 2, 3, 5] * 3])
                section = Section(
                    *(name, f"{prefix}{number}", component, department, capacity),
                    credits=credits if prefix == "S" else lab_credits,
                    **(conditions if rng.random() < 0.85 else self._conditions(name, names)),
                )
                if prefix == "L" and rng.random() < 0.3:
                    section.linked_to = rng.choice(
                        [one.label for one in sections if one.label[0] == "S"]
                    )
                self._decorate(section)
                if any(one.pool == section.pool and one.component != component for one in sections):
                    section.pool = None  # she could not take both components
                sections.append(section)
        return sections

    def _second_formats(self, sections, names):
        """Another way to take some of the courses that are nobody's corequisite."""
        added = []
        for name in names:
            is_needed = any(name in one.corequisites for one in sections)
            if is_needed or not self.exports("formats", 0.5):
                continue
            for section in sections:
                section.format = "day" if section.course == name else section.format
            for section in self._course(name, [name, *PAST_COURSES]):
                section.format, section.label = "evening", f"{section.label}E"
                section.linked_to = section.linked_to and f"{section.linked_to}E"
                section.corequisites = tuple(set(section.corequisites) & {PAST_COURSES[0]})
                added.append(section)
        return added

    def _export(self, section, number):
        rng = self.rng
        if self.exports("link_groups", 0.6):
            section.link_group = rng.choice("112")
        if section.meets and self.exports("weeks", 0.6):
            section.weeks = rng.choice(["odd", "even", "1-4", "5,7"])
        if self.exports("exams", 0.5):
            section.exam = rng.choice([7, 8]), rng.choice([9, 10])
        if self.exports("status", 0.1):
            section.status, section.capacity = "Cancelled", 0
        if "keys" in self.features:
            section.section_id = f"0{number}"

    def _decorate(self, section):
        rng = self.rng
        if self.sometimes("times", 0.8):
            begins = rng.randint(9, 12)
            section.meets = (
                rng.choice(["M", "T", "W", "MW"]),
                begins,
                begins + rng.choice([1, 1, 2]),
            )
        if self.sometimes("pools", 0.25):
            section.pool = rng.choice("PQ")
        if section.capacity and self.sometimes("minimums", 0.4):
            section.minimum = rng.randint(1, min(section.capacity, 3))
        if section.capacity and self.sometimes("reservations", 0.4):
            section.reserved = rng.randint(1, section.capacity), rng.choice(DEPARTMENTS)

    def _conditions(self, name, names):
        rng, conditions = self.rng, {}
        others = [other for other in names if other != name]
        if self.sometimes("prerequisites", 0.3):
            conditions["prerequisites"] = tuple(
                rng.sample([*PAST_COURSES, others[0]], rng.randint(1, 2))
                for _ in range(rng.randint(1, 2))
            )
        if self.sometimes("corequisites", 0.4):
            named = rng.choices([*others * 5, PAST_COURSES[0]], k=rng.choice([1, 1, 1, 2]))
            conditions["corequisites"] = tuple(dict.fromkeys(named))
        if self.sometimes("restrictions", 0.2):
            conditions["years"] = tuple(sorted(rng.sample([1, 2, 3], 2)))
        if self.sometimes("restrictions", 0.15):
            conditions["departments"] = (rng.choice(DEPARTMENTS),)
        return conditions

    def _student(self, world, number):
        rng = self.rng
        # The first two make sure that each department has a student.
        department = DEPARTMENTS[number] if number < 2 else rng.choice(DEPARTMENTS)
        max_credits = rng.randint(3, 9) if self.sometimes("credits", 0.7) else None
        student = Student(
            f"s{number:02}", rng.randint(1, 3), department, rng.choice([1, 2, 2, 3, 3]), max_credits
        )
        student.completed = {course for course in PAST_COURSES if rng.random() < 0.6}
        student.completed |= {course for course in world.courses if rng.random() < 0.1}
        if "priorities" in self.features:
            student.priority = {course: rng.randint(1, 3) for course in world.courses}
        if number == 0 or not self.sometimes("silent", 0.25):
            self._form(world, student)
        return student

    def _form(self, world, student):
        rng, courses = self.rng, world.courses
        listed = rng.sample(courses, max(rng.randint(1, len(courses)) for _ in range(2)))
        student.ratings = {}
        for course in listed:
            sections = world.of_course(course)
            named = [one.label for one in sections if self.sometimes("by_section", 0.4)]
            for label in named if named and rng.random() < 0.5 else [None, *named]:
                rating = (
                    rng.randint(1, 3) if "ties" in self.features else rng.randint(100, 999) / 100
                )
                is_refused = label and not world.is_ranked and rng.random() < 0.08
                student.ratings[course, label] = 0 if is_refused else rating
        student.required = {course for course in listed if self.sometimes("required", 0.15)}
        student.adjustments = {
            frozenset(pair): rng.choice([-12, -6, -3, -2, -1, 1, 2, 5])
            for pair in combinations(courses, 2)
            if self.sometimes("adjustments", 0.25)
        }

    def _pin(self, world, student):
        """Pin her in some way to take a course, whether or not it admits her."""
        course = self.rng.choice(world.courses)
        option = self.rng.choice(world.options(course))
        taken = Counter(seats_in([*option, *(pin for who in world.students for pin in who.pins)]))
        has_seats = all(taken[seat] <= seats for seat, seats in world.capacities().items())
        is_new = course not in courses_in(student.pins)
        if has_seats and is_new and world.fits(student, [*student.pins, *option]):
            student.pins += option

    def later(self, world):
        """A copy after a few changes; or None, if the mechanism runs no later round."""
        if world.settings["mechanism"] not in KEEP_SEATS:
            return None
        rng, world = self.rng, copy.deepcopy(world)
        for _ in range(rng.randint(0, 4)):
            student, section = rng.choice(world.students), rng.choice(world.sections)
            pinned = sum(section in who.pins for who in world.students)
            change = rng.choice(
                ["seats", "seats", "form", "form", "pin", "leave", "record", "time"]
            )
            if change == "seats":
                section.status = None
                section.capacity = max(section.capacity + rng.choice([-9, -1, -1, 1, 2]), pinned)
                section.minimum, section.reserved = min(section.minimum, section.capacity), None
            elif change == "form":
                self._form(world, student)
            elif change == "pin":
                self._pin(world, student)
            elif change == "leave" and student not in world.students[:2]:
                world.students.remove(student)
            elif change == "record" and student is not world.students[0]:
                student.completed ^= {rng.choice([*PAST_COURSES, *world.courses])}
            elif change == "time" and not pinned:
                section.meets = "M", 10, 12
        return world
