"""The layout of a table of models: two lines of headings, a body and a footer."""

import itertools
import math
import re
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass

from crmodels.report.escaping import as_html_text, as_latex_text
from crmodels.report.grids import Grid, Heading, Line

HEADING_CHARACTERS = 18  # on a line, in text and LaTeX
LABEL_CHARACTERS = 30  # on a line, in LaTeX
GAP = 2  # spaces between columns of text
RULE = "border-top:1px solid currentColor"
LEFT = "text-align:left"
CENTRED = "text-align:center"
UNDERLINED = "text-align:center;text-decoration:underline;text-underline-offset:4px"


@dataclass(frozen=True)
class Span:
    """The columns ``start:stop``, which share a first heading. The column of labels is not counted."""

    heading: str
    start: int
    stop: int

    @property
    def size(self) -> int:
        """The number of columns."""
        return self.stop - self.start

    @property
    def is_ruled(self) -> bool:
        """Whether a rule shows which columns it serves."""
        return self.size > 1 and bool(self.heading)

    @property
    def lines(self) -> list[str]:
        """The heading, wrapped."""
        return _heading_lines(self.heading, self.size)


class SideBySide(Grid):
    """Neighbouring columns that have the same first heading share it. Stars end a cell, and hang outside its centre.

    Each row of `body` and `footer` is a label, and then a cell for each of the `headings`. `corner` goes above the
    labels. For the `roles` of the body's rows, see `Grid.roles`.
    """

    has_rules = True

    def __init__(
        self,
        headings: list[tuple[str, str]],
        body: list[list[str]],
        footer: list[list[str]],
        corner: str = "",
        roles: Sequence[str] = (),
    ) -> None:
        joined_headings = [", ".join(filter(None, heading)) for heading in headings]
        super().__init__([corner, *joined_headings], [*body, *footer])
        self._two_lines = dict(zip(joined_headings, headings, strict=True))
        for row, role in zip(self[1:], roles, strict=False):
            row.role = role
        for row in self[1 + len(body) :]:
            row.in_footer = True

    @property
    def headings(self) -> list[tuple[str, str]]:
        """The two lines above each column but the first. A heading that the user has changed is one line."""
        head = self.head
        joined = [", ".join(row[column] for row in head if row[column]) for column in range(1, self.n_columns)]
        return [self._two_lines.get(heading, (heading, "")) for heading in joined]

    @property
    def subheadings(self) -> list[str]:
        """Their second lines."""
        return [second for _, second in self.headings]

    @property
    def spans(self) -> list[Span]:
        """The runs of columns that share a first line."""
        return _spans([first for first, _ in self.headings])

    @property
    def spanned_head(self) -> list[list[Heading]]:
        """See `Grid.spanned_head`."""
        first = [Heading("", 0), *(Heading(span.heading, 1 + span.start, span.size) for span in self.spans)]
        second = [Heading(text, column) for column, text in enumerate([self.corner, *self.subheadings])]
        return [line for line in (first, second) if any(heading.text for heading in line)]

    @property
    def ruled_rows(self) -> set[int]:
        """See `Grid.ruled_rows`."""
        return super().ruled_rows | ({len(self.estimates)} if self.footer else set())

    @property
    def alignment(self) -> str:
        """See `Grid.alignment`."""
        return "l" + "c" * (self.n_columns - 1)

    @property
    def corner(self) -> str:
        """The heading of the labels."""
        return ", ".join(row[0] for row in self.head if row[0])

    @property
    def estimates(self) -> list[Line]:
        """The rows above the footer."""
        rows = self[self._n_head() :]
        n_estimates = next((k for k, row in enumerate(rows) if hasattr(row, "in_footer")), len(rows))
        return self.body[:n_estimates]

    @property
    def footer(self) -> list[Line]:
        """The rows of the footer."""
        return self.body[len(self.estimates) :]

    def text_layout(self, notes: Sequence[str] = ()) -> str:
        """The cells as text, as wide as they need to be."""
        labels = ["  " * (role == "level") + row[0] for row, role in zip(self.body, self.roles, strict=True)]
        beside_cells = [label for label, role in zip(labels, self.roles, strict=True) if role != "block"]
        label_width = max(map(len, [self.corner, *beside_cells]))
        widths = self._text_widths()
        span_widths = [sum(widths[span.start : span.stop]) for span in self.spans]
        total_width = label_width + sum(widths)

        def line(label: str, cells: Sequence[str], cell_widths: list[int]) -> str:
            centred = [cell.center(width) for cell, width in zip(cells, cell_widths, strict=True)]
            return (label.ljust(label_width) + "".join(centred)).rstrip()

        def heading_lines(wrapped: list[list[str]], cell_widths: list[int]) -> list[str]:
            return [line("", cells, cell_widths) for cells in itertools.zip_longest(*wrapped, fillvalue="")]

        head = heading_lines([span.lines for span in self.spans], span_widths) if self._has_spans else []
        if any(span.is_ruled for span in self.spans):
            rules = [
                "-" * (width - GAP) * bool(span.heading) for span, width in zip(self.spans, span_widths, strict=True)
            ]
            head.append(line("", rules, span_widths))
        head += heading_lines([_heading_lines(heading) for heading in self.subheadings], widths)
        if head:
            head[-1] = self.corner + head[-1][len(self.corner) :]

        body, ruled_rows = [], self.ruled_rows
        for position, (label, (_, *cells)) in enumerate(zip(labels, self.body, strict=True)):
            if position in ruled_rows:
                body.append("-" * total_width)
            body.append(line(label, [_balanced(cell) for cell in cells], widths))

        below = [textwrap.fill(note, max(total_width, 50)) for note in notes]
        return "\n".join(["=" * total_width, *head, "-" * total_width, *body, "=" * total_width, *below])

    @property
    def _has_spans(self) -> bool:
        return any(span.heading for span in self.spans)

    def _text_widths(self) -> list[int]:
        """Each column's width: what its own cells need, and an equal part of what its span's heading needs more."""
        widths, body = [], self.body
        for column, heading in enumerate(self.subheadings, 1):
            cells = [_balanced(row[column]) for row in body]
            widths.append(GAP + max(map(len, _heading_lines(heading) + cells)))
        for span in self.spans:
            lacking = GAP + max(map(len, span.lines)) - sum(widths[span.start : span.stop])
            if lacking > 0:
                for column in range(span.start, span.stop):
                    widths[column] += math.ceil(lacking / span.size)
        return widths

    def html_layout(self, caption: str, notes: Sequence[str] = ()) -> str:
        """The cells as HTML, with the rules inline so that they survive pasting into a word processor."""
        caption_tag = f"<caption>{as_html_text(caption)}</caption>" if caption else ""
        headings = [
            _html_cell("th", as_html_text(span.heading), UNDERLINED if span.is_ruled else CENTRED, span.size)
            for span in self.spans
        ]
        subheadings = [_html_cell("th", as_html_text(heading), CENTRED) for heading in self.subheadings]
        lines = [f'<table style="border-collapse:collapse">{caption_tag}<thead>']
        if self._has_spans:
            lines.append(_html_row(_html_label("", ""), headings, ruled=True))
        lines.append(
            _html_row(_html_cell("th", as_html_text(self.corner), LEFT), subheadings, ruled=not self._has_spans)
        )
        lines.append("</thead><tbody>")
        ruled_rows = {0, *self.ruled_rows}
        for position, ((label, *cells), role) in enumerate(zip(self.body, self.roles, strict=True)):
            if role == "block":
                first, others = _html_cell("th", as_html_text(label), LEFT, self.n_columns), []
            else:
                first, others = _html_label(label, role), [_html_starred(cell) for cell in cells]
            lines.append(_html_row(first, others, ruled=position in ruled_rows))

        note_style = f"text-align:left;font-size:smaller;max-width:0;{RULE}"
        below = _html_cell("td", "<br>".join(map(as_html_text, notes)), note_style, self.n_columns)
        lines.append(f"</tbody><tfoot><tr>{below}</tr></tfoot></table>")
        return "\n".join(lines)

    def as_latex_tabular(self, center: bool = False, **fmt_dict: object) -> str:
        """The table as LaTeX, for the booktabs package."""
        return super().as_latex_tabular(center, **fmt_dict)

    def latex_layout(self, notes: Sequence[str] = ()) -> str:
        """The cells as LaTeX."""
        lines = [rf"\begin{{tabular}}{{{self.alignment}}}", r"\toprule", *self._latex_head(), r"\midrule"]
        ruled_rows = self.ruled_rows
        for position, (row, role) in enumerate(zip(self.body, self.roles, strict=True)):
            if position in ruled_rows:
                lines.append(r"\midrule")
            lines.append(_latex_body_row(row, role))
        lines += [r"\bottomrule", *self._latex_notes(notes), r"\end{tabular}"]
        return "\n".join(lines)

    def _latex_head(self) -> list[str]:
        headings = [rf"\multicolumn{{{span.size}}}{{c}}{{{_latex_stacked(span.lines, 'c')}}}" for span in self.spans]
        # LaTeX counts columns from 1, and the first holds the labels.
        rules = [rf"\cmidrule(lr){{{span.start + 2}-{span.stop + 1}}}" for span in self.spans if span.is_ruled]
        subheadings = [_latex_stacked(_heading_lines(heading), "c") for heading in self.subheadings]
        first_line = [_latex_line("", headings), *rules] if self._has_spans else []
        return [*first_line, _latex_line(as_latex_text(self.corner), subheadings)]

    def _latex_notes(self, notes: Sequence[str]) -> list[str]:
        n_columns = self.n_columns
        lines = []
        for note in notes:
            for line in textwrap.wrap(note, max(50, 14 * n_columns)):
                lines.append(rf"\multicolumn{{{n_columns}}}{{l}}{{\footnotesize {as_latex_text(line)}}} \\")
        return lines


