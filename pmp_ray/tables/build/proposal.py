"""A `reading.yaml` for the user's files: each column, its values and our proposal."""

import re
from collections.abc import Iterator, Sequence
from contextlib import suppress

from pmp_ray.errors import InputError
from pmp_ray.tables.advice import in_yaml, lines_for
from pmp_ray.tables.build.doubts.doubt import Doubt, is_description, words_of
from pmp_ray.tables.build.matching import Matching
from pmp_ray.tables.build.read_tables import TableReader
from pmp_ray.tables.build.read_term import read_columns
from pmp_ray.tables.build.unread import doubts_of, likely_meaning
from pmp_ray.tables.files import cell_text
from pmp_ray.tables.files.finding import TableInput
from pmp_ray.tables.files.raw import RawColumn
from pmp_ray.tables.files.reading_file import FORMAT_VERSION, PLAIN_SETTINGS, READING_FILE
from pmp_ray.tables.schema import (
    ANSWERS,
    CHOICES,
    FORMS,
    IGNORE,
    TABLES,
    WEEKLY,
    ReadOptions,
    folded,
)
from pmp_ray.tables.values.course_codes import spelling
from pmp_ray.tables.values.dated_meetings import DATE
from pmp_ray.tables.values.table import Table
from pmp_ray.tables.values.time_shapes import mostly, part_of_a_meeting

_HEADING = f"""\
# {READING_FILE}: save it from this line on beside your tables, edit it, and keep it for next term.
# A line gives our name for a column, then your header, then a few of its values.
# Read each list under `ignore`: those columns will have no say in who gets a seat.
format_version: {FORMAT_VERSION}"""
# We do not propose to ignore a column with such a header. That is for the user to decide.
_RULE = re.compile(
    r"requi|restrict|\brest\b|consent|permi|eligib|reserv|\bmin|\bmax|limit|quota|exclu|conflict"
    r"|only|priorit|status|how many|unavail|cannot|combined|cross|exam|\byear|\blevel|\bgrade"
)
_ASKED_ABOUT = ("timestamp", "format", "weeks")
_NAME = re.compile(r"\D{12,}")  # of a course or a person


def proposed_reading(source: TableInput, options: ReadOptions) -> str | None:
    """The file's text, with all that the user has said already. None if no table can be opened."""
    try:
        reader = TableReader(source, options, quiet=True)
    except InputError:
        return None
    is_judged, remedies = True, []
    try:
        read_columns(reader)
    except InputError as error:
        is_judged, remedies = False, lines_for(str(error))
    if not reader.matchings:
        return None
    lines = [_HEADING]
    for key in PLAIN_SETTINGS:
        if getattr(reader.options, key) != getattr(ReadOptions(), key):
            lines.append(f"{key}: {in_yaml(getattr(reader.options, key))}")
    lines.append("columns:")
    for name, matching in reader.matchings.items():
        lines.append(f"  {name}:  # {matching.raw.place}")
        if is_judged and name in reader.tables:
            columns = _Columns(matching, reader.tables[name], reader.tables["courses"]).lines()
        else:
            columns = _unjudged(matching, reader)
        answers = ((key, matching.options.answer(name, key)) for key in ANSWERS.get(name, ()))
        lines += [f"    {line}" for line in columns]
        lines += [f"    {key}: {answer}" for key, answer in answers if answer]
    lines += _values(reader.options)
    if remedies:
        lines.append("# DECIDE: the error offers these.")
        lines += [f"# {_printable(line.removeprefix('# '))}" for line in remedies]
    return "\n".join(lines)


def _line(key: str, headers: list[str], remark: str) -> str:
    quoted = [in_yaml(header) for header in headers]
    value = quoted[0] if len(quoted) == 1 else f"[{', '.join(quoted)}]"
    return f"{key}: {value}  # {_printable(remark)}"


def _printable(text: str) -> str:
    """The text without the control characters that YAML refuses, even in a comment."""
    return re.sub(r"[\x00-\x1f\x7f-\x9f\u2028\u2029\ufffe\uffff]", "?", text)


def _sample(column: RawColumn) -> str:
    return _printable(column.sample or "blank")


def _ignored(columns: list[RawColumn], undecided: Sequence[RawColumn] = ()) -> Iterator[str]:
    if columns or undecided:
        yield f"{IGNORE}:"
    for column in columns:
        yield f"  - {in_yaml(column.header)}  # {_sample(column)}"
    if undecided:
        yield "  # DECIDE: these are not read. Take the # off each that has no say in the seats."
    for column in undecided:
        yield f"  # - {in_yaml(column.header)}  # {_sample(column)}"


def _unjudged(matching: Matching, reader: TableReader) -> Iterator[str]:
    """The lines for a table whose columns could not all be judged. None is to be ignored unseen."""
    name, options = matching.name, matching.options
    by_header = {folded(column.header): column for column in matching.all_columns}
    said = {key: options.named(name, key) for key in options.header_keys(name)}
    with suppress(InputError):
        said = {key: [column.header] for key, column in matching.ours().items()} | said
    for key, headers in said.items():
        column = by_header.get(folded(headers[0]))
        line = _line(key, headers, _sample(column) if column else "the file has no such header")
        is_settled = options.named(name, key) or (headers == [key] and key not in _ASKED_ABOUT)
        yield line if is_settled else f"# Read now as {line}"
    placed = {folded(header) for headers in said.values() for header in headers}
    others = [column for column in matching.raw.columns if folded(column.header) not in placed]
    if others:
        keys = [key for key in (*TABLES[name], CHOICES) if key not in said]
        yield f"# DECIDE: give each its name and take the # off, or list it under {IGNORE}."
        yield f"# The names are {', '.join(keys if name in FORMS else keys[:-1])}."
    for column in others:
        guess = _guess(column, reader) if name == "courses" and column.texts else None
        key = guess if guess and guess not in said else "NAME"
        yield f"# {_line(key, [column.header], _sample(column))}"
    yield from _ignored(matching.ignored)


