from dataclasses import replace

import numpy as np
from hypothesis import given
from scipy.sparse import csr_array
from scipy.sparse.csgraph import maximum_flow

from pmp_ray.standin import standin
from pmp_ray.tables.build.read_university import read_university
from pmp_ray.university.hall import adjusted_reserves, confined_students, seats_needed
from pmp_ray.university.university import Enrollments
from tests.helpers import write_tables
from tests.plain import markets


@given(markets(students=9))
def test_halls_conditions_agree_with_max_flow(plain):
    market = plain.market()
    enrolled = Enrollments(market.entries.student, market.entries.course)
    university = replace(
        standin("tiny")[0],
        courses=tuple(map(str, plain.courses)),
        reservations=market.reservations,
        enrollments=enrolled,
    )
    for course, confined in enumerate(confined_students(university)):
        own, students = (
            plain.own_reservations(course),
            [s for s in plain.students if course in plain.utility[s]],
        )
        seats = [reservation.seats for reservation in own]
        # Source 0, sink 1, the open seats 2, then the reservations, then the students.
        graph = np.zeros((3 + len(own) + len(students),) * 2, np.int32)
        graph[2 : 3 + len(own), 1] = [plain.capacity[course] - sum(seats), *seats]
        for node, student in enumerate(students, 3 + len(own)):
            graph[0, node], graph[node, 2 : 3 + len(own)] = (
                1,
                [1, *(plain.fits(student, r) for r in own)],
            )
        all_seated = maximum_flow(csr_array(graph), 0, 1).flow_value == len(students)
        assert (
            seats_needed(confined, np.array(seats, np.int32)) <= plain.capacity[course]
        ) == all_seated


def test_reserves_are_lowered_in_turn_from_the_most_senior(tmp_path):
    # Five first-years need 5 of 8 seats, and 3 + 3 are reserved: 3 go, from years 4, 2 and 4.
    tables = write_tables(
        tmp_path,
        students="student,year\n" + "".join(f"{n},1\n" for n in range(5)) + "s,2\nt,4\n",
        courses="course,capacity\nX,8\n",
        enrollments="student,course\n" + "".join(f"{n},X\n" for n in range(5)),
        reservations="course,seats,years\nX,3,2\nX,3,4\n",
    )
    university, *_ = read_university(tables)
    by_year = adjusted_reserves(university) @ university.reservations.admits_year
    assert by_year.tolist() == [0, 2, 1]
