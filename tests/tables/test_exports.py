"""Catalogues as student systems export them, and as spreadsheets then save them."""

from datetime import date, datetime

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from pmp_ray import allocate_term
from pmp_ray.tables.values.cells import Unreadable
from pmp_ray.tables.values.weeks import LAST_WEEK, weeks, weeks_in

ART = "student,course,rank\nS1,Art,1\n"
KEYED = "CRN,Subject,Number,Section,Seats,Term\n0101,ART,1,A,5,202710\n0102,ART,1,B,5,202710\n"


@pytest.mark.parametrize(
    "preferences",
    [
        "student,CRN,rank\nS1,0102,1\n",
        "student,section_id,rank\nS1,102.0,1\n",
        "student,course,Class Nbr,rank\nS1,ART 1,102,1\n",
        "student,1st choice\nS1,0102\n",
        "student,Rank [0102]\nS1,1\n",
    ],
)
def test_a_key_names_a_section_going_in_and_coming_out(read, preferences):
    seats = read.result(courses=KEYED, preferences=preferences).allocation
    assert seats.drop(columns="price").to_numpy().tolist() == [
        ["S1", "ART 1", "B", "0102", "202710"]
    ]


@pytest.mark.parametrize(
    "saved", ["10107", "10107.0", '"10,107"', "10 107", "10.107", "1.0107E+04"]
)
def test_a_key_is_the_same_however_it_is_saved(read, saved):
    courses = "CRN,course,capacity\n10106,Art,1\n10107,Art,1\n"
    preferences = f"student,CRN,rank\nS1,{saved},1\n"
    assert read.seats(courses=courses, preferences=preferences) == {"S1": "Art 10107"}
    assert "may have rounded it" in read.refusal(courses=courses.replace("10107", "1.01E+04"))


def test_a_key_pins_a_seat_and_a_wrong_one_is_refused(read):
    tables = {"courses": KEYED, "preferences": "student,course,rank\nS2,ART 1,1\n"}
    assert read.seats(**tables, assigned="student,CRN\nS1,0102\n")["S1"] == "ART 1 B"
    (line,) = read.refusal(**tables, assigned="student,CRN\nS1,0999\n").splitlines()
    assert 'row 2: section_id "0999" is not in courses.csv' in line
    disagreeing = "student,course,section,CRN\nS1,ART 1,A,0102\n"
    assert "is ART 1, section B, and the row names" in read.refusal(**tables, assigned=disagreeing)


def test_keys_in_the_preferences_alone_are_refused_with_the_column_to_name(read):
    tables = {"courses": KEYED.replace("CRN", "Nr"), "preferences": "student,CRN,rank\nS1,0102,1\n"}
    (remedy,) = read.remedies(**tables)
    assert read.seats(remedy.replace("HEADER", "Nr"), **tables) == {"S1": "ART 1 B"}


def test_a_section_id_that_every_course_repeats_is_a_sections_name(read):
    courses = "course,Section ID,capacity\nArt,01,0\nArt,02,1\nBand,01,1\n"
    preferences = "student,course,Section ID,rank\nS1,Art,02,1\nS1,Band,01,2\n"
    seats = read.result(courses=courses, preferences=preferences).allocation
    assert list(seats) == ["student", "course", "section", "price"]
    assert seats["section"].tolist() == ["02", "01"]


def test_the_rows_of_one_key_are_one_section_whatever_their_kinds(read):
    rows = ["1,01,LEC,1,M", "1,01,LAB,1,T", "2,02,LAB,1,W", "2,02,LEC,1,R"]
    courses = "course,CRN,section,component,capacity,meetings\n"
    courses += "".join(f"Art,{row} 9:00-10:00\n" for row in rows) + "Band,3,01,LEC,1,T 9:00-10:00\n"
    assert read.seats(courses=courses) == {"S1": "Art 02, Band 01"}


