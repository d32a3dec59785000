"""Is every sentence true? Each is matched to a pattern, whose claim is tested by brute force."""

import re
from itertools import product

from tests.random_terms.seat_checks import turns
from tests.random_terms.world import courses_in, seats_in

SHARES = "It shares its seats with other sections. "


class Told:
    """One row of `explanations.csv`. Each method says whether one kind of sentence is true."""

    def __init__(self, outcome, row):
        self.outcome, self.world = outcome, outcome.world
        self.student, self.section = outcome.student[row["student"]], outcome.section[row["key"]]
        self.course, self.held = self.section.course, outcome.held[self.student]
        self.whole = [*self.student.pins, *self.held]
        self.is_of_pool = row["detail"].startswith(SHARES)
        self.seat = self.section.seats[-1 if self.is_of_pool else 0]
        self.holders = outcome.holders[self.seat]
        better = outcome.better(self.student)
        self.better = [schedule for schedule in better if all(map(outcome.has_seats, schedule))]

    def _named(self, name):
        course, label = name.split(", section ")
        return self.outcome.section[course, label]

    def _options(self):
        """The ways to take the course that she accepts, that admit her, and that have seats."""
        return [
            option
            for version in self.world.told_together(self.section)
            for option in product(*self.world.accepted(self.student, version))
            if all(
                self.world.admits(one, self.student) and self.outcome.has_seats(one)
                for one in option
            )
        ]

    def would_take_it(self):
        return any(self.section in schedule - self.held for schedule in self.better)

    def no_exchange_helps(self):
        """No better schedule has, beside seats of hers, only this course and what it needs."""
        for schedule in self.better:
            new, needed = schedule - self.held, {self.course}
            for _ in new:
                needed.update(
                    *(
                        self.world.lacking(self.student, one, self.whole)
                        for one in new
                        if one.course in needed
                    )
                )
            is_in_question = self.section in new or self.course not in courses_in(self.held)
            is_in_question &= any(
                one.version in self.world.told_together(self.section) for one in new
            )
            if is_in_question and self.course in courses_in(new) and courses_in(new) <= needed:
                return False
        return True

    def cancelled(self):
        return self.section.key in self.outcome.cancelled

    def all_assigned(self):
        return self.outcome.offered[self.section.key] == 0 < self.section.capacity

    def pool_is_used_up(self):
        return bool(self.section.pool) and self.outcome.offered[self.section.seats[1]] == 0

    def no_seats(self):
        return self.section.capacity == 0

    def other_section(self, name):
        return (
            self._named(name) in self.held
            and name.startswith(self.course)
            and self.no_exchange_helps()
        )

    def clash(self, name):
        other = self._named(name)
        return (
            other in self.held
            and self.world.exclude(self.section, other)
            and self.no_exchange_helps()
        )

    def clash_with_pin(self, name):
        pin = self._named(name)
        return (
            pin in self.student.pins
            and self.world.exclude(self.section, pin)
            and self.no_exchange_helps()
        )

    def course_limit(self):
        return len(courses_in(self.whole)) >= self.student.max_courses and self.no_exchange_helps()

    def credit_limit(self):
        limit = self.student.max_credits
        options = [
            option
            for option in self._options()
            if not any(self.world.exclude(*pair) for pair in product(option, self.whole))
        ]
        is_over = all(self.world.credits([*self.whole, *option]) > limit for option in options)
        return bool(options) and is_over and self.no_exchange_helps()

    def _additions(self):
        """Her schedule with the course added, in each way that breaks no rule."""
        longer = (self.held.union(option) for option in self._options())
        return [schedule for schedule in longer if schedule in self.outcome.schedules[self.student]]

    def no_fit(self):
        return not self._additions() and self.no_exchange_helps()

    def lacks_a_part(self):
        return any(
            all(
                not self.world.admits(one, self.student)
                or any(self.world.exclude(one, pin) for pin in self.student.pins)
                for one in part
            )
            for part in self.world.accepted(self.student, self.section.version)
        )

    def substitute(self):
        pairs = (frozenset((self.course, other)) for other in courses_in(self.whole))
        is_against = any(self.student.adjustments.get(pair, 0) < 0 for pair in pairs)
        return is_against and self.no_exchange_helps()

    def _needs(self, course):
        """Whether she lacks the course, and this one needs it, directly or through others."""
        needed = {self.course}
        for _ in self.world.courses:
            sections = [one for one in self.world.sections if one.course in needed]
            needed.update(*(self.world.lacking(self.student, one, self.whole) for one in sections))
        return course in needed - {self.course}

    def corequisite_missed(self, course):
        both = {self.course, course}
        return self._needs(course) and any(both <= courses_in(one) for one in self.better)

    def corequisite_no_help(self, course):
        is_needed = course in self.world.lacking(self.student, self.section, self.whole)
        return is_needed and self.no_exchange_helps()

    def corequisite_out_of_reach(self, course):
        is_needed = course in self.world.lacking(self.student, self.section, self.whole)
        possible = (
            one
            for one in self.outcome.schedules[self.student]
            if all(map(self.outcome.has_seats, one))
        )
        can_have = any(course in courses_in(schedule) for schedule in possible)
        return is_needed and not can_have

    def corequisite_not_offered(self, course):
        lacks = course in self.world.lacking(self.student, self.section, self.whole)
        return lacks and course not in self.world.courses

    def prerequisites(self, lacking):
        """What she is told to complete is new to her, and any way to do it would admit her."""
        named, completed = set(re.findall(r"[A-Z]+ \d+", lacking)), self.student.completed
        ways = self.section.prerequisites
        return (
            not named & completed
            and not any(set(way) <= completed for way in ways)
            and all(set(way) <= completed | named for way in ways)
        )

    def years(self, years, hers):
        named = tuple(map(int, years.split(" or ")))
        return named == self.section.years and int(hers) == self.student.year not in named

    def departments(self, department, hers):
        return (
            department,
        ) == self.section.departments and hers == self.student.department != department

    def not_given(self):
        new_seats = [
            seat for seat in self.section.seats if self.student not in self.outcome.holders[seat]
        ]
        return self.would_take_it() and all(map(self.outcome.has_room, new_seats))

    def reserved(self):
        empty = self.outcome.offered[self.seat] - len(self.holders)
        _, department = self.section.reserved
        used = sum(holder.department == department for holder in self.holders)
        is_for_others = department != self.student.department
        return (
            self.would_take_it()
            and is_for_others
            and 0 < empty <= self.outcome.reserved_left(self.section) - used
        )

    def only_higher(self):
        cutoff = self.outcome.prices[self.seat]["cutoff_priority"]
        return self.would_take_it() and self._level(self.student) < cutoff

    def _level(self, student):
        return self.world.priority_in(student, self.seat)

    def went(self, how_many, why):
        seats = self.outcome.offered[self.seat]
        pinned = self.world.capacities()[self.seat] - seats
        expected = "Its one seat" if seats == 1 else f"All {seats} seats"
        if pinned:
            expected = "The seats that were not assigned beforehand"
        is_full = len(self.holders) == seats and self.student not in self.holders
        return how_many == expected and is_full and self.would_take_it() and self._went_so(why)

    def _went_so(self, why):
        outcome, student, holders = self.outcome, self.student, self.holders
        if why.startswith("to other students"):
            return True
        if why.startswith("before your turn, "):
            has_seat = next(test for whose, test in turns(outcome) if whose is student)
            turn = {who: (who.year, outcome.luck[who]) for who in (student, *holders)}
            has_changed = outcome.rows["second_step"]
            return all(turn[who] > turn[student] for who in holders) and (
                has_changed or not has_seat(self.section)
            )
        if "earlier round" in why:
            earlier = outcome.earlier
            before = [
                who
                for who in earlier.world.students
                if self.seat in seats_in([*who.pins, *earlier.held[who]])
            ]
            return {who.name for who in holders} <= {who.name for who in before}
        if outcome.earlier:
            return True  # holders have a priority of their own
        if why.startswith("to a higher priority"):
            last = min(holders, key=self._level)
            return self._level(last) > self._level(student) and self._describes(last, why)
        if (
            why.startswith("by priority, and among equals by lottery")
            and outcome.mechanism != "da_mtb"
        ):
            claim = {who: (self._level(who), outcome.luck[who]) for who in (student, *holders)}
            return all(claim[who] > claim[student] for who in holders)
        if why.startswith("by priority"):
            return all(self._level(who) >= self._level(student) for who in holders)
        return why.startswith(("before your turn came", "by place on the form"))

    def _describes(self, last, why):
        """Whether the words set the last holder against her truly."""
        if numbers := re.findall(r"priority (\d)", why):
            return list(map(int, numbers)) == [self._level(last), self._level(self.student)]
        if "you are not one of them" in why:
            sections = [one for one in self.world.sections if self.seat in one.seats]
            favoured = [
                any(self.world.favours(one, who) for one in sections)
                for who in (last, self.student)
            ]
            return favoured == [True, False]
        return list(map(int, re.findall(r"year (\d)", why))) == [last.year, self.student.year]

    def _numbers_are(self, cost, budget):
        """Whether the budget, and the cost if it is a number, are as the tables have them."""
        decimals = len(budget.split(".")[1])
        true_cost = self.outcome.cost(self.student, [self.section])
        is_cost = (
            self.outcome.earlier
            or not cost[0].isdigit()
            or abs(float(cost) - true_cost) <= 0.51 / 10**decimals
        )
        is_budget = abs(float(budget) - self.outcome.budget[self.student]) <= 0.51 / 10**decimals
        return (
            is_cost and is_budget and cost != budget and cost != "nothing" and self.would_take_it()
        )

    def above_budget(self, cost, budget):
        is_above = (
            self.outcome.cost(self.student, [self.section]) > self.outcome.budget[self.student]
        )
        return is_above and self._numbers_are(cost, budget)

    def just_above_budget(self, budget):
        return self.above_budget("just over", budget)

    def not_worth_it(self, cost, budget):
        is_affordable = any(
            self.outcome.cost(self.student, schedule) < self.outcome.budget[self.student] - 1e-9
            for schedule in self.better
        )
        return not is_affordable and self._numbers_are(cost, budget)


