"""Slow, obvious versions of the mechanisms and measures, from the paper's definitions."""

import itertools
from fractions import Fraction
from functools import partial


def _pools(plain):
    left = {reservation: reservation.seats for reservation in plain.reservations}
    for course in plain.courses:
        left[course] = plain.capacity[course] - sum(r.seats for r in plain.own_reservations(course))
    return left


def _pool(plain, left, student, course):
    pools = [r for r in plain.own_reservations(course) if plain.fits(student, r)] + [course]
    return next((pool for pool in pools if left[pool] > 0), None)


def serial_dictatorship(plain, number):
    left, result = _pools(plain), [None] * len(number)
    for student in sorted(plain.students, key=lambda s: (plain.year[s], number[s]), reverse=True):
        pool = {course: _pool(plain, left, student, course) for course in plain.courses}
        result[student] = plain.best(student, [c for c in pool if pool[c] is not None])
        for course in result[student]:
            left[pool[course]] -= 1
    return result


def course_choice(plain, course, applicants, luck, reserves):
    ranked = sorted(
        applicants, key=lambda s: (plain.level(s, course), luck[s, course]), reverse=True
    )
    chosen = []
    for reservation in plain.own_reservations(course) if reserves else []:
        eligible = [s for s in ranked if s not in chosen and plain.fits(s, reservation)]
        chosen += eligible[: reservation.seats]
    return chosen + [s for s in ranked if s not in chosen][: plain.capacity[course] - len(chosen)]


def deferred_acceptance(plain, luck, reserves):
    """In rounds: all apply to their best courses among those that have not rejected them."""
    still_open = [set(plain.courses) for _ in plain.students]
    while True:
        applied = [plain.best(student, still_open[student]) for student in plain.students]
        rejections = []
        for course in plain.courses:
            applicants = [student for student in plain.students if course in applied[student]]
            chosen = course_choice(plain, course, applicants, luck, reserves)
            rejections += [(student, course) for student in applicants if student not in chosen]
        if not rejections:
            return applied
        for student, course in rejections:
            still_open[student].remove(course)


def probabilistic_serial(plain):
    """In exact fractions, choosing every student's course afresh after each event."""
    left, eaten = _pools(plain), [{} for _ in plain.students]
    for year in sorted(set(plain.year), reverse=True):
        while True:
            eating = {}
            for student in plain.students:
                if (
                    plain.year[student] == year
                    and sum(eaten[student].values()) < plain.limit[student]
                ):
                    for course in sorted(plain.utility[student], key=plain.utility[student].get)[
                        ::-1
                    ]:
                        pool = _pool(plain, left, student, course)
                        if pool is not None and eaten[student].get(course, 0) < 1:
                            eating[student] = course, pool
                            break
            if not eating:
                break
            pools = [pool for _, pool in eating.values()]
            step = min(
                *(Fraction(left[pool]) / pools.count(pool) for pool in pools),
                *(1 - eaten[s].get(course, 0) for s, (course, _) in eating.items()),
                *(plain.limit[s] - sum(eaten[s].values()) for s in eating),
            )
            for student, (course, pool) in eating.items():
                eaten[student][course] = eaten[student].get(course, 0) + step
                left[pool] -= step
    return eaten


def outranks(plain, student, other, courses=None):
    courses = plain.courses if courses is None else courses
    return all(plain.level(student, c) >= plain.level(other, c) for c in courses)


def envy_degrees(plain, schedules, in_held_courses=False):
    """By Definition 3, or with `in_held_courses` by the footnote to Theorem 4."""

    def is_compared(student, other):
        return outranks(plain, student, other, schedules[other] if in_held_courses else None)

    def degree(student, theirs):
        own = plain.value(student, schedules[student])
        for size in range(len(theirs) + 1):
            for removed in itertools.combinations(theirs, size):
                if plain.value(student, plain.best(student, theirs - set(removed))) <= own + 1e-9:
                    return size
        return len(theirs)

    return [
        max(degree(s, schedules[other]) for other in plain.students if is_compared(s, other))
        for s in plain.students
    ]


def expected_value(plain, student, shares):
    """The best of these shares that fit within her limit."""
    value, room = 0, plain.limit[student]
    for course in sorted(shares, key=lambda c: -plain.utility[student].get(c, 0)):
        value += min(shares[course], room) * plain.utility[student].get(course, 0)
        room -= min(shares[course], room)
    return value


def violations(plain, schedules):
    """The students who would gain from a seat that someone of lower priority holds."""

    def has_one(student):
        own = schedules[student]
        lower = {
            course
            for other in plain.students
            for course in schedules[other] - own
            if plain.level(student, course) > plain.level(other, course)
        }
        taken = [sum(course in seats for seats in schedules) for course in plain.courses]
        within_reach = own | lower | {c for c in plain.courses if taken[c] < plain.capacity[c]}
        return any(
            plain.value(student, schedule) > plain.value(student, own) + 1e-9
            and schedule & lower
            and plain.count_courses(schedule - own) <= 1
            for schedule in plain.schedules(student, within_reach)
        )

    return set(filter(has_one, plain.students))


