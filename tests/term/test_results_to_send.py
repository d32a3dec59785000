"""What leaves the building: the student system's keys, the notices and the registrar's page."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from tests.helpers import write_tables

EVIL = "=1+1 <img src=x>"
# Two seniors and a junior want a pool of two seats. Two juniors and a first-year want Drama.
TERM = {
    "students": f"student,year,Mail\n001,4,a@example.org\n002,4,b@example.org\n"
    f"003,3,c@example.org\n004,3,d@example.org\n{EVIL},1,e@example.org\n006,1,f@example.org\n",
    "courses": "course,section,CRN,Term,component,capacity,shared_with,shared_capacity,"
    "meetings,weeks,Room\n"
    "CS,A,0101,Fall,,4,Robots,2,,,x\nEE,A,0102,Fall,,4,Robots,2,,,x\n"
    "Bio,A,0103,Fall,LEC,9,,,MW 9:00-10:00; 2027-06-09 8:00-10:00,,x\n"
    "Bio,L,0104,Fall,LAB,9,,,F 9:00-11:00,odd,x\n@Drama,A,-105,Fall,,1,,,,,x\n",
    "preferences": "student,course,rank,required\n001,CS,1,\n002,EE,1,\n003,CS,1,yes\n"
    f"003,@Drama,2,\n004,@Drama,1,\n{EVIL},@Drama,1,\n006,Dama,1,\n",
    "assigned": "student,CRN\n001,0104\n",
}
SETTINGS = ("input=in", "bad_rows=set_aside", "priority=year_only")


def table(path):
    return pd.read_csv(path, dtype=str, keep_default_na=False)


@pytest.fixture
def done(command):
    write_tables("in", **TERM)
    done = command("allocate", *SETTINGS, "output=out")
    assert done.returncode == 0, done.stderr
    return done


def test_the_files_carry_keys_and_notices_as_text_and_verify(command, done):
    seats = table("out/allocation.csv")
    assert seats[["section_id", "term"]][:3].to_numpy().tolist() == [
        ["0103", "Fall"],
        ["0104", "Fall"],
        ["0101", "Fall"],
    ]
    assert "'-105" in seats["section_id"].tolist()
    notices = table("out/notices.csv").set_index("student")
    assert list(notices.index) == ["001", "002", "003", "004", "006", f"'{EVIL}"]
    assert notices["schedule"]["001"] == (
        "Bio, section A (no. 0103, Mon Wed 9:00–10:00 and 9 Jun 2027 8:00–10:00, assigned to you); "
        "Bio, section L (no. 0104, Fri 9:00–11:00 odd weeks, assigned to you); "
        "CS, section A (no. 0101)"
    )
    for row in table("out/explanations.csv").itertuples():
        assert row.detail in notices["reasons"][row.student]
    for row in table("out/waitlists.csv").itertuples():
        assert f"section A (place {row.position})" in notices["waiting_lists"][row.student]
    assert not any(cell.startswith(tuple("=+-@")) for cell in notices.to_numpy().ravel())
    assert notices.loc["006", ["schedule", "note"]].tolist() == [
        "No courses.",
        "Your form could not be read, and was set aside.",
    ]
    (verdict,) = [line for line in done.stdout.splitlines() if "checks of the audit" in line]
    assert '1 column was not read: "Room". 1 response was set aside' in verdict
    assert command("verify", "input=out").returncode == 0
    assert not any("example.org" in path.read_text() for path in Path("out").rglob("*.*"))


def test_addresses_go_into_the_notices_only_when_she_asks(command, done):
    command("allocate", *SETTINGS, "output=sent", "+columns.students.email=Mail")
    assert table("sent/notices.csv")["email"][1] == "b@example.org"
    assert command("verify", "input=sent").returncode == 0


def test_a_slip_in_a_later_form_costs_no_seat_and_changes_carry_the_keys(command, done):
    shutil.copytree("in", "later")
    forms = TERM["preferences"].replace("002,EE", "002,Ee?").replace("006,Dama", "006,Bio")
    Path("later/preferences.csv").write_text(forms)
    command("allocate", "input=later", "keep=out", "output=next", "bad_rows=set_aside")
    changes = table("next/changes.csv")[["student", "change", "section_id"]]
    assert changes.to_numpy().tolist() == [["006", "gained", "0103"], ["006", "gained", "0104"]]
    assert command("verify", "input=next").returncode == 0


def test_a_list_of_responses_that_no_longer_holds_is_taken_away(command, done):
    Path("in/preferences.csv").write_text(TERM["preferences"].replace("006,Dama,1,\n", ""))
    assert command("allocate", *SETTINGS, "output=out").returncode == 0
    assert not Path("out/set_aside.csv").exists()
    assert command("verify", "input=out").returncode == 0


def test_cutoffs_in_words_give_a_price_only_where_it_was_paid(done):
    words = table("out/prices.csv").set_index("course")["cutoff_in_words"]
    paid = table("out/allocation.csv").set_index("course")["price"]
    assert words["Bio"].tolist() == ["Open to all, and free."] * 2
    assert words["CS"].startswith(
        'Limited by "shared: Robots" (full). Lowest priority seated: year 4.'
    )
    assert ("Nobody paid" in words["CS"]) == (float(paid["CS"]) == 0)
    price = float(paid["'@Drama"])
    assert words["'@Drama"].startswith(f"Lowest priority seated: year 3. They paid {price:.2f}")


def test_the_page_lists_every_section_and_names_who_was_left_out(done, page):
    page.goto(Path("out/index.html").absolute().as_uri())

    def column(number):
        cells = page.locator(f"#course-list tbody tr:visible > :nth-child({number})")
        return [text.split("\n")[0].strip() for text in cells.all_inner_texts()]

    assert dict(zip(column(1), column(2), strict=True)) == {
        "@Drama, section A": "Full",
        "CS, section A": "Full: shared seats",
        "EE, section A": "Full: shared seats",
        "shared: Robots": "Full",
        "Bio, section A": "Seats left",
        "Bio, section L": "Seats left",
    }
    page.click("#course-list button:text-is('Capacity')")
    assert column(3) == ["9", "9", "4", "4", "2", "1"]
    page.check("#only-full")
    assert column(5) == ["0"] * 4
    page.fill("#course", "0102")
    assert column(1) == ["EE, section A"]
    assert page.inner_text("#shown") == 'Showing 1 of 6: matching "0102", full.'
    text = page.inner_text("main")
    assert all(said in text for said in ("play money", "1 column was not read", "003 (CS)"))
    assert "006 (form set aside)" in text
    # The two seniors have three courses, of which one is pinned and has a lab.
    assert "Year 4\t2\t1.50" in text
    page.click(f".names button:text-is('{EVIL}')")
    assert page.inner_text("#about").startswith(f"{EVIL}, you are in year 1.")
    page.fill("#course", "")
    page.set_viewport_size({"width": 375, "height": 700})
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    assert page.locator("#course-list").bounding_box()["width"] < 375
    page.emulate_media(media="print")
    assert (page.is_visible("#course"), page.is_visible("#shown")) == (False, True)
