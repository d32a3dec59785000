"""reading.yaml: what `check=true` proposes, and what the file then says for her."""

from pathlib import Path

import pandas as pd
import pytest
import yaml

from pmp_ray import load_results, run_sweep
from pmp_ray.tables.build.proposal import proposed_reading
from pmp_ray.tables.schema import ReadOptions
from tests.helpers import write_tables
from tests.tables.test_advice import STOPS
from tests.tables.test_forms import ASKED, BRANCHED, FORMS

ODD = {
    "students": 'student,Standing\na,${grad}\nb,"Post-bacc, 2nd"\n',
    "courses": 'course,${seats},"Room, main",Type: kind #1,section\n'
    "Art,1,x,Lecture,A\nArt,1,y,Lab,L\n",
    "preferences": 'student,"Wunsch, erster",${zweiter}\na,Art,\nb,Art,\n',
}
SAID = [
    "+columns.courses.capacity=${seats}",
    "+columns.courses.component=Type: kind #1",
    "+columns.courses.ignore=Room, main",
    "+columns.preferences.choices=Wunsch, erster,${zweiter}",
    "+values.students.year.${grad}=6",
    "+values.students.year.Post-bacc, 2nd=5",
]


def proposal_in(done):
    return done.stdout[done.stdout.index("# reading.yaml") :]


def test_she_says_it_once_with_headers_and_values_as_written(command):
    write_tables("in", **ODD)
    checked = command("allocate", "input=in", "check=true", *SAID)
    assert (checked.returncode, checked.stderr) == (0, "")
    Path("in/reading.yaml").write_text(proposal_in(checked))
    done = command("allocate", "input=in", "output=out")
    assert "Warning" not in done.stderr
    assert pd.read_csv("out/allocation.csv")["student"].tolist() == ["a", "a"]
    assert command("verify", "input=out").returncode == 0
    assert proposal_in(command("allocate", "input=in", "check=true")) == proposal_in(checked)
    command("allocate", "input=in", "output=other", "+values.students.year.${grad}=1")
    assert pd.read_csv("other/allocation.csv")["student"].tolist() == ["b", "b"]


def test_a_sweep_reads_the_file_and_lists_what_it_set_aside(tmp_path):
    folder = write_tables(
        tmp_path / "in",
        students="student,year\na,Ph.D.\nb,1\nc,1\n",
        courses="course,Plätze\nArt,1\n",
        preferences="student,1st choice\na,Art\nb,Art\nc,Arts\n",
    )
    Path(folder, "reading.yaml").write_text("columns.courses.capacity: Plätze\nbad_rows: set_aside")
    output = tmp_path / "out"
    quick = {"seeds": 1, "in_process": True, "tracking": False, "report": False}
    values = {"students": {"year": {"Ph.D.": 5}}}
    run_sweep(
        input=folder, output=output, values=values, mechanisms=["rsd"], benchmark="rsd", **quick
    )
    assert set(load_results(output).allocations["student"]) == {"a"}
    assert pd.read_csv(output / "set_aside.csv")["student"].tolist() == ["c"]


def test_a_failed_check_proposes_too_and_the_error_gives_the_lines_to_add(command):
    write_tables(
        "in",
        students="student\na\n",
        courses="Fach,Plätze,Wann\nArt,1,M 9:00-10:00\n",
        preferences="student,course,rank\na,Art,1\n",
    )
    failed = command("allocate", "input=in", "check=true")
    assert failed.returncode == 2
    assert '# course: Fach  # "Art"' in failed.stdout
    assert "# meetings: Wann" in failed.stdout
    course, capacity = failed.stderr.splitlines()[-2:]
    lines = [course.replace("HEADER", "Fach"), capacity.replace("HEADER", "Plätze")]
    Path("in/reading.yaml").write_text(proposal_in(failed) + "\n".join(lines))
    assert command("allocate", "input=in", "output=out").returncode == 0


TABLES = {
    "dates among meetings": {
        "courses": "course,capacity,meetings\nArt,1,8/28/27-10/15/27 F 1-3pm\nBand,1,F 2-3pm\n"
    },
    **{name: {"preferences": form} for name, form in (FORMS | BRANCHED).items()},
    **{name: {"preferences": form} for name, (form, _) in ASKED.items()},
    **{name: tables for name, (tables, _) in STOPS.items()},
}