@pytest.mark.parametrize(
    ("first", "second", "any_"), [("1", "1.0", ""), ("a", " A", ""), ("01", "1", "9999")]
)
def test_a_link_group_is_the_same_however_it_is_saved(read, first, second, any_):
    rows = [f"A,LEC,1,{first}", f"L,LAB,1,{second}", "B,LEC,0,2", "M,LAB,1,2", f"D,DIS,1,{any_}"]
    courses = "course,section,component,capacity,Associated Class\n"
    courses += "".join(f"Art,{row}\n" for row in rows)
    assert read.seats(courses=courses, preferences=ART) == {"S1": "Art A, Art D, Art L"}


def test_a_section_that_nothing_can_complete_is_named(read):
    courses = "course,section,component,capacity,status\nArt,A,LEC,1,Open\nArt,L,LAB,1,canceled\n"
    (warning,) = read(courses=courses, preferences=ART).reading.warnings
    assert "nobody can get Art, section A" in warning


FORMATS = (
    "course,section,component,format,capacity,credits\n"
    "Art,A,LEC,day,4,3\nArt,L,LAB,Day,6,1\nArt,S,STU,studio,2,4\nBand,A,LEC,,9,3\n"
)


def test_a_course_with_formats_is_one_course_for_pins_reservations_and_requirements(read):
    tables = {
        "students": "student,department\nS1,ART\nS2,ART\n",
        "courses": FORMATS,
        "preferences": "student,course,section,rank,required\nS1,Art,S,1,\nS2,Art,,1,yes\n",
        "assigned": "student,course\nS1,Art\n",
        "reservations": "course,seats,departments\nArt,3,ART\n",
    }
    # The day format seats 4 and the studio 2, so they have 2 and 1 of the 3 reserved seats.
    assert read(**tables).term.reservations.per_course().tolist() == [2, 2, 1, 0]
    result = read.result(**tables)
    assert read.seats(**tables)["S1"] == "Art S"
    assert (result.summary["students_lacking_a_required_course"], len(result.explanations)) == (
        0,
        0,
    )
    both = "student,course,section\nS1,Art,S\nS1,Art,A\n"
    assert "is of another format than" in read.refusal(**tables | {"assigned": both})


def test_a_corequisite_with_formats_of_several_parts_is_refused(read):
    courses = FORMATS.replace("credits", "corequisites").replace(",3\n", ",\n", 1)
    courses = courses.replace(",1\n", ",\n").replace(",4\n", ",\n").replace(",3\n", ",Art\n")
    assert 'corequisites has "Art", whose formats' in read.refusal(courses=courses)


def test_a_cancelled_section_needs_no_capacity_and_its_reservations_lapse(read):
    tables = {
        "courses": "course,capacity,Class Status\nArt,,Cancelled Section\nBand,1,ACTIVE\n",
        "reservations": "course,seats\nArt,3\n",
    }
    assert read.seats(**tables) == {"S1": "Band"}


@pytest.mark.parametrize(
    ("cell", "expected"),
    [
        *(
            (cell, "1, 3, 5")
            for cell in ("1,3,5", "1; 3; 5", " 1 3  5", "1/3/5", "Weeks 1-5 (odd)")
        ),
        *((cell, "1-6") for cell in ("1-6", "1 – 6", "wk 1 to 6", "W1-W6", "6-Jan", "Jan-06")),
        *(
            (cell, "1-6")
            for cell in (date(2027, 1, 6), datetime(2027, 6, 1), "2027-01-06 00:00:00")
        ),
        *((cell, "1-6") for cell in ("1/6/2027", "06.01.2027")),
        *((cell, "1, 3") for cell in (1.3, "1.3", "1,3", "1 & 3")),
        *((cell, "7") for cell in (7, 7.0, "7.0")),
        *(("ODD", "odd"), ("Even weeks", "even"), ("Weekly", "every"), ("every week", "every")),
    ],
)
def test_weeks_read_the_same_however_they_are_saved(cell, expected):
    assert weeks(cell) == expected


