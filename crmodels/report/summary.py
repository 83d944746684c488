"""Summaries as text, HTML and LaTeX. Labels are the user's text, so they are escaped and never cut."""

import csv
import html
import io
import itertools
import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

WIDTH = 80
DOLLAR = "<span>$</span>"  # notebooks take $...$ for mathematics
LATEX = str.maketrans(
    {character: "\\" + character for character in "&%$#_{}"}
    | {"\\": r"\textbackslash{}", "~": r"\textasciitilde{}", "^": r"\textasciicircum{}", "×": r"$\times$"}
    | {"<": r"\textless{}", ">": r"\textgreater{}", "|": r"\textbar{}", "[": "{[}", "]": "{]}", "*": "{*}"}
)


def number(value: float, digits: int = 4) -> str:
    """A number for a table: fixed decimals, unless that would hide it."""
    if np.isnan(value):
        return "-"
    if value == 0 or 10.0 ** (1 - digits) <= abs(value) < 1e4:
        return f"{value:.{digits}f}"
    return f"{value:.2e}"


def pvalue(value: float) -> str:
    """A p-value for a table; it is never shown as zero."""
    if np.isnan(value):
        return "-"
    return "<0.001" if value < 0.001 else f"{value:.3f}"


def stated_pvalue(value: float) -> str:
    """A p-value for a sentence."""
    return "p < 0.001" if value < 0.001 else f"p = {value:.3f}"


class ShownAsFrame:
    """A result that displays as its `summary_frame`."""

    summary_frame: Any

    def __repr__(self) -> str:
        return repr(self.summary_frame())

    def _repr_html_(self) -> str | None:
        table = self.summary_frame()._repr_html_()
        if table is None:  # the user has turned pandas' HTML off
            return None
        return table.replace("$", DOLLAR)


class Grid(SimpleTable):
    """A table of text with a header, whose first `n_labels` columns are labels."""

    def __init__(self, header: Sequence[str], rows: Sequence[Sequence[str]], n_labels: int = 1) -> None:
        self.header = list(header)
        self.body = [list(row) for row in rows]
        self.n_labels = n_labels
        super().__init__([self.header, *self.body] if header else self.body)

    def as_text(self, **_: Any) -> str:
        """The table as text. Labels that leave no room for the numbers go on a line above them."""
        rows = [self.header, *self.body]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        number_widths = widths[self.n_labels :]
        labels = ["  ".join(map(str.ljust, row[: self.n_labels], widths)).rstrip() for row in rows]
        gap = _gap(max(map(len, labels)), number_widths)

        lines = []
        for label, row in zip(labels, rows, strict=True):
            cells = zip(row[self.n_labels :], number_widths, strict=True)
            numbers = "".join(cell.rjust(width + gap) for cell, width in cells)
            room = WIDTH - len(numbers)
            if len(label) <= room:
                lines.append(label.ljust(room) + numbers)
            else:
                lines.append(label + "\n" + numbers.rjust(WIDTH))
        header, *body = lines
        return "\n".join([header, "-" * WIDTH, *body])

    def as_html(self, **_: Any) -> str:
        """The table as HTML."""
        lines = [self._html_row(self.header, len(self.header))] if self.header else []
        lines += [self._html_row(row, self.n_labels) for row in self.body]
        return "\n".join(['<table class="simpletable" cellpadding="5">', *lines, "</table>"])

    def as_latex_tabular(self, center: bool = True, **_: Any) -> str:
        """The table as LaTeX, for the booktabs package."""
        lines = [self._latex_row(self.header), r"\midrule"] if self.header else []
        lines += map(self._latex_row, self.body)
        lines = [rf"\begin{{tabular}}{{{self._alignment()}}}", r"\toprule", *lines, r"\bottomrule", r"\end{tabular}"]
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **_: Any) -> str:
        """The table as comma-separated values."""
        text = io.StringIO()
        csv.writer(text, lineterminator="\n").writerows([self.header, *self.body] if self.header else self.body)
        return text.getvalue()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self, **_: Any) -> str:
        return self.as_html()

    def _repr_latex_(self, **_: Any) -> str:
        return self.as_latex_tabular()

    def _alignment(self) -> str:
        return "l" * self.n_labels + "r" * (len(self.header) - self.n_labels)

    @staticmethod
    def _html_row(row: list[str], n_heads: int) -> str:
        cells = [f"<th>{as_html_text(cell)}</th>" for cell in row[:n_heads]]
        cells += [f"<td>{as_html_text(cell)}</td>" for cell in row[n_heads:]]
        return f"<tr>{''.join(cells)}</tr>"

    @staticmethod
    def _latex_row(row: list[str]) -> str:
        return " & ".join(cell.translate(LATEX) for cell in row) + r" \\"


