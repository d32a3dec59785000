"""Each piece of advice is followed, as typed and in reading.yaml, to the right seats."""

import pytest

from pmp_ray.tables.advice import lines_for

ART_BAND = "student,course,rank\nS1,Art,1\nS1,Band,2\n"
ART = "student,course,rank\nS1,Art,1\n"
TIMED = "course,capacity,meetings,{}\nArt,5,M 9:00-10:00,{}\nBand,5,{},{}\n"
BOTH, ONLY_ART = {"S1": "Art, Band"}, {"S1": "Art"}


def apart(header, art, band):
    """Two courses on different days, with one more column."""
    return TIMED.format(header, art, "T 9:00-10:00", band)


def at_once(header, art, band):
    return TIMED.format(header, art, "M 9:00-10:00", band)


def of_art(header, *rows):
    """Sections of Art. Only a section whose name ends in 1 has a seat, unless its row says more."""
    return f"course,section,capacity,{header}\n" + "".join(f"Art,{row}\n" for row in rows)


# Tables that stop the run. For each remedy in turn: how many settings it has, and the seats.
STOPS = {
    "a second timetable": (
        {"courses": apart("Übung", "F 9:00-10:00", "F 9:30-11:00")},
        [(1, ONLY_ART), (1, BOTH)],
    ),
    "second days and times": (
        {
            "courses": "course,capacity,days,time,Tag,Zeit\nArt,5,M,9:00-10:00,WF,14:00-15:00\n"
            "Band,5,F,14:30-16:00,,\n"
        },
        [(2, ONLY_ART)],
    ),
    "second times beside meetings": (
        {"courses": apart("Lab day,Lab time", "WF,14:00-15:00", "F,14:30-16:00")},
        [(2, ONLY_ART)],
    ),
    "a second slot under any header": (
        {"courses": "course,capacity,Slot,TP\nArt,5,A,X\nBand,5,B,X\n"},
        [(1, ONLY_ART), (1, BOTH)],
    ),
    "odd and even weeks in German": (
        {
            "courses": at_once("Rhythmus", "ungerade", "gerade"),
            "values": "ungerade=odd gerade=even",
        },
        [(1, BOTH), (1, ONLY_ART)],
    ),
    "lists of weeks": ({"courses": at_once("Sem.", "1-6", "7-12")}, [(1, BOTH), (1, ONLY_ART)]),
    "weeks that may be a length": (
        {"courses": at_once("Weeks", "8", "15")},
        [(1, BOTH), (1, ONLY_ART)],
    ),
    "two columns of dates": (
        {"courses": at_once("Du,Au", "2027-01-11,2027-03-01", "2027-03-08,2027-05-03")},
        [(2, BOTH)],
    ),
    "two dates in a cell": (
        {"courses": at_once("Zeitraum", "11.01.2027-01.03.2027", "08.03.2027-17.05.2027")},
        [(2, BOTH), (1, ONLY_ART)],
    ),
    "seasons": ({"courses": at_once("Période", "Automne", "Hiver")}, [(1, BOTH), (1, ONLY_ART)]),
    "cancelled": (
        {"courses": "course,capacity,Remark\nArt,5,\nBand,5,CANCELLED\n"},
        [(1, ONLY_ART), (1, BOTH)],
    ),
    "kinds of class in French": (
        {"courses": of_art("Nature", "A,1,CM", "B,1,TD"), "preferences": ART},
        [(1, {"S1": "Art A, Art B"})],
    ),
    "kinds of class by their pattern alone": (
        {
            "courses": "course,section,capacity,Mota\nArt,A,1,Magistrala\nArt,B,1,Gelakoa\n"
            "Band,A,1,Magistrala\n"
        },
        [(1, {"S1": "Art A, Art B, Band A"})],
    ),
    "formats": (
        {
            "courses": of_art("component,Weg", "A,0,LEC,day", "L,1,LAB,day", "S,1,STU,studio"),
            "preferences": ART,
        },
        [(1, {"S1": "Art S"}), (1, {})],
    ),
    "groups": (
        {
            "courses": of_art("component,Grp", "A,1,LEC,x", "L,0,LAB,x", "B,0,LEC,y", "M,1,LAB,y"),
            "preferences": ART,
        },
        [(1, {}), (1, {"S1": "Art A, Art M"})],
    ),
    "a lab that names its lecture": (
        {
            "courses": of_art("component,Mit", "A,1,LEC,", "B,0,LEC,", "L,1,LAB,B"),
            "preferences": ART,
        },
        [(1, {}), (1, {"S1": "Art A, Art L"})],
    ),
    "online": (
        {"courses": of_art("component", "A,0,LEC", "L,1,LAB", "W,1,WEB"), "preferences": ART},
        [(1, {"S1": "Art W"}), (1, {})],
    ),
    "keys under another header": (
        {
            "courses": "course,capacity,Nr,meetings\nArt,1,7001,M 9:00-10:00\n"
            "Art,1,7002,T 9:00-10:00\nBand,1,7003,M 9:00-10:00\n"
        },
        [(1, {"S1": "Art 7002, Band"}), (1, ONLY_ART)],
    ),
    "subjects under another header": (
        {
            "courses": "Fach,number,section,capacity\nART,1,A,0\nBIO,1,B,1\n",
            "preferences": "student,course,rank\nS1,ART 1,1\n",
        },
        [(1, {})],
    ),
    "subjects under the header of courses": (
        {
            "courses": "Course,Course number,capacity\nART,1,1\nART,2,1\n",
            "preferences": "student,course,rank\nS1,ART 2,1\n",
        },
        [(1, {"S1": "ART 2"})],
    ),
    "two columns with one header": (
        {"courses": "course,capacity,capacity\nArt,1,0\nBand,0,1\n"},
        [(1, ONLY_ART), (1, {"S1": "Band"})],
    ),
    "her section under another header": (
        {
            "courses": of_art("Room", "A,0,x", "B,1,y"),
            "preferences": "student,course,rank,Groupe\nS1,Art,1,A\n",
        },
        [(1, {}), (1, {"S1": "Art B"})],
    ),
    "another course beside hers": (
        {"preferences": "student,course,rank,Sinon\nS1,Art,1,Band\n"},
        [(1, ONLY_ART)],
    ),
    "choices in another language": (
        {
            "students": "student,max_courses\nS1,1\n",
            "preferences": 'student,"Wunsch, erster",${zweiter}\nS1,Band,Art\n',
        },
        [(1, {"S1": "Band"})],
    ),
    "a long table in another language": (
        {"preferences": "student,Kurs,rank\nS1,Art,1\nS1,Band,2\n", "skip": 1},
        [(1, BOTH)],
    ),
    "a numbered course as a backup": (
        {
            "courses": "course,capacity\n11,0\n12,1\n",
            "preferences": "student,First choice,Otherwise\nS1,11,12\n",
        },
        [(1, {"S1": "12"}), (1, {})],
    ),
    "a day and a period in Japanese": (
        {"courses": "course,capacity,曜日時限\nArt,5,月1\nBand,5,月1-2\n"},
        [(1, ONLY_ART), (1, BOTH)],
    ),
    "a length among weeks": (
        {"courses": at_once("Weeks", "15", "1-8")},
        [(1, BOTH), (1, ONLY_ART)],
    ),
    "Banner's links": (
        {
            "courses": of_art(
                "component,Ident,Conn",
                "A,1,LEC,A1,B1",
                "B,0,LEC,A2,B2",
                "L,1,LAB,B2,A2",
                "M,1,LAB,B1,A1",
            ),
            "preferences": ART,
        },
        [(2, {"S1": "Art A, Art M"})],
    ),
    "a format that is a way of teaching": (
        {
            "courses": of_art("component,Format", "A,0,LEC,Online", "L,1,LAB,Campus"),
            "preferences": ART,
        },
        [(1, {"S1": "Art L"}), (1, {})],
    ),
    "a format that is a kind of class": (
        {"courses": of_art("Format", "A,1,Lecture", "L,1,Lab"), "preferences": ART},
        [(1, {"S1": "Art A, Art L"})],
    ),
    "a slip in one response": (
        {"preferences": "student,1st choice\nS1,Art\nS2,Bnad\n"},
        [(1, ONLY_ART)],
    ),
}


