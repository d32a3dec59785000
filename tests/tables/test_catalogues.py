"""Catalogues as registrars have them. No column that holds a rule is dropped in silence."""

import pytest

from pmp_ray import InputError
from pmp_ray.randomness import Seed
from pmp_ray.tables.build.read_term import read_term
from pmp_ray.tables.build.stored import stored_files, stored_term


def catalogue(header, art, band):
    return f"course,capacity,{header}\nArt,5,{art}\nBand,5,{band}\n"


def clash(read, *settings, courses):
    """Whether S1 is kept from having both Art and Band, as read and as stored."""
    term, tables, _ = read(*settings, courses=courses)
    files = {name.split("/")[1]: text.encode() for name, text in stored_files(tables).items()}
    assert stored_term(files).term.fingerprint() == term.fingerprint()
    rules = term.market("none", 5, Seed(0)).rules
    return rules is not None and bool(rules.excludes.any())


WEEKLY = "days,time,start_date,end_date"


@pytest.mark.parametrize(
    ("header", "art", "band", "expected"),
    [
        ("meetings", "MW 9:00-10:15", "W 10:00-11:00", True),
        ("meetings", "MW 9:00-10:15", "TR 9:00-10:15", False),
        ("Days & Times", "MoWe 9:00AM - 10:15AM; Fr 1:00PM - 2:00PM", "F 13:30-15:00", True),
        ("meetings", '"MW 9:00-10:15 Hall 12-101\nF 1-2pm"', "Fridays at 1:30pm-3pm", True),
        ("meetings", "9:00-10:15 MW", '"10:00-11:00 Tue, Wed"', True),
        ("meetings", "MW | 9:00 AM - 10:15 AM | Hall", "Mon | 10:00 AM - 11:00 AM | Hall", True),
        ("meetings", '"LE,M,10:00 - 10:50,Hall|DI,W,9:00 - 9:50,Room"', "W 9:00-9:50", True),
        ("meetings", '"LE,M,10:00 - 10:50,Hall|TU,W,9:00 - 9:50,Room"', "Tu 9:00-9:50", False),
        ("meetings", "TBA", "MW 9:00-10:15", False),
        ("Days of Week,Start Time,End Time", "MW,09:00 AM,09:50 AM", "W,09:30 AM,11:00 AM", True),
        ("M,T,W,R,F,Begin Time,End Time", "Y,,Y,,,0900,0950", "N,N,Y,N,N,0930,1100", True),
        ("M,T,W,R,F,Begin Time,End Time", "Y,,Y,,,0900,0950", "N,Y,N,N,N,0930,1100", False),
        ("days,time", "MW,01:00 AM - 01:00 AM", ",01:00 AM - 01:00 AM", False),
        ("days,start,end", "MW,00:00,00:00", "MW,12:00 AM,12:00 AM", False),
        (WEEKLY, "M,9-10,2027-01-11,2027-03-05", "M,9-10,2027-03-15,2027-05-07", False),
        (WEEKLY, "M,9-10,1/11/2027,3/15/2027", "M,9-10,3/15/2027,5/7/2027", True),
        # These overlap from a Wednesday to a Friday, and both meet on Mondays.
        (WEEKLY, "M,9-10,2027-01-11,2027-03-05", "M,9-10,2027-03-03,2027-05-07", False),
        (WEEKLY, "M,9-10,2027-01-11,2027-03-05", "M,9-10,,", True),
        ("meetings,term", "M 9:00-10:00,Fall", "M 9:00-10:00,Spring", False),
        ("meetings,term", "M 9:00-10:00,Fall; Spring", "M 9:00-10:00,Spring", True),
        ("meetings,term", "M 9:00-10:00,Full year", "M 9:00-10:00,Spring", True),
        ("meetings,term", "M 9:00-10:00,Fall", "M 9:00-10:00,Fall B", True),
        ("meetings,term", "M 9:00-10:00,Fall A", "M 9:00-10:00,Fall B", False),
        ("meetings,term", "M 9:00-10:00,Semester 1 & 2", "M 9:00-10:00,Semester 2", True),
        ("meetings,term", "M 9:00-10:00,Semester 1", "M 9:00-10:00,Semester 2", False),
        ("meetings,term", "M 9:00-10:00,Fall-Spring", "M 9:00-10:00,Spring A", True),
        ("meetings,term", "M 9:00-10:00,Fall 2026", "M 9:00-10:00,2026 Fall", True),
        ("meetings,term", "M 9:00-10:00,1-3", "M 9:00-10:00,2", True),
        (WEEKLY, "M,9-10,,2027-03-01", "M,9-10,20270308,", False),
        ("days,start,end", "-M-W---,800,850", "Daily,8:30:00.000000AM,9:45:00.000000AM", True),
        ("Monday,Tuesday", "9:00-10:00,", "9:30-10:30,9:00-10:00", True),
        ("slot", "Mon 1-2", '"Mon 2,3"', True),
        ("slot", "Mon 1-2", "Tue 2", False),
        ("slot", "Period 1 - Period 2", "2nd", True),
        ("slot", "1-2", "Period 2", True),
        ("slot,days", "2,MW", "2,TR", False),
    ],
)
def test_two_courses_clash_exactly_when_they_meet_at_once(read, header, art, band, expected):
    assert clash(read, courses=catalogue(header, art, band)) == expected