_COST = r"(?:It|With the seats that it shares, it) cost"
_BY_BUDGET = r"(?:Among .*, its|Its) seats went by budget, which the lottery sets\. " + _COST
_MUST = r"It must be taken with (\w+ \d+)"
SENTENCES = {
    "It was cancelled, because too few students would take it": Told.cancelled,
    "Its seats were all assigned beforehand": Told.all_assigned,
    "It shares its seats with other sections, and none were left to give out": Told.pool_is_used_up,
    "It has no seats for anyone": Told.no_seats,
    "You have (.*), and this one would not improve your schedule": Told.other_section,
    "It cannot be taken with (.*), and changing would not help you": Told.clash,
    "It cannot be taken with (.*), which was assigned to you": Told.clash_with_pin,
    "You have as many courses as you may, and no exchange would help you": Told.course_limit,
    "It would take you past your credit limit, and no exchange would help you": Told.credit_limit,
    "No set of its sections fits together, and into your schedule": Told.no_fit,
    "It has a part, such as a lab, with no section that you accept and can take": Told.lacks_a_part,
    "With your pair adjustments, it would not improve your schedule": Told.substitute,
    f"{_MUST}, which you did not get": Told.corequisite_missed,
    f"{_MUST}, and no exchange for the two would help you": Told.corequisite_no_help,
    f"{_MUST}, which you did not list or cannot take": Told.corequisite_out_of_reach,
    f"{_MUST}, which is not offered": Told.corequisite_not_offered,
    "You would first have to complete ([^.]*)": Told.prerequisites,
    r"It is only for students in year ([^.]*), and you are in year (\d)": Told.years,
    "It is only for students in ([A-Z]+), and you are in ([A-Z]+)": Told.departments,
    "It had a seat left, and the mechanism did not give it to you": Told.not_given,
    "The seats that were left are reserved for other students": Told.reserved,
    "It was open only to students with a higher priority than yours": Told.only_higher,
    "(Its one seat|All .+ seats|The seats that were not assigned beforehand) went (.*)": Told.went,
    rf"{_BY_BUDGET} ([\d.]+), and you had ([\d.]+)": Told.above_budget,
    rf"{_BY_BUDGET} just over the ([\d.]+) that you had": Told.just_above_budget,
    rf"{_COST} (.*) of your budget of ([\d.]+)\. .*courses that you value more": Told.not_worth_it,
}


