"""A single table with its title and notes, as a paper prints it."""

from collections.abc import Sequence

import pandas as pd

from crmodels.exceptions import user_facing
from crmodels.report.escaping import as_latex_text
from crmodels.report.side_by_side import SideBySide
from crmodels.report.summary import Summary


@user_facing
class PaperTable(Summary):
    """A table for a paper. It prints as text, and shows as HTML in a notebook.

    It has `as_text`, `as_html`, `as_latex`, `as_csv` and `to_docx`, which all lay out the same cells; `as_frame` for
    those cells; and `summary_frame` for the numbers behind them.
    """

    def __init__(self, title: str, grid: SideBySide, notes: Sequence[str], numbers: pd.DataFrame) -> None:
        super().__init__(str(title or ""), [grid], [note for note in notes if note])
        self._grid = grid
        self._numbers = numbers

    def summary_frame(self) -> pd.DataFrame:
        """The numbers, unrounded. The call that made the table describes the columns."""
        return self._numbers.copy()

    def as_frame(self) -> pd.DataFrame:
        """The cells as they are printed, to write with pandas' `to_excel` or `to_clipboard`."""
        labels = [row[0] for row in self._grid.body]
        cells = [row[1:] for row in self._grid.body]
        headings = self._grid.headings
        has_two_lines = any(first for first, _ in headings)
        columns = pd.MultiIndex.from_tuples(headings) if has_two_lines else pd.Index(self._grid.subheadings)
        return pd.DataFrame(cells, index=labels, columns=columns)

    def as_text(self) -> str:
        """The table as text."""
        if not self._stands_alone():
            return super().as_text()
        table = self._grid.text_layout(self._below())
        return f"{self.title}\n{table}" if self.title else table

    def as_html(self) -> str:
        """The table as HTML."""
        if not self._stands_alone():
            return super().as_html()
        return self._grid.html_layout(self.title, self._below())

    def as_latex(self) -> str:
        """The table as LaTeX, for the booktabs package. With a title it is a float that has it as its caption."""
        if not self._stands_alone():
            return super().as_latex()
        table = self._grid.latex_layout(self._below())
        if not self.title:
            return table
        caption = rf"\caption{{{as_latex_text(self.title)}}}"
        return "\n".join([r"\begin{table}", r"\centering", caption, table, r"\end{table}"])

    def _stands_alone(self) -> bool:
        """Whether our table is the only one, and has no title of its own. It then takes in the title and the notes."""
        return len(self.tables) == 1 and self.tables[0] is self._grid and not self._grid.title
