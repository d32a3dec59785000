"""Files as people save them give the same term as clean ones, or a message that says why not."""

import datetime
import time

import openpyxl
import pandas as pd
import pytest

from pmp_ray import InputError
from pmp_ray.tables import schema
from pmp_ray.tables.build.read_term import read_term
from pmp_ray.tables.build.read_university import read_university
from pmp_ray.tables.schema import ReadOptions
from pmp_ray.tables.values.cells import Unreadable
from pmp_ray.tables.values.meetings import DAY, meetings
from tests.helpers import write_tables

CLEAN = {
    "students": "student,year,department\n007,4,Économie\n12,1,Maths\n",
    "courses": "course,capacity,credits\nNA,1200,1.5\n101,2,3\n",
    "preferences": "student,course,utility\n007,NA,2.5\n007,101,1\n12,101,3\n",
}


@pytest.fixture
def term(tmp_path):
    def read(options=None, **tables):
        return read_term(write_tables(tmp_path, **{**CLEAN, **tables}), options)[0]

    return read


def test_identifiers_stay_text(term):
    read = term()
    assert (read.students, read.offerings) == (("007", "12"), (("101", None), ("NA", None)))
    assert (read.capacity.tolist(), read.years, read.utility.tolist()) == (
        [2, 1200],
        (1, 4),
        [1, 2.5, 3],
    )


@pytest.mark.parametrize(
    ("table", "saved"),
    [
        *(
            ("students", CLEAN["students"].encode(own))
            for own in ("utf-8-sig", "utf-16", "utf-16-be", "cp1252")
        ),
        (
            "students",
            'Roster, spring\r\n\r\n Student ID ,YEAR,Dept\r\n ="007" , Senior '
            ",Économie\r\n,,\r\n12,1st,Maths\r\n",
        ),
        ("students", "year\tnote\tstudent\tdepartment\n1.0\tx\t12\tMaths\nYear 4\t\t007\tÉconomie"),
        ("courses", "sep=;\nCourse;Enrl Capacity;Credits\nNA;1.200;1,5\n101;2;3\n"),
        ("courses", 'course,capacity,credits\nNA,"1,200",1.5\n101,2.0,3\n'),
        ("preferences", "student;course;utility\n12.0;101.0;3\n007;na;2,5\n007;101;1\n"),
        ("preferences", "student,course,utility\n１２,101.,3\n007,ＮＡ,2.5\n007,101,1\n"),
    ],
)
def test_a_file_as_people_save_it_gives_the_same_term(term, table, saved):
    assert term(**{table: saved}).fingerprint() == term().fingerprint()


def test_workbooks_parquet_and_dataframes_give_the_same_term(term, tmp_path):
    expected = term().fingerprint()
    frames = {
        name: pd.read_csv(tmp_path / f"{name}.csv", dtype={"student": str}, keep_default_na=False)
        for name in CLEAN
    }
    (tmp_path / "parquet").mkdir()
    book = openpyxl.Workbook()
    for name, frame in frames.items():
        frame.to_parquet(tmp_path / f"parquet/{name}.parquet")
        sheet = book.create_sheet(name.title())
        for row in ["A title"], list(frame), *frame.to_numpy().tolist():
            sheet.append(row)
    book["Students"]["A3"], book["Students"]["A3"].number_format = 7, "000"
    book.save(tmp_path / "all.xlsx")
    for source in frames, tmp_path / "parquet", tmp_path / "all.xlsx":
        assert read_term(source)[0].fingerprint() == expected


def test_a_code_page_is_never_guessed_in_silence(term, caplog):
    polish = "student\n007\n12\nŁucja\n".encode("cp1250")
    term(students=polish)
    assert "encoding=" in caplog.text
    assert "Łucja" in term(ReadOptions(encoding="cp1250"), students=polish).students


def test_the_config_maps_other_headers(term):
    renamed = CLEAN["courses"].replace("capacity", "Plätze")
    with pytest.raises(InputError, match=r"\+columns.courses.capacity=HEADER"):
        term(courses=renamed)
    assert term(
        ReadOptions({"courses": {"capacity": "Plätze"}}), courses=renamed
    ).capacity.tolist() == [2, 1200]