def sentences_are_true(outcome):
    for row in outcome.rows["explanations"]:
        if not outcome.student[row["student"]].ratings:
            continue
        told, text = Told(outcome, row), row["detail"].removeprefix(SHARES)
        while text:
            matches = (
                (re.match(rf"{pattern}\.(?: |$)", text), test)
                for pattern, test in SENTENCES.items()
            )
            match, is_true = next((found for found in matches if found[0]), (None, None))
            if not match or not is_true(told, *match.groups()):
                yield (
                    f"false reason ({is_true and is_true.__name__})",
                    told.student,
                    told.section,
                    row["detail"],
                )
                break
            text = text[match.end() :]


def every_missed_course_has_one_reason(outcome):
    world = outcome.world
    for student in outcome.askers:
        rows = [row for row in outcome.rows["explanations"] if row["student"] == student.name]
        told = [world.told_together(outcome.section[row["key"]]) for row in rows]
        rated = [one for one in world.sections if (world.rating(student, one) or 0) > 0]
        listed = set(map(world.told_together, rated))
        held = courses_in([*student.pins, *outcome.held[student]])
        missed = {world.told_together(one) for one in rated if one.course not in held}
        if len(told) != len(set(told)) or not missed <= set(told) <= listed:
            yield "reasons missing or repeated", student, missed ^ set(told)


