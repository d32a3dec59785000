"""Which lab may go with which lecture: `linked_to`, `link_group`, and sections' own names."""

from collections.abc import Iterator
from itertools import combinations

import numpy as np
import pandas as pd

from pmp_ray.arrays import Ints, ints
from pmp_ray.market.sections import offering_name
from pmp_ray.tables.advice import setting
from pmp_ray.tables.build.formats import Formats
from pmp_ray.tables.build.roster import Roster
from pmp_ray.tables.problems import a_few
from pmp_ray.tables.schema import folded
from pmp_ray.tables.values import cells
from pmp_ray.tables.values.names import UNKNOWN
from pmp_ray.tables.values.spelling import loose, without_zeros

ANY_ASSOCIATED_CLASS = "9999"  # in PeopleSoft, that of a section which goes with every group


class Links:
    """`unlinked` has the pairs of sections, of two parts of one family, that do not go together."""

    def __init__(self, roster: Roster, formats: Formats) -> None:
        self._roster, self._table, self._part = roster, roster.course_table, formats.part
        self._names = list(roster.offering_names())
        by_family = pd.Series(formats.part).groupby(formats.family).groups.values()
        self._families = [list(sections) for sections in by_family if self._part[sections].any()]
        is_stored = self._table.options.IS_STORED
        if not is_stored:
            self._spell_out_linked_groups()
            self._tidy_groups()
        self._linked_to = self._table["linked_to"][roster.offering_row]
        self._group = self._table["link_group"][roster.offering_row]
        pairs = set(self._by_lists(formats.family)) | set(self._by_groups())
        self.unlinked = ints(sorted(pairs)).reshape(-1, 2)
        if not is_stored:
            self._warn_of_no_links()
            self._warn_of_dead_ends(pairs)

    def _spell_out_linked_groups(self) -> None:
        """Where `linked_to` names link groups, as in Banner, make it name their sections."""
        table, roster = self._table, self._roster
        if "link_group" not in table or "linked_to" not in table:
            return
        groups, lists = table["link_group"].copy(), table["linked_to"].copy()
        members: dict[tuple[int, str], list[str]] = {}
        for offering, row in enumerate(roster.offering_row):
            if groups[row]:
                key = roster.offering_course[offering], without_zeros(groups[row])
                members.setdefault(key, []).append(self._names[offering][1] or "")
        spelt_out = set()
        for row, offering in roster.meeting_rows:
            course, names = roster.offering_course[offering], cells.items(lists[row] or "all") or []
            sections = [members.get((course, without_zeros(name)), []) for name in names]
            if names and all(sections) and roster.sections.number(names[0]) == UNKNOWN:
                lists[row] = "; ".join(section for group in sections for section in group)
                spelt_out.add(course)
        for row, offering in roster.meeting_rows:
            if roster.offering_course[offering] in spelt_out:
                groups[row] = None
        table.put("linked_to", lists)
        table.put("link_group", groups)

    def _tidy_groups(self) -> None:
        """Give each group one spelling, and take groups from the names if the user asks for it."""
        table = self._table
        groups = [group and without_zeros(group) for group in table["link_group"]]
        if "link_group" in table and folded(table.raw["link_group"].header).startswith("assoc"):
            groups = [None if group == ANY_ASSOCIATED_CLASS else group for group in groups]
        if table.options.answer(table.name, "links") == "by_name":
            by_name: dict[int, str] = {}
            for sections in self._families:
                if not any(groups[row] for row in self._roster.offering_row[sections]):
                    by_name |= self._groups_by_name(sections)
            for row, offering in self._roster.meeting_rows:
                groups[row] = by_name.get(offering, groups[row])
        if "link_group" in table or any(groups):
            table.put("link_group", np.array(groups, object))

    def _groups_by_name(self, sections: list[int]) -> dict[int, str]:
        """The groups in which labs are named after lectures: 01LA after 01, or A01 after A00."""
        # The last word, since "LAB 01" was 01 in the file.
        names = {one: loose((self._names[one][1] or "?").split()[-1]) for one in sections}
        stems = {
            one: (name[:-2] if name.endswith("00") else name) or name for one, name in names.items()
        }
        groups = {}
        leading_parts = set()
        for section in sections:
            leaders = [
                other
                for other in sections
                if self._part[other] != self._part[section]
                and names[section].startswith(stems[other])
            ]
            if leaders:
                leader = max(leaders, key=lambda other: len(stems[other]))
                groups[section] = stems[leader]
                leading_parts.add(self._part[leader])
        own = {one: stems[one] for one in sections if self._part[one] in leading_parts}
        return {section: without_zeros(group) for section, group in (own | groups).items()}

    def _by_groups(self) -> Iterator[tuple[int, int]]:
        for sections in self._families:
            grouped = [section for section in sections if self._group[section] is not None]
            for one, other in combinations(grouped, 2):
                if self._part[one] != self._part[other] and self._group[one] != self._group[other]:
                    yield one, other

    def _by_lists(self, family: Ints) -> Iterator[tuple[int, int]]:
        """The pairs of sections that `linked_to` rules out.

        A section's list binds only the components that it names. Any section of another component
        may still go with it.
        """
        roster, part = self._roster, self._part
        for offering in np.flatnonzero(pd.notna(self._linked_to)).tolist():
            cell = self._linked_to[offering]
            of_course = roster.offerings_of(roster.offering_course[offering])
            siblings = [sibling for sibling in of_course if family[sibling] == family[offering]]
            others = {
                roster.offering_section[sibling]: sibling
                for sibling in siblings
                if part[sibling] != part[offering]
            }
            names = [cell] if roster.sections.number(cell) in others else cells.items(cell)
            linked = [others.get(roster.sections.number(name)) for name in names or ()]
            if names and None in linked:
                known = [roster.sections.names[section] for section in others if section != UNKNOWN]
                remedy = f"choose from {a_few(known)}" if known else "it has no other component"
                message = (
                    f'linked_to names "{names[linked.index(None)]}", which is no section of '
                    f"another component of this course; {remedy}."
                )
                self._table.complain(roster.offering_row[offering], message, "linked_to")
                continue
            bound_parts = {part[sibling] for sibling in linked}
            for sibling in siblings:
                if part[sibling] in bound_parts and sibling not in linked:
                    yield min(offering, sibling), max(offering, sibling)

    def _warn_of_no_links(self) -> None:
        """Warn of the courses with several lectures and several labs, and nothing to tie them."""
        table = self._table
        if table.options.answer(table.name, "links") == "any":
            return
        unlinked = [
            sections
            for sections in self._families
            if np.count_nonzero(np.bincount(self._part[sections]) > 1) > 1
            and not any(self._linked_to[one] or self._group[one] for one in sections)
        ]
        if not unlinked:
            return
        courses = list(dict.fromkeys(self._names[sections[0]][0] for sections in unlinked))
        remedy = "If some do not, give them a link_group."
        if any(map(self._groups_by_name, unlinked)):
            remedy = (
                "Some are named after a lecture. To keep to that, add "
                f"{setting(table.name, 'links', 'by name')} or else give them a link_group."
            )
        table.warn(
            f"no links were read for {a_few(courses)}, so any lab or other part goes with any "
            f"lecture. {remedy} If any will do, add {setting(table.name, 'links', 'any')}"
        )

    def _warn_of_dead_ends(self, unlinked: set[tuple[int, int]]) -> None:
        """Warn of the open sections with which no open section of some other part may go."""
        stranded = []
        for sections in self._families:
            running = [section for section in sections if self._roster.is_open[section]]
            for section in running:
                allowed = [
                    other
                    for other in running
                    if (min(section, other), max(section, other)) not in unlinked
                ]
                if set(self._part[allowed]) != set(self._part[sections]):
                    stranded.append(offering_name(*self._names[section]))
        if stranded:
            self._table.warn(
                f"nobody can get {a_few(stranded)}: each needs another component, of which no open "
                "section goes with it. If it is taken without one, give it a format of its own."
            )
