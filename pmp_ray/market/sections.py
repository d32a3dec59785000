"""With sections, each is a course of the market. This is how it is named."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd


def offering_name(course: str, section: str | None) -> str:
    """The market's name for a section, such as "ECON 101, section 2", or for a whole course."""
    return course if section is None else f"{course}, section {section}"


def course_names(rows: "pd.DataFrame") -> list[str]:
    """What the market calls the course, or the section, of each row."""
    if "section" not in rows:
        return list(rows["course"])
    sections = rows["section"].astype(object).where(rows["section"].notna(), None)
    return [
        offering_name(course, section or None)
        for course, section in zip(rows["course"].tolist(), sections.tolist(), strict=True)
    ]