def offered(read, case):
    """The tables, the settings that go with any remedy, and each remedy with its seats."""
    tables, expected = STOPS[case]
    tables = dict(tables)
    meanings = [f"+values.courses.weeks.{text}" for text in tables.pop("values", "").split()]
    n_skipped = tables.pop("skip", 0)
    settings = read.remedies(**tables)[n_skipped:]
    remedies = []
    for size, seats in expected:
        remedies.append((settings[:size], seats))
        settings = settings[size:]
    return tables, meanings, remedies


@pytest.mark.parametrize("case", STOPS)
def test_each_remedy_gives_the_seats_that_it_promises(read, case):
    tables, meanings, remedies = offered(read, case)
    for settings, seats in remedies:
        assert read.seats(*settings, *meanings, **tables) == seats, settings


@pytest.mark.parametrize("case", STOPS)
def test_each_remedy_does_the_same_as_a_line_of_the_reading_file(read, case):
    tables, meanings, remedies = offered(read, case)
    for settings, _ in remedies:
        typed = read(*settings, *meanings, **tables).term.fingerprint()
        file = read.folder / "reading.yaml"
        file.write_text("\n".join(lines_for(" ".join([*settings, *meanings]))))
        assert read(**tables).term.fingerprint() == typed, settings
        file.unlink()


