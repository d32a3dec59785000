"""Tables as CSV and as booktabs LaTeX, and the LaTeX that places a figure."""

import math
import re
from collections.abc import Sequence

import pandas as pd

from pmp_ray.reporting.estimate_tables import EstimateTable
from pmp_ray.reporting.names import number
from pmp_ray.reporting.pages import Picture
from pmp_ray.sweeps.estimate import Estimate
from pmp_ray.tables.csv_text import to_csv

MORE_DIGITS = 3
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
    spread = f" ({number(estimate.sd, digits)})" if not math.isnan(estimate.sd) else ""
    return number(estimate.mean, digits) + spread


def interval(estimate: Estimate, digits: int) -> str:
    """The interval, or the spread, in brackets. It is empty where there is none.

    It has up to `MORE_DIGITS` further digits, where fewer would make its ends look the same.
    """
    if math.isnan(estimate.high):
        return ""
    for more in range(MORE_DIGITS + 1):
        if number(estimate.low, digits + more) != number(estimate.high, digits + more):
            digits += more
            break
    return f"[{number(estimate.low, digits)}, {number(estimate.high, digits)}]"


def as_frame(table: EstimateTable) -> pd.DataFrame:
    """One row for each number, at full precision."""
    return pd.DataFrame(
        {"mechanism": row.mechanism, "row": row.label, "column": column, **estimate._asdict()}
        for row in table.rows
        for column, estimate in zip(table.columns, row.estimates, strict=True)
    )


def as_csv(table: EstimateTable, **how: str) -> str:
    """The rows of `as_frame`. `how` adds columns such as the benchmark."""
    return to_csv(as_frame(table).assign(**how))


def _caption(text: str, number: str, path: str) -> str:
    """A caption with a label made from the file's path, such as `tables:across:envy`."""
    if number:
        text = f"As the paper's {number}: {text}"
    label = re.sub(r"[^A-Za-z0-9_.:-]", "-", path.replace("/", ":"))
    return rf"\caption{{{latex_text(text)}}}\label{{{label}}}"


def as_latex(table: EstimateTable, context: str, path: str) -> str:
    """A `table` environment that needs only `booktabs` and `graphicx`. It is to go to `path`."""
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
            r"\begin{table}[!htbp]",
            r"\centering\small",
            _caption(table.title, table.number, path),
            r"\resizebox{\ifdim\width>\linewidth\linewidth\else\width\fi}{!}{%",
            rf"\begin{{tabular}}{{l{'c' * len(table.columns)}}}",
            r"\toprule",
            " & ".join(["", *map(latex_text, table.columns)]) + r" \\",
            r"\midrule",
            *lines,
            r"\bottomrule",
            r"\end{tabular}}",
            r"\par\smallskip",
            rf"{{\footnotesize {latex_text(f'{context} {table.note} {table.legend}')}\par}}",
            r"\end{table}",
            "",
        ]
    )


def figure_as_latex(figure: Picture, context: str, path: str) -> str:
    """A `figure` environment for the PDF at `path`. It needs only `graphicx`."""
    size = r"width=\linewidth,height=0.8\textheight,keepaspectratio"
    lines = [
        r"\begin{figure}[!htbp]",
        r"\centering",
        rf"\includegraphics[{size}]{{{path}.pdf}}",
        _caption(f"{figure.caption} {context}", figure.number, path),
        r"\end{figure}",
    ]
    return "\n".join([*lines, ""])


def latex_document(preface: str, sections: dict[str, Sequence[str]]) -> str:
    """A document of tables and figures, two to a page. Each section is a title and their paths."""
    lines = [r"\documentclass{article}", r"\usepackage{booktabs,graphicx}", r"\begin{document}"]
    lines.append(latex_text(preface))
    for title, paths in sections.items():
        lines.append(rf"\section*{{{latex_text(title)}}}")
        for place, path in enumerate(paths):
            page_break = r"\clearpage" if place % 2 else ""
            lines.append(rf"\input{{{path}.tex}}{page_break}")
        lines.append(r"\clearpage")
    return "\n".join([*lines, r"\end{document}", ""])