@pytest.mark.parametrize("case", TABLES)
def test_an_unedited_proposal_changes_nothing_but_what_it_marks_as_proposed(read, case):
    tables = {name: text for name, text in TABLES[case].items() if name not in ("values", "skip")}

    def outcome():
        try:
            return read(**tables).term.fingerprint()
        except ValueError:
            return "stopped"

    before = outcome()
    proposal = proposed_reading(read.folder, ReadOptions())
    assert yaml.safe_load(proposal)["format_version"] == 1
    kept = [line for line in proposal.splitlines() if "# PROPOSED" not in line]
    (read.folder / "reading.yaml").write_text("\n".join(kept))
    assert outcome() == before


def test_the_proposal_maps_what_the_values_show_and_leaves_a_rule_to_her(read):
    courses = (
        "course,section,capacity,Type,Room,Restrictions\nArt,A,1,Lecture,x,Majors\nArt,L,1,Lab,y,\n"
    )
    tables = {"courses": courses, "preferences": "student,1st choice\nS1,Art\n"}
    read.refusal(**tables)
    (read.folder / "reading.yaml").write_text(proposed_reading(read.folder, ReadOptions()))
    assert read.seats(**tables) == {"S1": "Art A, Art L"}
    assert read(**tables).reading.cautions() == ['1 column was not read: "Restrictions".']


def test_the_proposal_does_not_ignore_codes_that_it_cannot_judge(read):
    courses = "course,capacity,Horário,Instructor\nArt,1,24M12,Wu\nBand,1,46M12,Li\n"
    read(courses=courses)
    (read.folder / "reading.yaml").write_text(proposed_reading(read.folder, ReadOptions()))
    assert read(courses=courses).reading.cautions() == ['1 column was not read: "Horário".']


def test_the_command_line_overrides_the_file(read):
    tables = {"preferences": "student,course,Pref,Note\nS1,Art,1,x\nS1,Band,2,y\nS2,Dance,1,z\n"}
    text = "bad_rows: set_aside\ncolumns:\n  preferences:\n    rank: Pref\n    ignore: [Note]\n"
    (read.folder / "reading.yaml").write_text(text)
    assert read.orders(**tables) == {"S1": ["Art", "Band"]}
    assert read.orders("+columns.preferences.utility=Pref", **tables) == {"S1": ["Band", "Art"]}
    assert "Dance" in read.refusal("bad_rows=stop", **tables)
    message = read.refusal("+columns.preferences.ignore=Pref", **tables)
    assert "no column for utility or rank" in message


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_the_file_is_text_as_an_editor_saves_it_and_no_word_in_it_is_special(read, encoding):
    text = "columns:\r\n  courses:\r\n    capacity: No\r\n"
    text += "values:\r\n  courses:\r\n    course: {010: Art, on: Band}\r\n"
    (read.folder / "Reading.YAML").write_bytes(text.encode(encoding))
    assert read.orders(courses="course,No\n010,1\non,1\n") == {"S1": ["Art", "Band"]}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("colums:\n  courses: {}", 'line 1: the key: "colums" is unknown. Did you mean "columns"'),
        ("columns:\n  courses:\n    capacty: Cap", 'line 3: columns.courses: "capacty" is unknown'),
        ("columns:\n\tcourses: x", "line 2: found character"),
        ("columns:\n  courses: Cap", "line 2: write it as columns.TABLE.COLUMN: HEADER"),
        ("columns:\n  courses:\n    term: A\n    term: B", 'line 4: "term" is given twice'),
        ("columns.courses.capacity: [A, B]", "line 1: columns.courses.capacity has several"),
        ("columns.courses.ignore:\n  - Note: long", "line 1: under"),
        ("decimal: dot", 'line 1: decimal: "dot" is unknown'),
        ("format_version: 2", "newer than this pmp-ray reads"),
        ("values.courses.capacty.x: 1", 'names the column "capacty"'),
        ("- a", "has no settings"),
        ("columns: &a\n  courses: *a", "line "),
    ],
)
def test_a_fault_in_the_file_is_named_with_its_line(read, text, message):
    (read.folder / "reading.yaml").write_text(text)
    assert message in read.refusal()