def changes_are_explained_truly(outcome):
    for row in outcome.rows["changes"]:
        student = outcome.student.get(row["student"])
        if student is None:
            is_true = row["reason"] == "left"
        else:
            is_true = not student.ratings or _is_true_of_change(outcome, student, row)
        if not is_true:
            yield f"false change ({row['reason']})", row["student"], row["key"]


def _is_true_of_change(outcome, student, row):
    world, section, held = outcome.world, outcome.section[row["key"]], outcome.held[student]
    earlier_rows = [
        one for one in outcome.earlier.rows["allocation"] if one["student"] == student.name
    ]
    before = {outcome.section[one["key"]] for one in earlier_rows}
    of_course = [one for one in before if one.course == section.course]
    accepted = [one for part in world.accepted(student, section.version) for one in part]
    schedules = outcome.schedules[student]
    if row["reason"] == "cancelled":
        return any(outcome.prices[one.key]["capacity"] == 0 for one in of_course)
    if row["reason"] in ("unassigned", "not_listed"):
        return any(one not in accepted for one in of_course)
    if row["reason"] == "not_eligible":
        return any(not world.admits(one, student) for one in of_course)
    if row["reason"] == "displaced":
        names = outcome.student.keys()
        earlier = [
            outcome.section[one["key"]]
            for one in outcome.earlier.rows["allocation"]
            if one["student"] in names
        ]
        return any(
            sum(seat in other.seats for other in earlier) > outcome.offered[seat]
            for one in of_course
            for seat in one.seats
        )
    if row["reason"] == "corequisite":
        return any(world.lacking(student, one, [*student.pins, *held]) for one in of_course)
    if row["reason"] == "exchanged":
        return bool(held - before)
    if row["reason"] == "no_longer_fits":
        return held.union(of_course) not in schedules
    if row["reason"] == "substitute":
        worths = [
            worth
            for other, worth in schedules.items()
            if held.union(of_course) <= other <= held | before
        ]
        return bool(worths) and min(worths) <= schedules[held] + 1e-5
    if row["reason"] == "assigned":
        return section in student.pins
    return row["reason"] == "better" and section in held


CHECKS = (sentences_are_true, every_missed_course_has_one_reason, changes_are_explained_truly)