@pytest.mark.parametrize(
    ("header", "art", "band", "if_mapped"),
    [
        ("Period", "3", "3", True),
        ("Pd,Days", "7-8,MW", "8-9,W", True),
        ("Class Block", "A", "B", False),
        ("meetings,Session", "M 9:00-10:00,1", "M 9:00-10:00,2", False),
    ],
)
def test_a_column_that_decides_clashes_stops_the_run_until_it_is_mapped(
    read, header, art, band, if_mapped
):
    courses = catalogue(header, art, band)
    mapping, ignoring, *_ = read.remedies(courses=courses)
    assert clash(read, mapping, courses=courses) == if_mapped
    assert ".ignore=" in ignoring


@pytest.mark.parametrize(
    ("header", "art", "band", "expected"),
    [
        ("Wann und wo", "MW 9:00-10:15", "M 10:00-11:00", True),
        ("Meeting Pattern", "MW 9:00-10:15", "TR 10:00-11:00", False),
        ("When", "MWF 9-10", "W 9-11", True),
        ("time,Pattern", "9:00-10:15,MW", "9:00-10:15,TR", False),
        ("days,start,Until", "M,9:00,10:00", "M,9:30,10:30", True),
        ("Bis,Tag,Von", "1000,MW,0900", "1030,W,0930", True),
        ("Jours,Heures", "MW,9h à 10h30", "W,10h-11h", True),
    ],
)
def test_the_one_missing_timetable_is_read_by_its_values_and_that_is_said(
    read, header, art, band, expected
):
    courses = catalogue(header, art, band)
    assert clash(read, courses=courses) == expected
    reading = read(courses=courses).reading
    assert any("going by its values" in rule for rule in reading.rules)
    assert reading.cautions() == []


def test_a_column_that_is_ignored_by_name_is_listed_and_the_missing_rule_is_said(read):
    courses = catalogue("When?,Period,Room", "MW 9:00-10:15,1,12-101", "M 9:00-11:00,1,12-102")
    reading = read("+columns.courses.ignore=When,Period,Room", courses=courses).reading
    assert sorted(reading.tables[1].ignored) == ["Period", "Room", "When?"]
    assert "No meeting times were read, so clashes are not checked." in reading.rules
    assert reading.warnings == []


def test_harmless_columns_stop_nothing_and_each_gets_a_warning(read):
    courses = catalogue(
        "Title,Level,Offered,Duration,Contact hours,Updated,Prerequisites",
        "Paint,100-200,F,1:15,3,2026-04-03 09:00,",
        "Brass,200-300,S,0:50,4,2026-04-05 10:00,Art",
    )
    warnings = read(courses=courses).reading.warnings
    timed = catalogue(
        "meetings,Instructor,Bldg,Room,Semester Hours,Last day to drop,Crosslist",
        "M 9:00-10:00,Wu,MH,0101-0102,3,2027-02-01,N",
        "T 9:00-10:00,Tu,TH,0103-0104,4,2027-03-01,N",
    )
    assert not clash(read, courses=timed)
    assert len(warnings) == 7
    assert '"Prerequisites" looks like a rule' in warnings[0]
    ignoring = f"{warnings[-1].split()[-1]},Prerequisites"
    assert read(ignoring, courses=courses).reading.warnings == []


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"courses": catalogue("time", "9:00-10:00", "10:00-11:00")}, "no column for days"),
        ({"courses": catalogue("days", "MW", "TR")}, "no column for time"),
        ({"courses": catalogue("days,start", "MW,9:00", "TR,9:00")}, "no column for end"),
        ({"students": "student,max_credits\nS1,3\nS2,3\n"}, "credits is blank in every row"),
        ({"courses": "course,capacity\nArt,\nBand,\n"}, "capacity is blank in every row"),
    ],
)
def test_a_missing_column_is_one_message(read, tables, message):
    (line,) = read.refusal(**tables).splitlines()
    assert message in line