def _guess(column: RawColumn, reader: TableReader) -> str | None:
    """What a column of the catalogue is, as far as its values and the students' wishes show."""
    wishes = reader.matchings.get("preferences")
    texts = set(map(spelling, column.texts))
    for wished in wishes.raw.columns if wishes else ():
        names = [spelling(text) for text in wished.texts if not text.isdigit()]
        if names and 2 * len(texts.intersection(names)) > len(names):
            return "course"
    piece = part_of_a_meeting(column)
    is_key = len(texts) > 1 and all(re.fullmatch(r"\d{5,}", text) for text in texts)
    return "section_id" if is_key else piece if piece != "clock" else None


class _Columns:
    """The lines for a table that was read."""

    def __init__(self, matching: Matching, table: Table, catalogue: Table) -> None:
        self._matching, self._table = matching, table
        self._in_file = {column.header: column for column in matching.all_columns}
        self._doubts = doubts_of(table, catalogue, makes_schedules=True)

    def lines(self) -> Iterator[str]:
        table = self._table
        read = self._read()
        sure = [doubt for doubt in self._doubts.values() if doubt.is_sure]
        proposed = {key: headers for doubt in sure for key, headers in doubt.mapping.items()}
        left = [column for column in table.unread if column not in self._doubts]
        for column in left:
            if likely_meaning(table, column) == "section_id":
                proposed.setdefault("section_id", [column.header])
        for key, headers in (read | proposed).items():
            remark = _sample(self._in_file[headers[-1]])
            line = _line(key, headers, f"PROPOSED: {remark}" if key in proposed else remark)
            yield line if key in proposed or self._is_safe_to_say(key) else f"# {line}"
        placed = {header for headers in (read | proposed).values() for header in headers}
        for column, doubt in self._doubts.items():
            if column.header not in placed:
                yield from self._question(column, doubt)
        unread = {column.header for column in table.unread}
        for header, column in self._in_file.items():
            if header not in placed | unread and column not in self._matching.ignored:
                yield f"# Also understood: {in_yaml(header)}  # {_sample(column)}"
        left = [column for column in left if column.header not in placed]
        for column in left:
            if column.texts and (name := likely_meaning(table, column)):
                yield f"# {_line(name, [column.header], 'if that is what it is')}"
        # A column that is blank now may hold a rule next term.
        yield from (f"# Blank: {in_yaml(column.header)}" for column in left if not column.texts)
        harmless = [column for column in left if column.texts and self._is_harmless(column)]
        undecided = [column for column in left if column.texts and column not in harmless]
        yield from _ignored([*self._matching.ignored, *harmless], undecided)

    def _is_harmless(self, column: RawColumn) -> bool:
        """Whether we may propose to ignore the column. Codes and numbers could be anything."""
        table = self._table
        if column.header in table.warned_of or _RULE.search(words_of(column)):
            return False
        if table.name != "courses":
            return not mostly(column, DATE.search) or "timestamp" in table.raw
        is_constant = len(set(column.each(cell_text.text))) == 1
        has_timetable = any(name in table for name in WEEKLY)
        is_varied = 2 * len(column.texts) > len(set(table["course"]))
        are_names = is_varied and mostly(column, _NAME.fullmatch)
        return is_description(column) or are_names or (is_constant and has_timetable)

    def _read(self) -> dict[str, list[str]]:
        """The headers that were read as each of our columns, or that the user has named for it."""
        table, options = self._table, self._matching.options
        by_folded = {folded(header): header for header in self._in_file}
        read = {
            key: [column.header]
            for key, column in table.raw.items()
            if key in TABLES[table.name] and column.header in self._in_file
        }
        if CHOICES in table.further:  # a form's courses and ranks come from its answers
            read = {key: read[key] for key in ("student", "timestamp") if key in read}
        for key in options.header_keys(table.name):
            named = (by_folded.get(folded(header)) for header in options.named(table.name, key))
            read[key] = list(filter(None, named))
        return {key: headers for key, headers in read.items() if headers}

    def _is_safe_to_say(self, key: str) -> bool:
        """Whether naming this column would leave the reading as it is.

        To name some is to answer a question, and a header with two uses is best left alone.
        """
        table = self._table
        if self._matching.options.named(table.name, key):
            return True
        n_uses = sum(column.header == table.raw[key].header for column in table.raw.values())
        is_moved = key == "meetings" and (table.is_mapped("slot") or table.is_mapped("days"))
        return key not in _ASKED_ABOUT and n_uses == 1 and not is_moved

    def _question(self, column: RawColumn, doubt: Doubt) -> Iterator[str]:
        header = _printable(column.header)
        yield f'# DECIDE: "{header}" {doubt.holds} take the # off below. Or list it under {IGNORE}.'
        for key, headers in doubt.mapping.items():
            yield f"# {_line(key, headers, _sample(column))}"


def _values(options: ReadOptions) -> Iterator[str]:
    if not options.values:
        yield "# To say what a text means: values.students.year.Graduate: 5"
        return
    yield "values:"
    for table, columns in options.values.items():
        yield f"  {table}:"
        for column, meanings in columns.items():
            yield f"    {in_yaml(column)}:"
            for text, meaning in meanings.items():
                shown = "" if meaning is None else str(meaning)
                yield f"      {in_yaml(str(text))}: {in_yaml(shown)}"
