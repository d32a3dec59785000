"""Forms as they are exported, and which end of a scale is best."""

import pickle

import pandas as pd
import pytest

from pmp_ray import InputError, allocate_term

ORDERS = {"S1": ["Band", "Art"], "S2": ["Art", "Chess"]}
QUALTRICS = (
    "StartDate,Status,Finished,RecordedDate,ResponseId,Q1,Q2_1,Q2_2,Q2_3\n"
    "Start Date,Response Type,Finished,Recorded Date,Response ID,Your student number,"
    "Rank the courses - Art,Rank the courses - Band,Rank the courses - Chess\n"
    + ",".join(['"{""ImportId"":""x""}"'] * 9)
    + "\n2027-01-04 09:00,IP Address,True,2027-01-04 09:01,R1,S1,2,1,\n"
    "2027-01-04 09:00,IP Address,True,2027-01-04 09:02,R2,S2,1,,2\n"
    "2027-01-05 09:00,IP Address,False,2027-01-12 09:00,R3,S1,,,1\n"
    "2027-01-05 09:00,Survey Preview,True,2027-01-05 09:00,R4,test,1,2,3\n"
)
FORMS = {
    "a column a choice": "Student ID,1st choice,2nd choice\nS1,Band,Art\nS2,Art,Chess\n",
    "numbered choices, out of order": "sid;Choice 10;choice_2\nS1;Art;Band\nS2;Chess;Art\n",
    "questions, and text beside them": (
        "Email,What is your student ID?,Class,Your first choice?,Why is that your first choice?,"
        "Second choice (optional),Third choice\n"
        "a@example.org,S1,7B,band,It is loud,Art,N/A\nb@example.org,S2,7A,Art,,Chess,Art\n"
    ),
    "a ranking grid": (
        "student,Rank these [Art],Rank these [Band],Rank these [Chess]\n"
        "S1,2nd choice,1st choice,\nS2,First,Not interested,Choice 2\n"
    ),
    "a grid with choices as rows": "student,Pick [1st],Pick [2nd]\nS1,Band,Art\nS2,Art,Chess\n",
    "ratings": "student,Rate: Art,Rate: Band,Rate: Chess\nS1,1,2,0\nS2,2,0,1\n",
    "scores under a blank corner": ",Art,Band,Chess\nS1,40,90,\nS2,7.5,,2\n",
    "Microsoft's ranking, beside its own ID": (
        "ID,Start time,Completion time,Email,Name,Rank the courses\n"
        "1,1/4/27 9:00,1/4/27 9:01,x,S2,Art;Chess;\n2,1/4/27 9:00,1/4/27 9:02,y,S1,Band;Art;\n"
    ),
    "Qualtrics": QUALTRICS,
    "a later form, first in the file": (
        "Timestamp,student,1st choice,2nd choice\n2027/01/04 1:00:00 PM GMT-5,s1,Band,Art\n"
        "2027/01/04 9:00:00 AM GMT-5,S1,Withdrawn course,\nnever parsed,S2,Art,Chess\n"
    ),
    "words for numbers": (
        "student,Top choice,First-year elective: choice two\nS1,Band,Art\nS2,Art,Chess\n"
    ),
    "a response number beside her own": (
        "ID,Your student ID,1st,2nd\nS2,S1,Band,Art\nS1,S2,Art,Chess\n"
    ),
    "a list, one course a line": 'student,Rank them\nS1,"Band\nArt"\nS2,"Art\nChess"\n',
    "places in words": (
        "student,course,Choice\nS1,Art,2nd\nS1,Band,First\nS2,Art,1st choice\nS2,Chess,2\n"
    ),
    "the same form twice": "student,1st,2nd\nS1,Band,Art\nS2,Art,Chess\nS1,Band,Art\n",
    "a later list": (
        "student,course,rank,timestamp\nS1,Chess,1,2027-01-04\nS1,Art,2,2027-01-04\n"
        "S1,Band,1,2027-01-05\nS1,Art,2,2027-01-05\nS2,Art,1,\nS2,Chess,2,\n"
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_a_form_gives_the_orders_that_were_meant(read, form):
    assert read.orders(preferences=FORMS[form]) == ORDERS


def test_a_form_may_name_sections_and_titles(read):
    courses = "Subject,Number,Section,Title,Seats\nMA,1,A,Sums,1\nMA,1,B,Sums,1\nEC,1,A,Trade,1\n"
    form = 'student,Choice 1,Choice 2\nS1,"MA 1, section B",EC 1: Trade\nS2,Trade,MA1-A\n'
    assert read.orders(courses=courses, preferences=form) == {
        "S1": ["MA 1, section B", "EC 1, section A"],
        "S2": ["EC 1, section A", "MA 1, section A"],
    }


def test_two_forms_with_no_timestamp_name_who_sent_them(read):
    form = "student,1st choice,When\nS1,Art,2027-01-04\nS2,Art,2027-01-04\nS1,Band,2027-01-05\n"
    assert 'row 4: "S1" sent two forms, here and in row 2' in read.refusal(preferences=form)
    remedy, _ = read.remedies(preferences=form)
    assert read.orders(remedy.replace("HEADER", "When"), preferences=form)["S1"] == ["Band"]
    same = "Timestamp,student,1st choice\n2027-01-04,S1,Art\n2027-01-04,S1,Band\n"
    assert "with the same timestamp" in read.refusal(preferences=same)


# A table that must be asked about, and S1's order under each of the remedies offered.
ASKED = {
    "Preference": (
        "student,course,Preference\nS1,Art,1\nS1,Band,2\nS1,Chess,3\n",
        [["Art", "Band", "Chess"], ["Chess", "Band", "Art"]],
    ),
    "a header with spaces": (
        "student,course,Order (of 2)\nS1,Art,1\nS1,Band,2\n",
        [["Art", "Band"], ["Band", "Art"]],
    ),
    "rank 0": ("student,course,rank\nS1,Art,1\nS1,Band,0\n", [["Band", "Art"], ["Art"]]),
    "a bare grid": ("student,Art,Band,Chess\nS1,1,2,\n", [["Art", "Band"], ["Band", "Art"]]),
    "99 for unranked": ("student,Art,Band\nS1,1,99\n", [["Art", "Band"], ["Band", "Art"]]),
    "a scale of its own": (
        "student,Rank 1 (least) to 5 [Art],Rank 1 (least) to 5 [Band]\nS1,1,5\n",
        [["Art", "Band"], ["Band", "Art"]],
    ),
    "a scale in words": (
        "student,Rank (higher is better) [Art],Rank (higher is better) [Band]\nS1,1,2\n",
        [["Art", "Band"], ["Band", "Art"]],
    ),
    "labels on the numbers": (
        "student,Rate [Art],Rate [Band]\nS1,1 - Love it,5 - Hate it\n",
        [["Art", "Band"], ["Band", "Art"]],
    ),
    "one slip among ranks": (
        "student,Art,Band,Chess\nS1,1,2,\nS2,33,1,2\n",
        [["Art", "Band"], ["Band", "Art"]],
    ),
    "ranks out of time order": (
        "student,course,rank,timestamp\nS1,Art,2,2027-01-04 09:00\nS1,Band,1,2027-01-04 09:01\n",
        [["Band", "Art"], ["Band"]],
    ),
    "a grid beside a choice": ("student,Rate [Band],1st choice\nS1,4,Art\n", [["Art"]]),
    "a second list": ("student,Rank fall,Rank spring\nS1,Art;Band,Chess;Art\n", [["Art", "Band"]]),
    "two scales": ("student,Rank [Art],Rate [Band]\nS1,1,5\n", [["Art"]]),
    "a list in no stated order": ("student,In any order\nS1,Band;Art\n", [["Band", "Art"]]),
    "a time for each row": (
        "student,course,rank,timestamp\nS1,Art,1,2027-01-04 09:00\nS1,Band,2,2027-01-04 09:01\n",
        [["Art", "Band"], ["Band"]],
    ),
    "day or month": (
        "Timestamp,student,1st choice\n02/03/2027,S1,Art\n03/02/2027,S1,Band\n",
        [["Art"], ["Band"]],
    ),
    "a course that is not offered": ("student,Art,Dance\nS1,50,70\n", [["Art"]]),
    "a choice with no place": (
        "student,1st choice,Backup\nS1,Art,Band\n",
        [["Art", "Band"], ["Art"]],
    ),
    "two first choices": ("student,Fall choice 1,Spring choice 1\nS1,Art,Band\n", [["Art"]]),
    "two questions": (
        "student,Rate [Art],Rate [Band],Taken? [Art],Taken? [Band]\nS1,1,2,1,0\n",
        [["Band", "Art"]],
    ),
}


@pytest.mark.parametrize("case", ASKED)
def test_what_could_be_read_two_ways_is_asked_and_every_answer_works(read, case):
    table, expected = ASKED[case]
    remedies = read.remedies(preferences=table)
    assert [read.orders(own, preferences=table)["S1"] for own in remedies] == expected


def test_scores_that_look_like_ranks_get_a_warning_whose_remedy_works(read):
    table = "student,course,value\nS1,Art,1\nS1,Band,2\n"
    (warning,) = read(preferences=table).reading.warnings
    assert read.orders(warning.split()[-1], preferences=table) == {"S1": ["Art", "Band"]}


@pytest.mark.parametrize(
    "priorities",
    [
        {"student": ["S1", "S2"], "course": "Art", "rank": [2, 1]},
        {"student": ["S1", "S2"], "course": "Art", "priority": [1, 2]},
        {"student": ["S2"], "course": "Art", "rank": [7]},
        {"student": ["S1", "S2"], "Art": [55, 80]},
        {"student": ["S1", "S2"], "1st choice": ["Band", "Art"], "2nd choice": ["Art", None]},
        {"course": ["Art"], "Choice 1": ["S2"], "Choice 2": ["S1"]},
    ],
)
def test_priorities_in_every_shape_put_the_same_student_first(priorities):
    students = pd.DataFrame({"student": ["S1", "S2"]})
    courses = pd.DataFrame({"course": ["Art", "Band"], "capacity": 1})
    grid = pd.DataFrame({"Art": [10, 10]}, index=["S1", "S2"])
    for seed in range(4):
        result = allocate_term(
            students, courses, grid, priorities=pd.DataFrame(priorities), seed=seed
        )
        assert result.allocation.student.tolist() == ["S2"]


def test_a_grid_of_students_ranks_is_asked_about(read):
    tables = {"students": "student\nS1\nS2\nS3\n", "priorities": "student,Art\nS1,1\nS2,2\nS3,3\n"}
    lowest, _ = read.remedies(**tables)
    assert read(lowest, **tables).term.own_priorities.of([0, 1, 2], [0] * 3).tolist() == [4, 3, 2]


def test_a_label_that_could_be_a_course_or_a_section_is_refused(read):
    courses = "subject,number,section,capacity\nCH,1,L,1\nCH,1L,A,1\n"
    assert "could be CH 1L or" in read.refusal(
        courses=courses, preferences="student,1st\nS1,CH 1-L\n"
    )


def test_ranks_that_are_mapped_as_priorities_are_refused_with_a_remedy_that_works(read):
    table, old = "student,course,Rank\nS1,Art,2\nS2,Art,1\n", "+columns.priorities.priority=Rank"
    (remedy,) = read.remedies(old, priorities=table)
    assert read(remedy, priorities=table).term.own_priorities.of([0, 1], [0, 0]).tolist() == [2, 3]


def test_the_error_offers_every_problem_as_a_record():
    students = pd.DataFrame({"student": [f"S{n}" for n in range(40)], "year": "old"})
    courses = pd.DataFrame({"course": ["Art"], "capacity": [1]})
    with pytest.raises(InputError, match="15 more problems with year") as raised:
        allocate_term(students, courses, pd.DataFrame({"student": ["S1"], "1st choice": ["Arts"]}))
    for error in raised.value, pickle.loads(pickle.dumps(raised.value)):
        assert [own[:3] for own in error.problems] == [
            *(("students", row, "year") for row in range(1, 41)),
            ("preferences", 1, "course"),
        ]
        assert error.problems[-1].message == 'course "Arts" is not in courses. Did you mean "Art"?'
    assert InputError("No place.").problems == [(None, None, None, "No place.")]


BRANCHED = {
    "grids": "student,A [Art],A [Band],B [Art],B [Chess]\nS1,2nd,1st,,\nS2,,,1st,2nd\n",
    "choices": (
        "student,Arts: 1st choice,Arts: 2nd choice,Games: 1st choice,Games: 2nd choice\n"
        "S1,Band,Art,,\nS2,,,Art,Chess\n"
    ),
    "the same headers twice": "student,1st,2nd,1st,2nd\nS1,Band,Art,,\nS2,,,Art,Chess\n",
    "prose beside a grid": (
        "student,Pick [Art],Pick [Band],Pick [Chess],Why is that your first choice?\n"
        'S1,2nd,1st,,"Band, since it is loud"\nS2,1st,,2nd,I paint\n'
    ),
}


@pytest.mark.parametrize("form", BRANCHED)
def test_branches_are_merged_and_prose_is_no_choice(read, form):
    assert read.orders(preferences=BRANCHED[form]) == ORDERS


def test_one_who_answers_two_branches_is_named_and_no_branch_is_discarded(read):
    students = "student\n" + "".join(f"S{number}\n" for number in range(11))
    rows = [f"S{number},Art," for number in range(5)] + [
        f"S{number},,Band" for number in range(5, 10)
    ]
    form = "\n".join(["student,Arts: 1st choice,Music: 1st choice", *rows, "S10,Art,Band"])
    assert "row 12: it answers both" in read.refusal(students=students, preferences=form)
    assert read.remedies(students=students, preferences=form) == ["bad_rows=set_aside"]


def test_a_branch_with_nothing_but_a_slip_in_it_is_not_dropped(read):
    form = "student,Arts: 1st choice,Music: 1st choice\nS1,Art,\nS2,,Bnad\n"
    assert 'row 3: course "Bnad" is not in' in read.refusal(preferences=form)


ROSTER = "student,Courriel,Card,Group\nS1,a@example.org,900001,x\nS2,b@example.org,900002,x\n"


@pytest.mark.parametrize(
    "form",
    [
        "Adresse,1st,2nd\nA@Example.org,Band,Art\nb@example.org,Art,Chess\n",
        "Student ID,1st,2nd\n900001,Band,Art\n900002,Art,Chess\n",
        "Mail,Card,1st,2nd\na@example.org,900001,Band,Art\nb@example.org,900002,Art,Chess\n",
        "Mail,course,rank\na@example.org,Band,1\na@example.org,Art,2\n"
        "b@example.org,Art,1\nb@example.org,Chess,2\n",
    ],
)
def test_responses_are_keyed_by_any_unique_column_of_the_roster(read, form):
    assert read.orders(students=ROSTER, preferences=form) == ORDERS
    assert "example.org" not in str(read(students=ROSTER, preferences=form).tables)


@pytest.mark.parametrize(
    "form",
    [
        "Group,1st\nx,Art\n",
        "Login,Partner email,1st\nS1,b@example.org,Art\n",
        "Mine,Partner,1st\na@example.org,b@example.org,Art\n",
    ],
)
def test_a_key_that_could_be_two_students_is_asked_about(read, form):
    assert "no one column clearly holds" in read.refusal(students=ROSTER, preferences=form)


def test_an_unknown_identifier_is_not_taken_for_another_key(read):
    students, form = (
        "student,Old\n10001,10002\n20002,30001\n",
        "student,1st\n10001,Art\n10002,Band\n",
    )
    assert '"10002" is not in' in read.refusal(students=students, preferences=form)


def test_setting_one_aside_spares_another_whose_name_differs_in_case(read):
    tables = {
        "students": "student\nann\nAnn\n",
        "preferences": "student,course,rank\nann,Art,1\nAnn,Bnad,1\n",
    }
    assert read.orders("bad_rows=set_aside", **tables) == {"ann": ["Art"]}


def test_words_in_a_grid_and_for_no_choice_take_their_values(read):
    grid = "student,Art,Band,Chess\nS1,bien,très bien,non\nS2,très bien,,bien\n"
    words = ["très_bien=2", "bien=1", "non="]
    assert (
        read.orders(*(f"+values.preferences.utility.{word}" for word in words), preferences=grid)
        == ORDERS
    )
    form = "student,1st,2nd,3rd\nS1,Band,Art,Aucun\nS2,Art,Chess,aucun\n"
    assert read.orders("+values.preferences.course.Aucun=", preferences=form) == ORDERS


def test_all_of_an_unreadable_response_is_set_aside_and_no_earlier_one_counts(read):
    long = "student,course,rank\nS1,Art,1\nS2,Art,1\nS2,Bnad,2\nS9,Art,1\n"
    later = "Timestamp,student,1st\n2027-01-04,S1,Art\n2027-01-04,S2,Art\n2027-01-05,s2,Bnad\n"
    for table, listed in (long, [[4, "S2"], [5, "S9"]]), (later, [[4, "S2"]]):
        assert read.orders("bad_rows=set_aside", preferences=table) == {"S1": ["Art"]}
        set_aside = read("bad_rows=set_aside", preferences=table).reading.set_aside
        assert set_aside[["row", "student"]].to_numpy().tolist() == listed


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"preferences": "student,course,rank\nS1,Art,0\nS2,Art,1\n"}, "either end"),
        ({"preferences": "student,1st\nS1,Dance\n"}, "so none is set aside"),
        ({"preferences": "student,1st\nS1,Dance\nS2,\n"}, "so none is set aside"),
        ({"courses": "course,capacity\nArt,x\nBand,1\n"}, "capacity is"),
    ],
)
def test_setting_aside_answers_no_question_and_mends_no_catalogue(read, tables, message):
    assert message in read.refusal("bad_rows=set_aside", **tables)
