"""Are the seats right? Each check yields what is wrong, as a kind of fault and its place."""

from collections import Counter

from tests.random_terms.world import ROUNDING, courses_in, seats_in


def rules_are_obeyed(outcome):
    world = outcome.world
    for student in world.students:
        held, whole = outcome.held[student], [*student.pins, *outcome.held[student]]
        if outcome.pinned[student] != set(student.pins):
            yield "pins differ", student
        if student.ratings:
            for schedule in held, outcome.first[student]:
                if schedule not in outcome.schedules[student]:
                    yield "no such schedule", student, schedule
            continue
        has_all_parts = all(
            len(set(part) & held) == 1
            for version in {section.version for section in held}
            for part in world.parts(version)
        )
        may_take = all(
            world.admits(one, student) and not world.lacking(student, one, whole) for one in held
        )
        if not (has_all_parts and may_take and world.fits(student, whole)):
            yield "filled schedule breaks a rule", student, held
        if held and not world.settings["fill"] and not outcome.earlier:
            yield "filled unasked", student
    for seat, offered in outcome.offered.items():
        if outcome.taken[seat] > offered:
            yield "over capacity", seat
    for section in world.sections:
        is_pinned = any(section in student.pins for student in world.students)
        if 0 < outcome.taken[section.key] < section.minimum and not is_pinned:
            yield "runs under its minimum", section
        if section.key in outcome.cancelled and (is_pinned or not section.minimum):
            yield "cancelled with no minimum", section


def markets_are_equilibria(outcome):
    if not outcome.is_market:
        return
    for student in outcome.askers:
        first, budget = outcome.first[student], outcome.budget[student]
        for schedule in outcome.better(student, than=first):
            has_seats = all(map(outcome.has_seats, schedule))
            if has_seats and outcome.cost(student, schedule) < budget - 1e-9:
                yield "could afford better", student, schedule
                break
        if not outcome.earlier and outcome.cost(student, first) > budget + 1e-9:
            yield "over her budget", student
    for row in outcome.rows["allocation"]:
        if row.get("how", "market") == "market" and not outcome.earlier:
            cost = outcome.cost(outcome.student[row["student"]], [outcome.section[row["key"]]])
            if abs(row["price"] - cost) > 1e-9:
                yield "paid another price", row, cost
    if outcome.summary["exact"] and not outcome.earlier:
        taken = Counter(seats_in(one for who in outcome.askers for one in outcome.first[who]))
        for seat, row in outcome.prices.items():
            if row["cutoff_price"] > 0 and taken[seat] < outcome.offered[seat]:
                yield "priced, and not full", seat


def pmp_violates_no_priority(outcome):
    if outcome.mechanism != "pmp" or not outcome.summary["exact"] or outcome.earlier:
        return
    level = outcome.world.priority_in
    for student in outcome.askers:
        claims = {
            seat
            for seat, holders in outcome.holders.items()
            if student in holders
            or outcome.has_room(seat)
            or any(level(other, seat) < level(student, seat) for other in holders)
        }
        if any(claims.issuperset(seats_in(schedule)) for schedule in outcome.better(student)):
            yield "priority violated", student


def rsd_gives_each_the_best_that_is_left(outcome):
    if outcome.mechanism != "rsd":
        return
    for student, has_seat in turns(outcome):
        first = outcome.first[student]
        if not all(map(has_seat, first)):
            yield "no seat at her turn", student
        if any(all(map(has_seat, other)) for other in outcome.better(student, than=first)):
            yield "better was left at her turn", student


def turns(outcome):
    """Each student as RSD comes to her, with a test of whether a section has a seat for her."""
    reserved = {one.key: outcome.reserved_left(one) for one in outcome.world.sections}
    left = {seat: seats - reserved.get(seat, 0) for seat, seats in outcome.offered.items()}
    for student in sorted(outcome.askers, key=lambda who: (-who.year, -outcome.luck[who])):
        hers = {
            one.key
            for one in outcome.world.sections
            if reserved[one.key] and one.reserved[1] == student.department
        }
        open_to_her = hers | {seat for seat in left if left[seat] > 0}
        yield student, lambda section, seats=open_to_her: seats.issuperset(section.seats)
        for seat in seats_in(outcome.first[student]):
            (reserved if seat in hers else left)[seat] -= 1


def second_steps_harm_nobody(outcome):
    for student in outcome.askers:
        if outcome.first[student] in outcome.better(student):
            yield "worse off after the second step", student