def test_alternatives_that_are_pasted_together_settle_nothing(read):
    tables, _ = STOPS["a second timetable"]
    message = read.refusal(**tables)
    (read.folder / "reading.yaml").write_text("\n".join(lines_for(message)))
    assert read.refusal(**tables) == message


def test_a_flag_for_cancelled_takes_its_column_and_then_its_values(read):
    tables = {"courses": "course,capacity,Cancelled\nArt,1,N\nBand,1,Y\n"}
    mapping, _ = read.remedies(**tables)
    no, yes = read.remedies(mapping, **tables)
    answers = no.replace("VALUE", "open"), yes.replace("VALUE", "cancelled")
    assert read.seats(mapping, *answers, **tables) == ONLY_ART


def test_the_advice_to_ignore_one_doubtful_column_leaves_the_others_in_doubt(read):
    tables = {
        "courses": of_art("Type,Remark", "A,1,Lecture,", "B,1,Lab,Cancelled"),
        "preferences": ART,
    }
    _, ignoring, *_ = read.remedies(**tables)
    assert '"Remark"' in read.refusal(ignoring, **tables)


@pytest.mark.parametrize(
    ("tables", "meanings", "seats"),
    [
        (
            {"students": "student,year\nS1,Ph.D. (a=b)\nS2,\n", "preferences": ART + "S2,Art,1\n"},
            ["5", "6"],
            {"S2": "Art"},
        ),
        ({"courses": "course,capacity\nArt,plenty\nBand,none\n"}, ["9", "0"], ONLY_ART),
        (
            {"courses": "course,capacity,status\nArt,1,activo\nBand,1,anulado\n"},
            ["open", "cancelled"],
            ONLY_ART,
        ),
        (
            {"courses": "course,capacity,meetings\nArt,1,LU MA 9:00-10:00\nBand,1,MA 9:00-10:00\n"},
            ["Mon", "Tue"],
            ONLY_ART,
        ),
        (
            {"courses": "course,capacity,meetings\nArt,1,T-R 9:00-10:00\nBand,1,W 9:00-10:00\n"},
            ["TR"],
            BOTH,
        ),
        (
            {"preferences": "student,Like [Art],Like [Band]\nS1,Beaucoup,Non\n"},
            ["2", "0"],
            ONLY_ART,
        ),
        (
            {"courses": "course,capacity,days,time\nArt,1,L,9:00-10:00\nBand,1,M,9:00-10:00\n"},
            ["Mon", "Tue"],
            BOTH,
        ),
        (
            {
                "courses": of_art("component,format", "A,0,LEC,", "L,1,LAB,", "W,1,SEM,web"),
                "preferences": ART,
            },
            ["campus"],
            {"S1": "Art W"},
        ),
    ],
)
def test_an_unknown_text_is_asked_about_and_the_answer_works(read, tables, meanings, seats):
    asked = [setting for setting in read.remedies(**tables) if setting.startswith("+values")]
    answered = [
        f"{setting.rpartition('=')[0]}={meaning}"
        for setting, meaning in zip(asked, meanings, strict=True)
    ]
    assert read.seats(*answered, **tables) == seats
    lines = [line.removeprefix("# ") for line in lines_for(read.refusal(**tables))]
    lines = [line for line in lines if not line.startswith("columns")]
    answers = [
        f"{line.rpartition(':')[0]}: {meaning}"
        for line, meaning in zip(lines, meanings, strict=True)
    ]
    (read.folder / "reading.yaml").write_text("\n".join(answers))
    assert read.seats(**tables) == seats


NAMED_AFTER = of_art("component", "01,1,LEC", "02,0,LEC", "01LA,0,LAB", "02LA,1,LAB")
# Tables that get one warning, and the seats under each of its remedies.
WARNINGS = {
    "labs named after lectures": (NAMED_AFTER, [{}, {"S1": "Art 01, Art 02LA"}]),
    "labs numbered after lectures": (
        of_art("component", "100,1,LEC", "200,0,LEC", "101,0,LAB", "201,1,LAB"),
        [{}, {"S1": "Art 100, Art 201"}],
    ),
    "closed": ("course,capacity,status\nArt,1,Closed\n", [ONLY_ART, {}]),
    "keys": (of_art("Nr", "A,1,70001", "B,0,70002"), [{"S1": "Art A"}] * 2),
    "a title": ("course,capacity,Titel\nArt,1,Kunst\n", [ONLY_ART]),
}


@pytest.mark.parametrize("case", WARNINGS)
def test_each_remedy_of_a_warning_ends_it(read, case):
    courses, expected = WARNINGS[case]
    tables = {"courses": courses, "preferences": ART}
    (warning,) = read(**tables).reading.warnings
    remedies = read.settings_in(warning)
    assert [read.seats(remedy, **tables) for remedy in remedies] == expected
    assert [read(remedy, **tables).reading.warnings for remedy in remedies] == [[]] * len(expected)