def test_all_problems_come_at_once_with_file_row_and_column(term):
    with pytest.raises(InputError) as raised:
        term(
            students="student,year\n007,4\n007,3\n12,2029\n",
            courses="course,capacity\nNA,twenty\n101,2\nECON 101,-1\n",
            preferences="student,course,utility\n7,101,1\n12,ECON 1O1,1\n12,101,\n",
            reservations="course,seats,departments\n101,2,All\n101,1,Law\n",
        )
    for expected in [
        "students.csv, row 3: this student repeats row 2",
        'students.csv, row 4: year is "2029"',
        'courses.csv, row 2: capacity is "twenty"; expected a whole number, 0 or more.',
        'courses.csv, row 4: capacity is "-1"',
        'preferences.csv, row 2: student "7" is not in students.csv. Did you mean "007"?',
        'preferences.csv, row 3: course "ECON 1O1" is not in courses.csv. Did you mean "ECON 101"?',
        "preferences.csv, row 4: utility is blank",
        'reservations.csv, row 3: department "Law"',
        "beyond its capacity of 2",
    ]:
        assert expected in str(raised.value)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"courses": "course;capacity\nNA;1.200\n101;2\n"}, "decimal=point or decimal=comma"),
        ({"courses": 'course,capacity\n"NA,1\n101,2\n'}, "never closed"),
        ({"courses": "course,capacity\nNA,1,200\n101,2\n"}, "more cells than the header"),
        ({"courses": "course,capacity\nNA,1\n101,2\nTotal,3\n"}, "row of totals"),
        ({"courses": ""}, "no column for course"),
        ({"courses": "course,capacity\n"}, "no rows"),
        ({"courses": b"\x81\x8d\x00\x01"}, "courses.csv"),
        (
            {
                "students": "student,max_credits\n007,5\n12,\n",
                "courses": "course,capacity\nNA,1\n101,1\n",
            },
            "credits is blank",
        ),
    ],
)
def test_what_is_ambiguous_or_broken_is_named(term, tables, message):
    with pytest.raises(InputError, match=message):
        term(**tables)


def test_a_table_past_the_limit_is_refused(term, monkeypatch):
    monkeypatch.setitem(schema.MOST_ROWS, "students", 1)
    with pytest.raises(InputError, match="more than 1 rows"):
        term()


def test_ranks_become_points_and_a_named_section_beats_the_course(term):
    read = term(
        courses="course,section,capacity\nA,01,1\nA,02,1\nB,01,1\n",
        preferences="student,course,section,rank\n12,A,,5\n12,A,02,1\n12,B,,5\n",
    )
    assert read.utility.tolist() == [1, 2, 1]


def registration(tmp_path, *times, **options):
    students = "student,registration_time\n" + "".join(
        f'{n},"{own}"\n' for n, own in enumerate(times)
    )
    tables = write_tables(
        tmp_path,
        students=students,
        courses="course,capacity\nA,1\n",
        enrollments="student,course\n0,A\n",
    )
    return read_university(tables, ReadOptions(**options))[0].registration_rank.tolist()


def test_dates_in_their_usual_spellings(tmp_path):
    times = (
        "2026-04-03T09:00:00Z",
        "4/2/2026 1:30 PM",
        "April 2, 2026 9:00",
        "4/13/26",
        "1 Apr 2026",
    )
    assert registration(tmp_path, *times) == [4, 3, 2, 5, 1]
    assert registration(tmp_path, "02.05.2026", "03.04.2026") == [2, 1]


@pytest.mark.parametrize("machine", ["UTC", "America/New_York", "Asia/Tokyo"])
def test_times_in_several_zones_sort_the_same_on_every_machine(tmp_path, monkeypatch, machine):
    # In UTC: 13:00, 12:00, 14:30, 11:00, 14:00, 12:30, 15:00 and 10:00.
    times = (
        "Mon Apr 13 2026 09:00:00 GMT-0400 (Eastern Daylight Time)",
        "2026-04-13T12:00:00Z",
        "4/13/2026 10:30 AM EDT",
        "2026-04-13 20:00 JST",
        "2026/04/13 7:00:00 AM GMT-7",
        "13 Apr 2026 18:00 UTC+05:30",
        "2026-04-13 17:00 Europe/Paris",
        "April 13, 2026 12:00 +0200",
    )
    with monkeypatch.context() as patch:
        patch.setenv("TZ", machine)
        time.tzset()
        found = registration(tmp_path, *times)
    time.tzset()
    assert found == [5, 3, 7, 2, 6, 4, 8, 1]


@pytest.mark.parametrize("doubtful", ["2026-04-13 11:00", "2026-04-13 11:00 IST"])
def test_an_unknown_zone_needs_an_answer_only_where_the_order_depends_on_it(tmp_path, doubtful):
    assert registration(tmp_path, doubtful, doubtful.replace("11:", "10:")) == [2, 1]
    assert registration(tmp_path, doubtful, "2026-04-11T12:00Z") == [2, 1]
    with pytest.raises(InputError, match=r"row 2: .* time zone is missing or unknown"):
        registration(tmp_path, doubtful, "2026-04-13T12:00Z")