@pytest.mark.parametrize(
    "cell",
    ["135", "6-1", "1.1", "A", "biweekly", "every 2 weeks", "1-5 odd, 8-9", date(2014, 2, 1)],
)
def test_weeks_that_could_mean_several_things_are_refused(cell):
    with pytest.raises(Unreadable):
        weeks(cell)


@given(st.sets(st.integers(1, LAST_WEEK), min_size=1))
def test_any_weeks_are_stored_in_a_form_that_reads_back(numbers):
    stored = weeks(",".join(map(str, sorted(numbers))))
    assert weeks_in(stored) == sum(2**number for number in numbers)


@pytest.mark.parametrize(
    ("header", "art", "band", "clashes"),
    [
        ("meetings,weeks", "M 9:00-10:00,odd", "M 9:00-10:00,even", False),
        ("meetings,weeks", "M 9:00-10:00,odd", "M 9:00-10:00,", True),
        ("meetings,weeks", "M 9:00-10:00,1-6", "M 9:00-10:00,6-12", True),
        ("meetings", "08/28/2027-12/15/2027 Fri 13:00-15:00", "F 14:00-15:00", True),
        ("meetings", "8/28/27-10/15/27 Fri 13:00-15:00", "F 2-3pm 10/18/27 - 12/15/27", False),
        ("meetings", "['MR 1100am-1215pm DSB']", "Donnerstag 12:00-13:00 Uhr", True),
        ("Lunes,Martes", "07:00-09:00,", "08:00-10:00,08:00-10:00", True),
        ("Jour,Heure", "Lundi et Mardi,9h-11h", "mercredi,9h-11h", False),
        ("slot,weeks", "A,1-6", "A,7-12", False),
        ("meetings", '"FI,2027-06-09,8:00 - 10:59"', "Exam: 9 Jun 2027 10:00-12:00", True),
        ("meetings", "Wed 09.06.2027 8:00-10:59", "2027-06-16 8:00-10:59", False),
        ("meetings", "6/16/2027 8:00-10:59", "M 9:00-10:00; 2027-06-16 8:00-10:59", True),
        ("meetings", "2027-06-09 8:00-10:59", "W 9:00-10:00", False),
        ("days,time", "2027-06-09,8:00-10:59", "2027-06-09 00:00:00,9:00-10:00", True),
        (
            "meetings,start_date,end_date",
            "2027-03-10 8:00-10:59,,",
            "W 9-10,2027-01-11,2027-05-07",
            True,
        ),
        (
            "meetings,start_date,end_date",
            "2027-06-09 8:00-10:59,,",
            "W 9-10,2027-01-11,2027-05-07",
            False,
        ),
    ],
)
def test_weeks_and_dates_decide_clashes(read, header, art, band, clashes):
    courses = f"course,capacity,{header}\nArt,5,{art}\nBand,5,{band}\n"
    assert read.seats(courses=courses) == {"S1": "Art" if clashes else "Art, Band"}


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("meetings", '"Mondays from 11 Jan 2027, 9:00-10:00"'),
        ("meetings", "2027-01-11 9:00-10:00 MWF"),
        ("meetings", "MW 2027-01-11 9:00-10:00"),
        ("days,time", '"6/14/2027, 6/21/2027",9:00-10:00'),
        ("days,time", "2027-06-09; MW,9:00-10:00"),
    ],
)
def test_a_date_beside_further_days_is_not_read_as_that_date_alone(read, header, cells):
    assert "row 2: " in read.refusal(
        courses=f"course,capacity,{header}\nArt,5,{cells}\n", preferences=ART
    )


@pytest.mark.parametrize("second_row", [",,,,", "Art,11,,,", "Art,11,01,1,Online", "Art,,01,,"])
def test_a_sections_second_row_adds_a_meeting_and_no_seat(read, second_row):
    courses = "course,CRN,section,capacity,Format,meetings\nArt,11,01,1,Campus,M 9:00-10:00\n"
    courses += f"{second_row},T 9:00-10:00\nBand,12,01,2,Campus,T 9:00-10:00\n"
    preferences = "student,1st,2nd\nS1,Art,Band\nS2,Art,Band\n"
    assert sorted(read.seats(courses=courses, preferences=preferences).values()) == [
        "Art 01",
        "Band 01",
    ]