def no_wanted_course_is_left_empty(outcome):
    """Where a mechanism promises it, nobody gains from a course that has room in all its seats."""
    offers_seats = outcome.is_market or outcome.mechanism in ("bidding", "utilitarian")
    if not offers_seats or outcome.earlier:
        return
    for student in outcome.askers:
        held = outcome.held[student]
        for schedule in outcome.better(student):
            new_seats = set(seats_in(schedule)) - set(seats_in(held))
            if len(courses_in(schedule - held)) <= 1 and all(map(outcome.has_room, new_seats)):
                yield "wanted seat left empty", student, schedule
                break


def fill_leaves_nothing_that_fits(outcome):
    world = outcome.world
    if not world.settings["fill"] or outcome.earlier:
        return
    for student in set(world.students) - set(outcome.askers):
        whole = [*student.pins, *outcome.held[student]]
        for course in set(world.courses) - courses_in(whole):
            for option in world.options(course):
                has_room = all(
                    outcome.taken[seat] < outcome.offered[seat] for seat in seats_in(option)
                )
                is_open = has_room and all(
                    world.admits(one, student)
                    and not world.lacking(student, one, whole)
                    and not one.reserved
                    for one in option
                )
                if is_open and world.fits(student, [*whole, *option]):
                    yield "could have been filled", student, option


def waiting_lists_are_right(outcome):
    """She waits only for a full section that would help her, and always if it needs no other."""
    world, waiting = outcome.world, {}
    for row in outcome.rows["waitlists"]:
        waiting.setdefault(outcome.section[row["key"]], []).append(outcome.student[row["student"]])
    for section in world.sections:
        listed = [student for student in waiting.get(section, []) if student.ratings]
        claims = [(world.priority(student, section), outcome.luck[student]) for student in listed]
        if claims != sorted(claims, reverse=True) and not outcome.earlier:
            yield "waiting list out of order", section
        for student in outcome.askers:
            held = outcome.held[student]
            with_it = [one - held for one in outcome.better(student) if section in one - held]
            new_seats = set(section.seats) - set(seats_in(held))
            is_full = outcome.has_seats(section) and not all(map(outcome.has_room, new_seats))
            if student in listed and not (with_it and (is_full or outcome.earlier)):
                yield "waits in vain", student, section
            if student not in listed and is_full and {section} in with_it:
                yield "not on the waiting list", student, section


def later_rounds_keep_their_promises(outcome):
    earlier = outcome.earlier
    if not earlier:
        return
    before = {(row["student"], row["key"]) for row in earlier.rows["allocation"]}
    now = {(row["student"], row["key"]) for row in outcome.rows["allocation"]}
    changes = {(row["student"], row["key"], row["change"]) for row in outcome.rows["changes"]}
    expected = {(*seat, "lost") for seat in before - now} | {
        (*seat, "gained") for seat in now - before
    }
    if changes != expected:
        yield "changes.csv is not the difference", changes ^ expected
    holders = Counter(
        seats_in(outcome.section[key] for name, key in before if name in outcome.student)
    )
    for student in outcome.askers:
        hers = {outcome.section[key] for name, key in before if name == student.name}
        safe = {
            one for one in hers if all(holders[seat] <= outcome.offered[seat] for seat in one.seats)
        }
        if any(schedule <= safe for schedule in outcome.better(student)):
            yield "worse off than if she had kept her seats", student
        schedules, held = outcome.schedules[student], outcome.held[student]
        could_stay = hers == safe != held and frozenset(hers) in schedules
        if could_stay and schedules[held] < schedules[frozenset(hers)] + ROUNDING:
            yield "moved for no gain", student
    for key in earlier.cancelled - outcome.cancelled:
        section = outcome.section[key]
        is_pinned = any(section in student.pins for student in outcome.world.students)
        if outcome.taken[key] and section.minimum >= earlier.section[key].minimum and not is_pinned:
            yield "cancelled section reopened", section


def keys_come_out_as_they_went_in(outcome):
    for row in outcome.rows["allocation"]:
        if row.get("section_id") != outcome.section[row["key"]].section_id:
            yield "wrong section_id", row


CHECKS = (
    keys_come_out_as_they_went_in,
    markets_are_equilibria,
    pmp_violates_no_priority,
    rsd_gives_each_the_best_that_is_left,
    second_steps_harm_nobody,
    no_wanted_course_is_left_empty,
    fill_leaves_nothing_that_fits,
    waiting_lists_are_right,
    later_rounds_keep_their_promises,
)
