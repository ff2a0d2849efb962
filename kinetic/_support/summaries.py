"""Tables and summaries, as plain text that is also Markdown, and as HTML for notebooks."""

from collections.abc import Sequence
from html import escape
from typing import NamedTuple

Rows = Sequence[Sequence[object]]
NOT_MATHEMATICS = "tex2jax_ignore mathjax_ignore"  # or Jupyter typesets text between dollar signs


class Grid(NamedTuple):
    """Floats are shown with two significant digits, and None as a dash."""

    header: Sequence[str]
    rows: Rows

    def text(self) -> str:
        cells = [list(self.header), *([_cell(value) for value in row] for row in self.rows)]
        widths = [max(len(row[column]) for row in cells) for column in range(len(self.header))]
        cells.insert(1, ["-" * width for width in widths])
        return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)

    def html(self) -> str:
        def row(tag: str, values: Sequence[object]) -> str:
            cells = (f'<{tag} style="text-align:left">{escape(_cell(v))}</{tag}>' for v in values)
            return f"<tr>{''.join(cells)}</tr>"

        body = "".join(row("td", values) for values in self.rows)
        head = row("th", self.header) * any(self.header)
        return f"<table><thead>{head}</thead><tbody>{body}</tbody></table>"


class Summary(NamedTuple):
    """A title, and below it tables and paragraphs. All of it may be the user's text."""

    title: str
    parts: Sequence[Grid | str]

    def text(self) -> str:
        parts = (part if isinstance(part, str) else part.text() for part in self.parts)
        return "\n\n".join(filter(None, [self.title, *parts]))

    def html(self) -> str:
        parts = (
            f'<p style="white-space:pre-wrap">{escape(part)}</p>'
            if isinstance(part, str)
            else part.html()
            for part in self.parts
            if part
        )
        title = f"<p><strong>{escape(self.title)}</strong></p>"
        return f'<div class="{NOT_MATHEMATICS}">{title}{"".join(parts)}</div>'


def format_table(header: Sequence[str], rows: Rows) -> str:
    return Grid(header, rows).text()


def _cell(value: object) -> str:
    if value is None:
        return "-"
    return f"{value:.1e}" if isinstance(value, float) else str(value)
