"""The tables of a summary. They are statsmodels' tables, laid out from whatever their cells hold at the time."""

import copy
import itertools
import textwrap
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np
from statsmodels.iolib.table import Cell, SimpleTable

from crmodels.exceptions import InputError
from crmodels.report.escaping import as_csv_field, as_html_text, as_latex_text

WIDTH = 80

Line = tuple[str, ...]
"""The text of a row's cells."""


class Heading(NamedTuple):
    """The `text` above `size` columns from `start` on."""

    text: str
    start: int
    size: int = 1


class Grid(SimpleTable):
    """A table of text with a header, whose first `n_labels` columns are labels.

    Given any of statsmodels' formatting options, its methods use statsmodels' layout in place of their own.
    For the `roles` of the rows, see `Grid.roles`.
    """

    has_rules = False  # above and below its text

    def __init__(
        self, header: Sequence[str], rows: Sequence[Sequence[str]], n_labels: int = 1, roles: Sequence[str] = ()
    ) -> None:
        super().__init__([header, *rows] if header else rows)
        self.n_labels = n_labels
        if header:
            self[0].datatype = "header"
            self[0].dec_below = "header_dec_below"
        for row, role in zip(self[bool(header) :], roles, strict=False):
            row.role = role

    @staticmethod
    def in_blocks(header: Sequence[str], blocks: Iterable[tuple[str, Sequence[Sequence[str]]]]) -> "Grid":
        """A table of (title, rows), with each title on a row of its own."""
        rows: list[Sequence[str]] = []
        roles: list[str] = []
        for title, block in blocks:
            rows += [[title, *[""] * (len(header) - 1)], *block]
            roles += ["block", *[""] * len(block)]
        return Grid(header, rows, roles=roles)

    @staticmethod
    def of(table: SimpleTable) -> "Grid":
        """Any of statsmodels' tables as one of ours, with its numbers as it prints them."""
        if isinstance(table, Grid):
            return table
        if not isinstance(table, SimpleTable):
            raise InputError(
                f"A summary's tables must be statsmodels.iolib.SimpleTable, not {type(table).__name__}. "
                "For a DataFrame use SimpleTable(frame.values, list(frame.columns), list(frame.index))."
            )
        has_stubs = any(getattr(cell, "datatype", None) == "stub" for row in table for cell in row[:1])
        grid = Grid([], [[_printed(cell) for cell in row] for row in table], n_labels=int(has_stubs))
        grid.title = table.title
        for row, original in zip(grid, table, strict=True):
            row.datatype = getattr(original, "datatype", "data")
        return grid

    @property
    def head(self) -> list[Line]:
        """The rows of the header."""
        return self._lines()[: self._n_head()]

    @property
    def body(self) -> list[Line]:
        """The rows below the header."""
        return self._lines()[self._n_head() :]

    @property
    def spanned_head(self) -> list[list[Heading]]:
        """The rows of the header, in which a heading may serve several columns."""
        return [[Heading(text, column) for column, text in enumerate(line)] for line in self.head]

    @property
    def roles(self) -> list[str]:
        """What each row of the body is: "" for most; a "heading" above each of some "level"; or a "block" title."""
        return [getattr(row, "role", "") for row in self[self._n_head() :]]

    @property
    def ruled_rows(self) -> set[int]:
        """The rows of the body that have a rule above them."""
        return {position for position, role in enumerate(self.roles) if role == "block" and position}

    @property
    def alignment(self) -> str:
        """For each column "l", "c" or "r", as in LaTeX."""
        return "l" * self.n_labels + "r" * (self.n_columns - self.n_labels)

    @property
    def n_columns(self) -> int:
        """The number of cells in the longest row."""
        return max(map(len, self), default=0)

    def insert_stubs(self, loc: int, stubs: Sequence[str]) -> None:
        """Insert a column of labels at position `loc`."""
        super().insert_stubs(loc, stubs)
        if loc <= self.n_labels:
            self.n_labels += 1

    def as_text(self, **fmt_dict: Any) -> str:
        """The table as text."""
        if fmt_dict:
            return SimpleTable.as_text(self._escaped(str), **fmt_dict)
        text = self.text_layout()
        return f"{str(self.title).center(WIDTH).rstrip()}\n{text}" if self.title else text

    def as_html(self, **fmt_dict: Any) -> str:
        """The table as HTML."""
        if fmt_dict:
            return SimpleTable.as_html(self._escaped(as_html_text), **fmt_dict)
        return self.html_layout(str(self.title or ""))

    def as_latex_tabular(self, center: bool = True, **fmt_dict: Any) -> str:
        """The table as LaTeX, for the booktabs package."""
        if fmt_dict:
            return SimpleTable.as_latex_tabular(self._escaped(as_latex_text), center, **{"replacements": {}} | fmt_dict)
        lines = [rf"\textbf{{{as_latex_text(str(self.title))}}}\par"] if self.title else []
        lines.append(self.latex_layout())
        return "\n".join([r"\begin{center}", *lines, r"\end{center}"] if center else lines)

    def as_csv(self, **fmt_dict: Any) -> str:
        """The table as comma-separated values, none of which a spreadsheet runs as a formula."""
        separator, n_head = fmt_dict.get("colsep", ","), self._n_head()
        rows = []
        for position, line in enumerate(self._lines()):
            n_labels = len(line) if position < n_head else self.n_labels
            rows.append([as_csv_field(cell, column < n_labels, separator) for column, cell in enumerate(line)])
        title = as_csv_field(str(self.title or ""), separator=separator)
        lines = [title] if title else []
        if fmt_dict:
            lines.append(SimpleTable(rows, csv_fmt={"colwidths": 0}).as_csv(**fmt_dict))
        else:
            lines += map(separator.join, rows)
        return "\n".join(lines) + "\n"

    def __repr__(self) -> str:
        return self.as_text()

    def text_layout(self) -> str:
        """The cells as text. Labels that leave no room for the numbers go on a line above them."""
        titles = self._block_titles()
        rows = [("",) * len(row) if position in titles else row for position, row in enumerate(self._lines())]
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        number_widths = widths[self.n_labels :]
        labels = ["  ".join(map(str.ljust, row[: self.n_labels], widths)).rstrip() for row in rows]
        gap = _gap(max(map(len, labels), default=0), number_widths)

        lines = []
        for label, row in zip(labels, rows, strict=True):
            cells = zip(row[self.n_labels :], number_widths, strict=True)
            numbers = "".join(cell.rjust(width + gap) for cell, width in cells)
            room = WIDTH - len(numbers)
            if len(label) <= room:
                lines.append(label.ljust(room) + numbers)
            else:
                lines.append(label + "\n" + numbers.rjust(WIDTH))
        for position, title in titles.items():
            lines[position] = textwrap.fill(title, WIDTH, break_long_words=False, break_on_hyphens=False)
        return "\n".join(self._with_rules(lines, "-" * WIDTH))

    def html_layout(self, caption: str) -> str:
        """The cells as HTML."""
        lines = [f"<caption>{as_html_text(caption)}</caption>"] if caption else []
        lines += [_html_row(row, len(row)) for row in self.head]
        titles = self._block_titles()
        for position, row in enumerate(self.body, self._n_head()):
            lines.append(_html_block_title(row) if position in titles else _html_row(row, self.n_labels))
        return "\n".join(['<table class="simpletable" cellpadding="5">', *lines, "</table>"])

    def latex_layout(self) -> str:
        """The cells as LaTeX."""
        lines = [" & ".join(map(as_latex_text, row)) + r" \\" for row in self._lines()]
        for position, title in self._block_titles().items():
            lines[position] = rf"\multicolumn{{{self.n_columns}}}{{l}}{{\textbf{{{as_latex_text(title)}}}}} \\"
        lines = self._with_rules(lines, r"\midrule")
        begin = rf"\begin{{tabular}}{{{self.alignment}}}"
        return "\n".join([begin, r"\toprule", *lines, r"\bottomrule", r"\end{tabular}"])

    def _lines(self) -> list[Line]:
        """Every row's text. Short rows are filled with empty cells."""
        n_columns = self.n_columns
        return [tuple(map(str, row)) + ("",) * (n_columns - len(row)) for row in self]

    def _block_titles(self) -> dict[int, str]:
        """By position among all rows. A row to which the user has added cells is laid out like any other."""
        rows = enumerate(zip(self.body, self.roles, strict=True), self._n_head())
        return {position: line[0] for position, (line, role) in rows if role == "block" and not any(line[1:])}

    def _with_rules(self, lines: list[str], rule: str) -> list[str]:
        """The rows' `lines`, with a rule below the header and between blocks."""
        n_head = self._n_head()
        ruled = {n_head + position for position in {0, *self.ruled_rows}} - {0}
        lines = list(lines)
        for position in sorted(ruled, reverse=True):
            lines.insert(position, rule)
        return lines

    def _n_head(self) -> int:
        return len(list(itertools.takewhile(lambda row: getattr(row, "datatype", None) == "header", self)))

    def _escaped(self, escape: Callable[[str], str]) -> SimpleTable:
        """A plain table of the same cells, for statsmodels to lay out."""
        table = SimpleTable([list(map(escape, line)) for line in self._lines()], title=escape(str(self.title or "")))
        table.output_formats = copy.deepcopy(self.output_formats)
        for row, original in zip(table, self, strict=True):
            row.dec_below = getattr(original, "dec_below", row.dec_below)
            for cell, original_cell in zip(row, original, strict=False):
                if _has_format(original_cell):
                    cell.datatype = original_cell.datatype
        return table