def _spans(headings: list[str]) -> list[Span]:
    spans = []
    start = 0
    for heading, repeats in itertools.groupby(headings):
        stop = start + len(list(repeats))
        spans.append(Span(heading, start, stop))
        start = stop
    return spans


def _heading_lines(heading: str, n_columns: int = 1) -> list[str]:
    return textwrap.wrap(heading, HEADING_CHARACTERS * n_columns) or [""]


def _split_stars(cell: str) -> tuple[str, str]:
    value = cell.rstrip("*")
    return value, cell[len(value) :]


def _balanced(cell: str) -> str:
    """A cell with a space before it for each star after it, so that its number is what is centred."""
    _, stars = _split_stars(cell)
    return " " * len(stars) + cell


def _html_cell(tag: str, content: str, style: str, n_columns: int = 1) -> str:
    return f'<{tag} colspan="{n_columns}" style="padding:1px 10px;vertical-align:bottom;{style}">{content}</{tag}>'


def _html_starred(cell: str) -> str:
    value, stars = _split_stars(cell)
    content = as_html_text(value)
    if stars:
        content += f'<sup style="display:inline-block;width:0;line-height:0">{stars}</sup>'
    return _html_cell("td", content, f"{CENTRED};white-space:nowrap")


def _html_label(label: str, role: str) -> str:
    indent = ";padding-left:24px" if role == "level" else ""
    return _html_cell("th", as_html_text(label), f"{LEFT};font-weight:normal{indent}")


