"""Tables as CSV and as booktabs LaTeX."""

import pandas as pd

from pmp_ray.reporting.estimate_tables import EstimateTable
from pmp_ray.reporting.names import number
from pmp_ray.sweeps.estimate import Estimate
from pmp_ray.tables.csv_text import to_csv

LEGEND = (
    "Means over seeds, with standard deviations in parentheses and 95% intervals in brackets. "
    "With few seeds, an interval can pass 0 or 100%."
)

_LATEX = str.maketrans(
    {
        **{character: rf"\{character}" for character in "&%$#_{}"},
        "\\": r"\textbackslash{}",
        "~": r"\textasciitilde{}",
        "^": r"\textasciicircum{}",
        "<": "$<$",
        ">": "$>$",
        "|": "$|$",
        "σ": r"$\sigma$",
        "β": r"$\beta$",
        "×": r"$\times$",
        "≥": r"$\geq$",
        "−": "$-$",
        "–": "--",
    }
)


def latex_text(text: str) -> str:
    """Escape the text for LaTeX. A character that has no ASCII spelling becomes "?"."""
    escaped = text.translate(_LATEX)
    return "".join(character if character.isascii() else "?" for character in escaped)


def mean_and_sd(estimate: Estimate, digits: int) -> str:
    spread = f" ({number(estimate.sd, digits)})" if estimate.seeds > 1 else ""
    return number(estimate.mean, digits) + spread


def interval(estimate: Estimate, digits: int) -> str:
    """The 95% interval in brackets. It is empty with fewer than two seeds."""
    if estimate.seeds < 2:
        return ""
    return f"[{number(estimate.low, digits)}, {number(estimate.high, digits)}]"


def as_csv(table: EstimateTable, **how: str) -> str:
    """One row for each number, at full precision. `how` adds columns such as the benchmark."""
    records = [
        {"mechanism": row.mechanism, "row": row.label, "column": column, **estimate._asdict()}
        for row in table.rows
        for column, estimate in zip(table.columns, row.estimates, strict=True)
    ]
    return to_csv(pd.DataFrame(records).assign(**how))


def as_latex(table: EstimateTable, context: str) -> str:
    """A `table` environment that needs only `booktabs` and `graphicx`."""
    lines = []
    for row in table.rows:
        cells = [
            (estimate, table.digits_of(column)) for column, estimate in enumerate(row.estimates)
        ]
        means = [row.label, *(mean_and_sd(*cell) for cell in cells)]
        intervals = [rf"{{\scriptsize {latex_text(interval(*cell))}}}" for cell in cells]
        lines += [
            " & ".join(map(latex_text, means)) + r" \\",
            " & ".join(["", *intervals]) + r" \\[2pt]",
        ]
    return "\n".join(
        [
            r"\begin{table}[htbp]",
            r"\centering\small",
            rf"\caption{{{latex_text(table.title)}}}",
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{l{'c' * len(table.columns)}}}",
            r"\toprule",
            " & ".join(["", *map(latex_text, table.columns)]) + r" \\",
            r"\midrule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}}",
            r"\par\smallskip",
            rf"{{\footnotesize {latex_text(f'{context} {table.note} {LEGEND}')}\par}}",
            r"\end{table}",
            "",
        ]
    )


def latex_document(tables: list[str], figures: dict[str, str]) -> str:
    """A document of all the report's tables and figures (path -> caption), two to a page."""
    body = []
    for place, path in enumerate(tables):
        page_break = r"\clearpage" if place % 2 else ""
        body.append(rf"\input{{{path}}}{page_break}")
    for place, (path, caption) in enumerate(figures.items()):
        page_break = r"\clearpage" if place % 2 else ""
        body.append(
            r"\begin{figure}[htbp]\centering"
            rf"\includegraphics[width=\linewidth,height=0.8\textheight,keepaspectratio]{{{path}}}"
            rf"\caption{{{latex_text(caption)}}}\end{{figure}}{page_break}"
        )
    preamble = [r"\documentclass{article}", r"\usepackage{booktabs,graphicx}", r"\begin{document}"]
    return "\n".join([*preamble, *body, r"\end{document}", ""])
