"""The table of one regression, by variable and level."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crmodels.aliases import Axes, Colors
from crmodels.exceptions import InputError, user_facing
from crmodels.report.forest import draw_forest
from crmodels.report.paper import PaperTable
from crmodels.report.side_by_side import SideBySide
from crmodels.report.variable_rows import EffectRow, forest_rows, quantity_name
from crmodels.report.wording import count_text

NUMBERS = ["estimate", "se", "lower", "upper"]


@dataclass(frozen=True)
class Block:
    """The `rows` of one `cause`; and the same rows from the `unadjusted` fits, if those were made."""

    cause: str
    rows: list[EffectRow]
    unadjusted: list[EffectRow] | None = None


@dataclass(frozen=True)
class Scale:
    """What the estimates are, `short` and in words; and the confidence `level`. Only a ratio has a `ratio_name`."""

    short: str
    ratio_name: str
    level: str

    @property
    def heading(self) -> str:
        """What goes above the estimates."""
        return f"{self.short} ({self.level} CI)"

    @property
    def key(self) -> str:
        """The abbreviations, for a note."""
        meaning = f"{self.short}: {self.ratio_name.lower()}. " if self.ratio_name else ""
        return f"{meaning}CI: confidence interval."


@user_facing
class RegressionTable(PaperTable):
    """A regression by variable and level, from its `table`."""

    def __init__(self, blocks: list[Block], scale: Scale, notes: Sequence[str], digits: int, title: str) -> None:
        _check_distinct([(None, block.cause) for block in blocks])
        for block in blocks:
            _check_distinct([(None if row.level is None else row.variable, row.label) for row in block.rows])
        self._blocks = blocks
        self._scale = scale
        self._digits = digits
        has_counts = any(row.level is not None and not np.isnan(row.nobs) for block in blocks for row in block.rows)
        super().__init__(title, self._lay_out(has_counts), [scale.key, *notes], _numbers(blocks))

    def plot(self, *, ax: Axes | None = None, colors: Colors | None = None) -> Axes:
        """Draw the estimates and their intervals as a forest plot.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default, a new figure.
        colors : list, optional
            One for each cause; with unadjusted estimates, two.

        Returns
        -------
        matplotlib.axes.Axes
        """
        models = {}
        for block in self._blocks:
            if block.unadjusted is None:
                models[block.cause] = block.rows
            else:
                cause = f"{block.cause}, " if len(self._blocks) > 1 else ""
                models[f"{cause}unadjusted" if cause else "Unadjusted"] = block.unadjusted
                models[f"{cause}adjusted" if cause else "Adjusted"] = block.rows
        rows = forest_rows(list(models.values()), self._digits)
        if not rows:
            raise InputError("There is no coefficient to draw.")
        scale = self._scale
        xlabel = quantity_name([scale.ratio_name], scale.level)
        return draw_forest(ax, rows, list(models), bool(scale.ratio_name), xlabel, colors, scale.heading)

    def _lay_out(self, has_counts: bool) -> SideBySide:
        """Counts that would be the same in every row are left to the notes."""
        fits = [""] if self._blocks[0].unadjusted is None else ["Unadjusted", "Adjusted"]
        headings = [("", "Subjects"), ("", "Events")] if has_counts else []
        headings += [(fit, heading) for fit in fits for heading in (self._scale.heading, "P value")]
        body, roles = [], []
        for block in self._blocks:
            if len(self._blocks) > 1:
                body.append([block.cause, *[""] * len(headings)])
                roles.append("block")
            for position, row in enumerate(block.rows):
                counts = [count_text(row.nobs), count_text(row.n_events)] if has_counts else []
                unadjusted = [] if block.unadjusted is None else block.unadjusted[position].cells(self._digits)
                body.append([row.label, *counts, *unadjusted, *row.cells(self._digits)])
                roles.append(row.role)
        return SideBySide(headings, body, [], corner="Variable", roles=roles)


def _check_distinct(lines: list[tuple[str | None, str]]) -> None:
    """Refuse lines, each a heading and a label beneath it, that a reader could not tell apart."""
    for (_, label), count in Counter(lines).items():
        if count > 1:
            raise InputError(f"{count} rows would have the label {label!r}. Give each its own in rename.")


def _numbers(blocks: list[Block]) -> pd.DataFrame:
    """A line for each estimate or reference; for a term that has none, its heading."""
    lines = []
    for block in blocks:
        fits = {"": block.rows} | ({} if block.unadjusted is None else {"unadjusted_": block.unadjusted})
        term_pvalues = {}
        for position, row in enumerate(block.rows):
            line = {"cause": block.cause, "term": row.term, "variable": row.variable, "level": row.level}
            numbers = {"nobs": row.nobs, "n_events": row.n_events}
            for prefix, rows in fits.items():
                own = rows[position]
                if own.level is None:
                    term_pvalues[prefix] = own.pvalue
                numbers |= {prefix + name: getattr(own.estimate, name, np.nan) for name in NUMBERS}
                numbers[f"{prefix}pvalue"] = term_pvalues[prefix]
            has_levels = any(following.level is not None for following in block.rows[position + 1 : position + 2])
            if row.level is not None or not has_levels:
                lines.append(line | numbers)
    empty = ["cause", "term", "variable", "level", "nobs", "n_events", *NUMBERS, "pvalue"]
    return pd.DataFrame(lines, columns=None if lines else empty)