def test_an_ambiguous_date_needs_an_answer_only_where_the_order_depends_on_it(tmp_path):
    assert registration(tmp_path, "04/02/2026", "04/01/2026") == [2, 1]
    with pytest.raises(InputError, match="date_order=day_first"):
        registration(tmp_path, "02/05/2026", "03/04/2026")
    assert registration(tmp_path, "02/05/2026", "03/04/2026", date_order="day_first") == [2, 1]


def test_preparing_raises_capacity_and_merges_a_years_reservations(tmp_path):
    tables = write_tables(
        tmp_path,
        students="student,year,department\na,1,D1\nb,1,D2\nc,2,D1\n",
        courses="course,section,capacity\nX,1,1\nX,2,1\nMicro,1,40\n",
        enrollments="student,course\na,X\nb,X\nc,X\n",
        reservations="course,seats,departments,years\nMicro,15,D1,1\nMicro,10,D2,1\nMicro,5,D1,All\n",
    )
    university, changes, _ = read_university(tables)
    assert changes == [("X", "capacity raised", 2, 3), ("Micro", "reservations merged", 3, 2)]
    assert sorted(university.reservations.seats) == [5, 25]


def week(days, begin, end):
    return [(day * DAY + round(60 * begin), day * DAY + round(60 * end)) for day in days]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (("MWF", "13:00-14:15"), week([0, 2, 4], 13, 14.25)),
        *(
            ((days, "01:00 PM - 02:15 PM"), week([1, 3], 13, 14.25))
            for days in ("TR", "TuTh", "Tue Thu", "TTH", "tues/thurs", "T, R")
        ),
        (("M-F", "11:00-12:15pm"), week(range(5), 11, 12.25)),
        (("MTWTF", "0900-1030"), week(range(5), 9, 10.5)),
        (("SaSu", "1-2 p.m."), week([5, 6], 13, 14)),
        (("MW; F", "9:00-10:00; 14:00-15:00"), week([0, 2], 9, 10) + week([4], 14, 15)),
        ((None, "MW 9:00-10:00, F 14:00-15:00"), week([0, 2], 9, 10) + week([4], 14, 15)),
        (("W", None, str(datetime.time(13)), "0.59375"), week([2], 13, 14.25)),
        (("TBA", "TBA"), []),
        (("MW", "TBA"), []),
        ((None, None), []),
    ],
)
def test_meeting_times_as_registrars_write_them(cells, expected):
    assert meetings(*cells, *[None] * (4 - len(cells))) == expected


@pytest.mark.parametrize(
    "cells",
    [
        ("MW", "1:00-2:15"),
        ("MW", "11:00-1:15"),
        ("MX", "9:00-10:00"),
        ("MW", None),
        (None, "9:00-10:00"),
        ("T-Th", "9-10"),
        ("MW", "9:75-10:00"),
    ],
)
def test_a_doubtful_meeting_time_is_refused(cells):
    with pytest.raises(Unreadable):
        meetings(*cells, None, None)


def test_an_empty_optional_table_and_an_unfillable_reservation_get_warnings(term, caplog):
    read = term(
        priorities="student,course,priority\n",
        reservations="course,seats,years\n101,1,Y2-3\n101,1,Yr 1-2\n",
    )
    assert read.own_priorities is None
    assert read.reservations.admits_year.tolist() == [[False, False], [True, False]]
    assert "priorities.csv has no rows" in caplog.text
    assert "no student is eligible for the seats of 1 rows, such as row 2" in caplog.text


def test_a_misspelt_optional_header_is_named(term, caplog):
    term(students="student,yeer,name\n007,4,A\n12,1,B\n")
    assert [record.message for record in caplog.records] == [
        'students.csv: the column "yeer" is not read. If it is year, rename it.'
    ]


@pytest.mark.parametrize(
    "odd", ['s60,"4"', '"s60", "4"', "s60,4,", '"s60\n",4', "\ns60,4", "s60,4\r"]
)
def test_a_long_file_is_read_like_a_short_one_and_its_rows_keep_their_numbers(term, odd):
    # From 50 rows on, a quicker reader takes over, unless a row is odd.
    rows = ["A title", "student,year", "007,4", "12,1", *(f"s{n},2" for n in range(60)), odd]
    assert (term(students="\n".join(rows)).reservations.year == 2).sum() == 2
    with pytest.raises(InputError, match=f"row {66 + odd.count(chr(10))}: year is"):
        term(students="\n".join([*rows, "last,x"]))
