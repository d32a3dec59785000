"""With sections, each is a course of the market. This is how it is named."""


def offering_name(course: str, section: str | None) -> str:
    return course if section is None else f"{course}, section {section}"
