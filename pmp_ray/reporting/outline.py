"""The paper's sections, figures and tables, under its own numbers and titles."""

from collections.abc import Collection
from typing import NamedTuple

from pmp_ray.engine.cell import Cell

MAIN, DEPARTMENT = Cell(), Cell("department_first")
MAIN_TEXT = ("pmp", "da_stb", "da_mtb")  # the mechanisms that section 4 sets against RSD
ALTERNATIVES = (
    "aceei",
    "aceei_kludgy",
    "rsd_actual",
    "da_reserves_stb",
    "da_reserves_mtb",
    "ps_reserves",
)


class Section(NamedTuple):
    anchor: str
    source: str  # as claims and printed numbers cite it
    title: str
    word: str  # for the page's menu
    exhibits: tuple[str, ...]  # its figures and tables, in order

    def has(self, source: str) -> bool:
        """Whether a source such as "Table 5" or "Figure 2, note" is in this section."""
        return source == self.source or source.partition(",")[0] in self.exhibits


SECTIONS = (
    Section(
        "section-4",
        "Section 4.3",
        "Simulation results",
        "4.3 Results",
        ("Figure 1", "Figure 2", "Figure 3", "Table 5"),
    ),
    Section("section-5", "Section 5", "Discussion", "5 Discussion", ()),
    Section(
        "appendix-d1",
        "Appendix D.1",
        "Outcomes of the PMP mechanism",
        "D.1 Prices",
        ("Table D.1", "Table D.2"),
    ),
    Section(
        "appendix-d2",
        "Appendix D.2",
        "Alternative course allocation mechanisms",
        "D.2 Alternatives",
        ("Figure D.1", "Figure D.2", "Figure D.3", "Table D.3", "Table D.4"),
    ),
    Section(
        "appendix-d3",
        "Appendix D.3",
        "Department-first priorities",
        "D.3 Departments",
        ("Figure D.4", "Figure D.5", "Figure D.6", "Table D.5", "Table D.6"),
    ),
    Section(
        "appendix-d4",
        "Appendix D.4",
        "Robustness: student choice sets and noise term",
        "D.4 Robustness",
        ("Figure D.7",),
    ),
)
ROBUSTNESS_FIGURE = "Figure D.7"
# Each kind of figure's number: in section 4, for the alternatives, and with departments first.
_FIGURES = {
    "preferences": ("Figure 1", "Figure D.1", "Figure D.4"),
    "utility": ("Figure 2", "Figure D.2", "Figure D.5"),
    "spread": ("Figure 3", "Figure D.3", "Figure D.6"),
}


def figure_number(kind: str, cell: Cell, mechanisms: Collection[str]) -> str:
    """The paper's number for this kind of figure of these mechanisms. Empty if it has none."""
    if kind not in _FIGURES or not set(mechanisms) <= {*MAIN_TEXT, *ALTERNATIVES}:
        return ""
    in_section_4, of_alternatives, departments_first = _FIGURES[kind]
    if cell == MAIN:
        return in_section_4 if set(mechanisms) <= set(MAIN_TEXT) else of_alternatives
    return departments_first if cell == DEPARTMENT else ""
