"""A table as a PDF, which needs no LaTeX."""

import io
import textwrap

from matplotlib.figure import Figure

from pmp_ray.reporting.drawing import INK, WIDTH
from pmp_ray.reporting.estimate_tables import EstimateTable
from pmp_ray.reporting.table_formats import interval, mean_and_sd

# In inches.
ROW, NOTE_LINE, HEAD, MARGIN, LABELS = 0.36, 0.15, 0.75, 0.2, 1.7
NOTE_WIDTH = 160  # characters


def as_pdf(table: EstimateTable, context: str) -> bytes:
    """The table with its title and notes, on a page of its own size."""
    notes = textwrap.wrap(f"{context} {table.note} {table.legend}", NOTE_WIDTH)
    rule_below = HEAD + ROW * len(table.rows)
    height = rule_below + NOTE_LINE * len(notes) + 2 * MARGIN
    figure = Figure(figsize=(WIDTH, height))
    page = figure.add_axes((0, 0, 1, 1), xlim=(0, WIDTH), ylim=(height, 0))
    page.set_axis_off()
    page.text(MARGIN, 0.3, f"{table.number}. {table.title}", weight="bold")
    column_width = (WIDTH - 2 * MARGIN - LABELS) / len(table.columns)
    for place, row in enumerate(table.rows):
        page.text(MARGIN, HEAD + ROW * place + 0.17, row.label)
    for column, heading in enumerate(table.columns):
        middle = MARGIN + LABELS + column_width * (column + 0.5)
        digits = table.digits_of(column)
        page.text(middle, HEAD - 0.08, heading, ha="center")
        for place, row in enumerate(table.rows):
            estimate, line = row.estimates[column], HEAD + ROW * place + 0.17
            page.text(middle, line, mean_and_sd(estimate, digits), ha="center")
            page.text(middle, line + 0.13, interval(estimate, digits), ha="center", fontsize=6.5)
    page.hlines([0.45, HEAD, rule_below + 0.04], MARGIN, WIDTH - MARGIN, color=INK, linewidth=0.6)
    page.text(MARGIN, rule_below + 0.14, "\n".join(notes), va="top", fontsize=7)
    pdf = io.BytesIO()
    figure.savefig(pdf, format="pdf", metadata={"CreationDate": None})
    return pdf.getvalue()