@pytest.mark.parametrize(
    "cell",
    [
        "MW 9:00-10:15; F",
        "MW 9:00-10:15 1/11-3/5",
        "MW 9:00-10:15; F 14:00",
        "Hall F 9:00-10:00",
        "M-W 9:00-10:00",
    ],
)
def test_no_part_of_a_meeting_is_dropped(read, cell):
    assert "row 2: meetings is" in read.refusal(courses=catalogue("meetings", cell, "M 9:00-10:00"))


TWO_101S = "{},Section,Seats\nMATH,101,01,5\nECON,101,02,5\n"


@pytest.mark.parametrize(
    "header", ["Subject,Catalog", "subject,number", "Dept,Course", "Subj,Crse"]
)
@pytest.mark.parametrize(
    "preferences",
    [
        "student,Subject,Catalog,rank\nS1,MATH,101,1\n",
        "student,course,rank\nS1,MATH 101,1\n",
        "student,1st choice\nS1,math-101\n",
    ],
)
def test_subject_and_number_name_one_course(read, header, preferences):
    orders = read.orders(courses=TWO_101S.format(header), preferences=preferences)
    assert orders == {"S1": ["MATH 101, section 01"]}


def test_a_number_alone_serves_only_where_it_is_enough(read):
    bare = "student,course,rank,Area\nS1,101,1,ECON\n"
    courses = TWO_101S.format("Subject,Catalog")
    assert "could be ECON 101 or MATH 101" in read.refusal(courses=courses, preferences=bare)
    (remedy,) = read.remedies(courses=courses, preferences=bare)
    assert read.orders(remedy, courses=courses, preferences=bare) == {
        "S1": ["ECON 101, section 02"]
    }
    courses = courses.replace("ECON,101", "ECON,102")
    assert read.orders(courses=courses, preferences=bare) == {"S1": ["101, section 01"]}


def test_credits_in_words_and_ranges_and_unlimited_seats(read):
    courses = (
        "course,capacity,credits\nArt,Unlimited,3 hours.\nBand,2,1 TO 4 hours.\nChess,∞,1.5cr\n"
    )
    term, _, reading = read(courses=courses)
    assert term.catalogue.credits.tolist() == [3, 4, 1.5]
    assert (term.capacity > 1_000_000).tolist() == [True, False, True]
    assert "upper end" in reading.warnings[0]
    assert "write Unlimited" in read.refusal(courses="course,capacity\nArt,-1\nBand,1\n")
    assert "credits is" in read.refusal(courses=catalogue("credits", "3-0-3", "1"))


def test_repeated_rows_are_never_met_with_advice_that_loses_seats(read):
    message = read.refusal(courses="course,capacity\nArt,30\nArt,20\nBand,1\n")
    assert "all of its seats (these rows have 30 and 20)" in message
    assert "keep one" not in message
    courses = (
        "course,capacity,CRN,meetings\nArt,9,71,M 9:00-10:00\nArt,9,72,T 9:00-10:00\nBand,1,73,\n"
    )
    assert read(courses=courses).term.capacity.tolist() == [9, 9, 1]
    courses = courses.replace("CRN", "Grupo")
    remedy, _ = read.remedies(courses=courses)
    assert read(remedy, courses=courses).term.capacity.tolist() == [9, 9, 1]


def test_a_section_may_be_listed_for_each_instructor_or_meeting(read):
    rows = "Art,1,9,M 9:00-10:00,A\nArt,1,9,M 9:00-10:00,B\n"
    rows += "Art,1,,T 9:00-10:00,B\nBand,1,1,T 9:30-11:00,\n"
    courses = "course,section,capacity,meetings,Instructor\n" + rows
    assert (read(courses=courses).term.capacity.tolist(), clash(read, courses=courses)) == (
        [9, 1],
        True,
    )


def test_a_tsv_file_is_split_on_tabs(read, tmp_path):
    read()
    (tmp_path / "courses.csv").unlink()
    (tmp_path / "courses.tsv").write_text("crs\tplaces\tnote\nArt\t5\tclass,cap,seats,day\n")
    with pytest.raises(InputError, match='its headers are "crs", "places", "note"'):
        read_term(tmp_path)