def _gap(label_width: int, number_widths: list[int]) -> int:
    """The spaces before each column of numbers: from 2 to 4 as the labels allow, or 1 if the numbers need the room."""
    n_columns = len(number_widths)
    spare = WIDTH - sum(number_widths)
    if spare < 2 * n_columns:
        return 1
    return int(np.clip((spare - label_width) // n_columns, 2, 4))


class Facts(Grid):
    """Two lists of (label, value), side by side."""

    def __init__(self, left: list[tuple[str, str]], right: list[tuple[str, str]]) -> None:
        rows = []
        for left_fact, right_fact in itertools.zip_longest(left, right, fillvalue=("", "")):
            rows.append(_fact_cells(*left_fact) + _fact_cells(*right_fact))
        super().__init__([], rows, n_labels=0)

    def as_text(self, **_: Any) -> str:
        """The facts as text. A row that is too long is split in two."""
        half = WIDTH // 2 - 2

        def spread(label: str, value: str) -> str:
            return label + " " + value.rjust(half - len(label) - 1)

        lines = []
        for row in self.body:
            left = spread(*row[:2])
            right = spread(*row[2:])
            if len(left) == len(right) == half:
                lines.append(f"{left}    {right}")
            else:
                lines += [left, right.rjust(WIDTH)]
        return "\n".join(line.rstrip() for line in lines if line.strip())

    def _alignment(self) -> str:
        return "lrlr"


def _fact_cells(label: str, value: str) -> list[str]:
    return [f"{label}:" if label else "", value]


class Summary(summary.Summary):
    """A title, tables and notes, which print as text and show as HTML in a notebook."""

    def __init__(self, title: str, tables: list[Grid], notes: list[str]) -> None:
        super().__init__()
        self.title = title
        self.tables = tables
        self.notes = notes

    def add_extra_txt(self, etext: list[str]) -> None:
        """Add notes below the tables."""
        self.notes = [*self.notes, *etext]

    def as_text(self) -> str:
        """The summary as text, 80 columns wide."""
        rule = "=" * WIDTH
        tables = [f"{rule}\n{table.as_text()}" for table in self.tables]
        notes = [textwrap.fill(note, WIDTH, break_long_words=False, break_on_hyphens=False) for note in self.notes]
        return "\n".join([self.title.center(WIDTH).rstrip(), *tables, rule, *notes])

    def as_html(self) -> str:
        """The summary as HTML."""
        notes = "<br>".join(map(as_html_text, self.notes))
        tables = [table.as_html() for table in self.tables]
        return "\n".join([f"<p><b>{as_html_text(self.title)}</b></p>", *tables, f"<p>{notes}</p>"])

    def as_latex(self) -> str:
        """The summary as LaTeX, for the booktabs package."""
        title = rf"\begin{{center}}\textbf{{{self.title.translate(LATEX)}}}\end{{center}}"
        notes = [note.translate(LATEX) for note in self.notes]
        return "\n\n".join([title, *(table.as_latex_tabular() for table in self.tables), *notes])

    def as_csv(self) -> str:
        """The summary's tables as comma-separated values."""
        return "\n".join(table.as_csv() for table in self.tables)

    def __repr__(self) -> str:
        return self.as_text()


def as_html_text(text: str) -> str:
    """Text that stays text in a web page."""
    return html.escape(text).replace("$", DOLLAR)