def _has_format(cell: object) -> bool:
    """Whether statsmodels can format it. It cannot format a bare value that a user has put in a table."""
    return isinstance(cell, Cell) and cell.datatype not in (None, "data")


def _printed(cell: object) -> str:
    """A cell of one of statsmodels' tables, without the spaces that line it up."""
    return (Cell.format(cell, 0, "txt") if _has_format(cell) else str(cell)).strip(" ")


def _html_row(row: Line, n_heads: int) -> str:
    cells = [f"<th>{as_html_text(cell)}</th>" for cell in row[:n_heads]]
    cells += [f"<td>{as_html_text(cell)}</td>" for cell in row[n_heads:]]
    return f"<tr>{''.join(cells)}</tr>"


def _html_block_title(row: Line) -> str:
    return f'<tr><th colspan="{len(row)}" style="text-align:left">{as_html_text(row[0])}</th></tr>'


def _gap(label_width: int, number_widths: list[int]) -> int:
    """The spaces before each column of numbers: from 2 to 4 as the labels allow, or 1 if the numbers need the room."""
    n_columns = max(len(number_widths), 1)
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

    def text_layout(self) -> str:
        """The facts as text. A row that is too long is split in two."""
        if self.n_columns != 4:  # the user has added or removed a column
            return super().text_layout()
        half = WIDTH // 2 - 2

        def spread(label: str, value: str) -> str:
            return label + " " + value.rjust(half - len(label) - 1)

        lines = []
        for row in self._lines():
            left = spread(*row[:2])
            right = spread(*row[2:])
            if len(left) == len(right) == half:
                lines.append(f"{left}    {right}")
            else:
                lines += [left, right.rjust(WIDTH)]
        return "\n".join(line.rstrip() for line in lines if line.strip())

    @property
    def alignment(self) -> str:
        """Labels to the left, and values to the right."""
        return ("lr" * self.n_columns)[: self.n_columns]


def _fact_cells(label: str, value: str) -> list[str]:
    return [f"{label}:" if label else "", value]


class EscapedTable(SimpleTable):
    """A table that statsmodels made. It prints as it did, and its labels stay text in the other formats."""

    def __init__(self, table: SimpleTable) -> None:
        list.__init__(self, table)
        self.__dict__ = dict(table.__dict__)
        for row in self:
            row.table = self

    def as_html(self, **fmt_dict: Any) -> str:
        """The table as HTML."""
        return Grid.of(self).as_html(**fmt_dict)

    def as_latex_tabular(self, center: bool = True, **fmt_dict: Any) -> str:
        """The table as LaTeX, for the booktabs package."""
        return Grid.of(self).as_latex_tabular(center, **fmt_dict)

    def as_csv(self, **fmt_dict: Any) -> str:
        """The table as comma-separated values."""
        return Grid.of(self).as_csv(**fmt_dict)