@pytest.mark.parametrize(
    "rows",
    [
        "Art,11,1,,M 9:00-10:00\nArt,,1,,M 9:00-10:00",
        "Art,11,1,,M 9:00-10:00\nArt,11,1,X,T 9:00-10:00",
    ],
)
def test_a_second_row_that_may_be_more_seats_or_a_cancellation_is_refused(read, rows):
    courses = f"course,CRN,capacity,status,meetings\n{rows}\n"
    assert "is also in row 2" in read.refusal(courses=courses, preferences=ART)


def test_a_later_round_follows_a_section_by_its_key_and_drops_a_key_that_is_gone():
    students = pd.DataFrame({"student": ["junior", "senior"], "year": [1, 4]})
    courses = pd.DataFrame({"course": ["Art", "Band"], "CRN": [11, 20], "capacity": 1})
    wishes = pd.DataFrame(
        {"student": ["junior", "senior", "senior"], "CRN": [11, 20, 11], "rank": [1, 1, 2]}
    )
    first = allocate_term(students, courses, wishes[:2])
    courses = pd.DataFrame({"course": "Art", "CRN": [11, 12], "capacity": 1})
    later = allocate_term(students, courses, wishes, keep=first)
    assert later.allocation[["student", "section_id"]].to_numpy().tolist() == [["junior", "11"]]


def test_an_exams_date_that_could_be_two_days_is_asked_about(read):
    courses = "course,capacity,meetings\nArt,1,06/09/2027 8:00-9:00\nBand,1,2027-06-09 8:00-9:00\n"
    day_first, month_first = read.remedies(courses=courses)
    assert read.seats(day_first, courses=courses) == {"S1": "Art, Band"}
    assert read.seats(month_first, courses=courses) == {"S1": "Art"}


@pytest.mark.parametrize(
    ("times", "is_named"),
    [("7:30AM-9:15PM", True), ("1:00AM-2:15AM", True), ("9:00-9:05", True), ("9:00-17:00", False)],
)
def test_a_class_of_implausible_length_is_named(read, times, is_named):
    courses = f"course,capacity,meetings\nArt,1,M {times}\nBand,1,T 9:00-10:00\n"
    warnings = read(courses=courses).reading.warnings
    assert ["Art in row 2 meets for" in warning for warning in warnings] == [True] * is_named


def test_an_unread_column_is_shown_with_its_values_which_no_folder_keeps(read, caplog):
    tables = {
        "courses": "course,capacity,Dozent,Blank\nArt,1,Private A,\nBand,1,Private B,\n",
        "preferences": "student,1st choice,Why\nS1,Art,Private C\n",
    }
    reading = read(**tables).reading
    assert reading.cautions() == ['2 columns were not read: "Dozent", "Why".']
    assert all(f'"Private {letter}"' in caplog.text for letter in "ABC")
    assert "Private" not in str(reading.to_json())


def test_the_library_takes_values_choices_and_bad_rows():
    students = pd.DataFrame({"student": ["a", "b", "c"], "year": ["Graduate", 4, 1]})
    courses = pd.DataFrame({"course": ["Art", "Band"], "capacity": 1})
    form = pd.DataFrame({"student": ["a", "b", "c"], "x, y": ["Kunst", "Art", "?"], "z": "Band"})
    result = allocate_term(
        students,
        courses,
        form,
        max_courses=1,
        columns={"preferences": {"choices": ["x, y", "z"]}},
        values={"students": {"year": {"Graduate": 5}}, "preferences": {"course": {"Kunst": "Art"}}},
        bad_rows="set_aside",
    )
    assert result.allocation[["student", "course"]].to_numpy().tolist() == [
        ["a", "Art"],
        ["b", "Band"],
    ]
    assert result.set_aside[["row", "student"]].to_numpy().tolist() == [[3, "c"]]