def prices(plain, student, pricing, parameter):
    """From sections 3 and D.2."""
    k = max([*plain.limit, 1])
    unaffordable = 1 + (1 / (k - 1) if k > 1 else 0.25) + 0.001
    top = plain.n_levels
    rule = {
        "cutoff": lambda t, r: max(t - (r - 1) * unaffordable, 0),
        "single": lambda t, r: t,
        "discount": lambda t, r: t * (1 - (r - 1) / top),
    }[pricing]
    return [rule(parameter[course], plain.level(student, course)) for course in plain.courses]


def clearing_error(plain, schedules, parameter):
    excess = [sum(c in own for own in schedules) - plain.capacity[c] for c in plain.courses]
    return (
        sum((z if t > 0 else max(z, 0)) ** 2 for z, t in zip(excess, parameter, strict=True)) ** 0.5
    )


def seniority_draft(plain, number):
    left, result = _pools(plain), [frozenset()] * len(number)
    for turn in range(max(plain.limit)):
        by_luck = sorted(plain.students, key=lambda s: number[s], reverse=turn % 2 == 0)
        for student in sorted(by_luck, key=lambda s: -plain.year[s]):
            own = result[student]
            pool = {course: _pool(plain, left, student, course) for course in plain.courses}
            among = own | {course for course in pool if pool[course] is not None}
            one_more = [
                schedule
                for schedule in plain.schedules(student, among)
                if own <= schedule and plain.count_courses(schedule - own) <= 1
            ]
            result[student] = max(one_more, key=lambda schedule: plain.value(student, schedule))
            for course in result[student] - own:
                left[pool[course]] -= 1
    return result


def bidding(plain, claim):
    """`claim` has each pair's (priority, bid, luck). Course by course, the lowest are shut out."""

    def wanted():
        return [
            plain.best(s, [c for c in plain.courses if (s, c) in claim]) for s in plain.students
        ]

    def is_crowded(course):
        return sum(course in own for own in wanted()) > plain.capacity[course]

    while any(map(is_crowded, plain.courses)):
        for course in plain.courses:
            while is_crowded(course):
                del claim[min((pair for pair in claim if pair[1] == course), key=claim.get)]
    return wanted()


def boston(plain, number, lists=None):
    """`lists` has each student's first parts in the order that she asks; by default, sincerely."""

    def worth(student, course):
        later = {}
        for other in plain.utility[student]:
            if family[other] == family[course] and part[other] > 0:
                later[part[other]] = max(later.get(part[other], 0), alone(student, other))
        return alone(student, course) + sum(later.values())

    def alone(student, course):
        return plain.value(student, [course])

    family = getattr(plain, "family", None) or list(plain.courses)
    part = getattr(plain, "part", None) or [0] * len(plain.capacity)
    lists = lists or [
        sorted((c for c in plain.utility[s] if part[c] == 0), key=lambda c, s=s: -worth(s, c))
        for s in plain.students
    ]

    def course_of(student, section):
        """Sections with one number share a round, if they are neighbours on her list."""
        siblings = [other for other in lists[student] if family[other] == family[section]]
        has_one_level = len({plain.level(student, other) for other in siblings}) == 1
        return family[section] if has_one_level else -1 - section

    rounds = [
        [list(group) for _, group in itertools.groupby(lists[s], partial(course_of, s))]
        for s in plain.students
    ]
    left, result = list(plain.capacity), [frozenset()] * len(number)
    for turn in plain.courses:
        asking = [(s, c) for s in plain.students for run in rounds[s][turn:][:1] for c in run]
        for student, asked in sorted(asking, key=lambda p: (-plain.level(*p), -number[p[0]])):
            before = result[student]
            among = before | {course for course in plain.courses if left[course]}
            with_it = [
                schedule
                for schedule in plain.schedules(student, among)
                if before < schedule and asked in schedule - before
                if plain.count_courses(schedule - before) == 1
            ]
            result[student] = max([before, *with_it], key=lambda s: plain.value(student, s))
            for course in result[student] - before:
                left[course] -= 1
    return result


def bids_in_one_list(plain, bid):
    """The rule of Michigan's business school: all bids in one list, the highest first."""
    left, result = list(plain.capacity), [frozenset()] * len(plain.limit)
    for student, course in sorted(bid, key=bid.get, reverse=True):
        if left[course] and len(result[student]) < plain.limit[student]:
            result[student] |= {course}
            left[course] -= 1
    return result


def greatest_total(plain, value):
    """By dynamic programming over the seats that are left. `value` is of a student's schedule."""
    best = {tuple(plain.capacity): 0.0}
    for student in plain.students:
        after = {}
        for schedule in plain.schedules(student):
            worth = value(student, schedule)
            for left, total in best.items():
                if all(left[course] for course in schedule):
                    rest = tuple(seats - (course in schedule) for course, seats in enumerate(left))
                    after[rest] = max(after.get(rest, total + worth), total + worth)
        best = after
    return max(best.values())
