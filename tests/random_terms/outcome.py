"""What the product's tables say of one term, beside every schedule that each student could have."""

from collections import Counter
from itertools import combinations

from tests.random_terms.world import ROUNDING, seats_in


def rows_of(frame):
    """A table's rows, each with the `key` of its section."""
    rows = [] if frame is None else frame.to_dict("records")
    for row in rows:
        row["key"] = row["course"], row["section"] if isinstance(row["section"], str) else ""
    return rows


class Outcome:
    """`tables` has the result's DataFrames by name. `earlier` is that of the round before."""

    def __init__(self, world, tables, summary, earlier=None):
        self.world, self.summary, self.earlier = world, summary, earlier
        self.mechanism = world.settings["mechanism"]
        self.rows = {name: rows_of(frame) for name, frame in tables.items() if name != "budgets"}
        self.student = {student.name: student for student in world.students}
        self.section = {section.key: section for section in world.sections}
        self.prices = {row["key"]: row for row in self.rows["prices"]}
        budgets = tables["budgets"].set_index("student")
        self.budget = {who: budgets["budget"][who.name] for who in world.students}
        self.luck = {who: budgets["lottery"][who.name] for who in world.students}
        self.askers = [student for student in world.students if student.ratings]
        self.schedules = {student: world.schedules(student) for student in self.askers}
        # Her seats, without her pins: in the end, and before any second step.
        self.held = {student: frozenset() for student in world.students}
        self.pinned = dict(self.held)
        for row in self.rows["allocation"]:
            seats = self.pinned if row.get("how") == "assigned" else self.held
            seats[self.student[row["student"]]] |= {self.section[row["key"]]}
        self.first = dict(self.held)
        for row in self.rows["second_step"]:
            self.first[self.student[row["student"]]] ^= {self.section[row["key"]]}
        self.cancelled = {(row["course"], row["section"]) for row in summary.get("cancelled", [])}
        # The seats that were there to give out.
        pins = Counter(seats_in(pin for student in world.students for pin in student.pins))
        self.offered = {
            seat: 0 if seat in self.cancelled else capacity - pins[seat]
            for seat, capacity in world.capacities().items()
        }
        self.holders = {seat: [] for seat in self.offered}  # but for pins and `fill`
        for student in world.students:
            for seat in seats_in(self.held[student]) if student.ratings or earlier else ():
                self.holders[seat].append(student)
        self.taken = Counter(seats_in(one for seats in self.held.values() for one in seats))

    @property
    def is_market(self):
        return self.mechanism in ("pmp", "aceei", "aceei_kludgy")

    def has_seats(self, section):
        return all(self.offered[seat] > 0 for seat in section.seats)

    def has_room(self, seat):
        """Whether the mechanism left a seat empty, even if `fill` then gave it out."""
        return sum(bool(who.ratings) for who in self.holders[seat]) < self.offered[seat]

    def better(self, student, than=None):
        """The schedules that she prefers to her own, or to this one."""
        schedules = self.schedules[student]
        value = schedules[self.held[student] if than is None else than]
        # What is worth less than a hundred-millionth of her required courses is no gain.
        return [other for other, worth in schedules.items() if worth > value + ROUNDING]

    def price(self, student, seat):
        """What the seat cost her, by `prices.csv`. A holder may have paid less."""
        row, level = self.prices[seat], self.world.priority_in(student, seat)
        if self.mechanism == "aceei":
            return row["cutoff_price"]
        if self.mechanism == "aceei_kludgy":
            levels = self._levels()
            return row["cutoff_price"] * (1 - sum(other < level for other in levels) / len(levels))
        if level == row["cutoff_priority"]:
            return row["cutoff_price"]
        return 0.0 if level > row["cutoff_priority"] else float("inf")

    def _levels(self):
        """Every level of priority, the lowest first."""
        world, n_years = self.world, len(self.world.ladder)
        if world.students[0].priority:
            return world.ladder
        n_levels = {"year_only": n_years, "none": 1}.get(world.settings["priority"], 2 * n_years)
        return list(range(1, n_levels + 1))

    def ladders(self):
        """What `World.ladder` may be. Only students who want a course count toward it.

        One who can get nothing of value may or may not count as wanting one.
        """

        def rungs(students):
            return {rung for who in students for rung in who.priority.values() or [who.year]}

        sure = rungs(who for who in self.askers if max(self.schedules[who].values()) > 0)
        doubtful = sorted(rungs(self.world.students) - sure)
        extras = (extra for size in range(4) for extra in combinations(doubtful, size))
        return [sorted([*sure, *extra]) for extra in extras if sure or extra]

    def cost(self, student, sections):
        return sum(self.price(student, seat) for seat in seats_in(sections))

    def reserved_left(self, section):
        """The section's reserved seats that pins leave."""
        if not section.reserved:
            return 0
        seats, department = section.reserved
        pins = [who for who in self.world.students if section in who.pins]
        left = seats - sum(who.department == department for who in pins)
        return min(max(left, 0), self.offered[section.key])
