"""Summaries as text, HTML, LaTeX and CSV. Labels are the user's text, so they are escaped and never cut."""

import textwrap
from collections.abc import Sequence
from typing import Any

import numpy as np
from statsmodels.iolib import summary
from statsmodels.iolib.table import SimpleTable

from crmodels.aliases import Document, File
from crmodels.report.escaping import DOLLAR, as_csv_field, as_html_text, as_latex_text
from crmodels.report.grids import WIDTH, Grid
from crmodels.report.word import write_docx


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


def degrees(df: float) -> str:
    """Degrees of freedom that need not be whole, for a table."""
    return ">99999" if df > 99999 else f"{df:.{int(df < 10)}f}"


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


class Summary(summary.Summary):
    """A title, tables and notes, which print as text and show as HTML in a notebook.

    Attributes
    ----------
    title : str
        What goes above the tables.
    tables : list of statsmodels.iolib.SimpleTable
        The list, and the tables' cells, may be changed.
    notes : list of str
        The sentences below the tables.
    extra_txt : str or None
        Lines of your own, below those.
    """

    extra_txt: str | None

    def __init__(self, title: str, tables: Sequence[SimpleTable], notes: Sequence[str]) -> None:
        super().__init__()
        self.title = title
        self.tables = list(tables)
        self.notes = list(notes)

    def add_extra_txt(self, etext: str | Sequence[str]) -> None:
        """Add lines below the tables, in every format."""
        lines = [etext] if isinstance(etext, str) else map(str, etext)
        self.extra_txt = "\n".join([*self._extra_lines(), *lines])

    def add_table_2cols(
        self,
        res: Any,
        title: str | None = None,
        gleft: Sequence[tuple[str, Any]] | None = None,
        gright: Sequence[tuple[str, Any]] | None = None,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
    ) -> None:
        """Add statsmodels' table of facts: (name, [value]) on the left and on the right, by default those of `res`."""
        if gleft is None:  # statsmodels' own default asks for names that it does not know
            gleft = [(name, None) for name in ("Dep. Variable:", "Model:", "No. Observations:", "Df Model:")]
        super().add_table_2cols(res, title or "", list(gleft), list(gright or [("", [""])]), yname, xname)

    def add_table_params(
        self,
        res: Any,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        alpha: float = 0.05,
        use_t: bool | None = None,
    ) -> None:
        """Add statsmodels' table of the coefficients of `res`. By default it says z or t, whichever `res` has."""
        super().add_table_params(res, yname, xname, alpha, getattr(res, "use_t", True) if use_t is None else use_t)

    def as_text(self) -> str:
        """The summary as text, 80 columns wide."""
        rule = "=" * WIDTH
        lines = [self.title.center(WIDTH).rstrip()] if self.title else []
        has_rules = False
        for table, grid in zip(self.tables, self._grids(), strict=True):
            has_rules = table is not grid or grid.has_rules
            lines += [table.as_text()] if has_rules else [rule, table.as_text()]
        if not has_rules:
            lines.append(rule)
        lines += [textwrap.fill(note, WIDTH, break_long_words=False, break_on_hyphens=False) for note in self._below()]
        return "\n".join(lines)

    def as_html(self) -> str:
        """The summary as HTML."""
        title = [f"<p><b>{as_html_text(self.title)}</b></p>"] if self.title else []
        notes = "<br>".join(map(as_html_text, self._below()))
        return "\n".join([*title, *(grid.as_html() for grid in self._grids()), f"<p>{notes}</p>"])

    def as_latex(self) -> str:
        """The summary as LaTeX, for the booktabs package."""
        title = [rf"\begin{{center}}\textbf{{{as_latex_text(self.title)}}}\end{{center}}"] if self.title else []
        tables = [grid.as_latex_tabular() for grid in self._grids()]
        return "\n\n".join([*title, *tables, *map(as_latex_text, self._below())])

    def as_csv(self) -> str:
        """The tables, warnings and `extra_txt` as comma-separated values, none of which a spreadsheet runs."""
        blocks = [grid.as_csv() for grid in self._grids()]
        if lines := [*(note for note in self.notes if "WARNING: " in note), *self._extra_lines()]:
            blocks.append("".join(as_csv_field(line) + "\n" for line in lines))
        return "\n".join(blocks)

    def to_docx(self, path: File | Document) -> None:
        """Write it as a Word document. That needs python-docx, the `word` extra.

        Parameters
        ----------
        path : path, binary file or docx.Document
            Where to write. To a document of python-docx it is added at the end, so that one can hold several tables.
        """
        write_docx(path, self.title, self._grids(), self._below())

    def __repr__(self) -> str:
        return self.as_text()

    def _grids(self) -> list[Grid]:
        return [Grid.of(table) for table in self.tables]

    def _extra_lines(self) -> list[str]:
        return (self.extra_txt or "").splitlines()

    def _below(self) -> list[str]:
        return [*self.notes, *self._extra_lines()]