def _html_row(label_cell: str, cells: list[str], ruled: bool) -> str:
    rule = RULE if ruled else ""
    return f'<tr style="background:none;{rule}">{label_cell}{"".join(cells)}</tr>'


def _latex_stacked(lines: list[str], alignment: str) -> str:
    """Lines of text in one cell."""
    text = r" \\ ".join(as_latex_text(line) for line in lines)
    if len(lines) <= 1:
        return text
    return rf"\begin{{tabular}}[b]{{@{{}}{alignment}@{{}}}}{text}\end{{tabular}}"


def _latex_starred(cell: str) -> str:
    value, stars = _split_stars(cell)
    text = re.sub(r"(?<!\w)-(?=\w)", "$-$", as_latex_text(value))  # a leading hyphen is a minus sign
    if stars:
        text += rf"\rlap{{$^{{{stars}}}$}}"
    return text


def _latex_body_row(row: Line, role: str) -> str:
    label, *cells = row
    if role == "block":
        return rf"\multicolumn{{{len(row)}}}{{l}}{{\textbf{{{as_latex_text(label)}}}}} \\"
    label_cell = r"\quad " * (role == "level") + _latex_stacked(textwrap.wrap(label, LABEL_CHARACTERS), "l")
    return _latex_line(label_cell, [_latex_starred(cell) for cell in cells])


def _latex_line(label: str, cells: list[str]) -> str:
    return " & ".join([label, *cells]) + r" \\"
