"""A regression's effects by variable and level: the rows that its table and its forest share."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np

from crmodels.aliases import Label
from crmodels.report.comparison_rows import ShownEstimate
from crmodels.report.forest import ForestLine, ForestRow
from crmodels.report.summary import pvalue

REFERENCE = "Reference"


@dataclass(frozen=True)
class EffectRow:
    """One line of a table.

    Attributes
    ----------
    term, variable : str
        The term as in the formula, and as it is shown.
    level : str or None
        Its label, if it goes beneath the variable's.
    coefficients : list of str
        Those that it is made of.
    estimate : ShownEstimate or None
        None in a heading. That of a reference is no effect, with no width.
    pvalue : float
        That of the whole term, in its first line; otherwise NaN.
    nobs, n_events : float
        The subjects and their events; NaN if they are not counted in this line.
    """

    term: str
    variable: str
    level: str | None
    coefficients: list[str]
    estimate: ShownEstimate | None = None
    is_reference: bool = False
    pvalue: float = np.nan
    nobs: float = np.nan
    n_events: float = np.nan

    @property
    def label(self) -> str:
        """What starts the line."""
        return self.variable if self.level is None else self.level

    @property
    def role(self) -> str:
        """See `Grid.roles`."""
        if self.level is not None:
            return "level"
        return "heading" if self.estimate is None else ""

    def cells(self, digits: int) -> list[str]:
        """The estimate with its interval, and the p-value."""
        if self.estimate is None:
            return ["", pvalue(self.pvalue)]
        text = REFERENCE if self.is_reference else self.estimate.with_interval(digits)
        return [text, "" if self.level is not None else pvalue(self.pvalue)]


def chosen_rows(rows: list[EffectRow], coefficients: Sequence[str]) -> list[EffectRow]:
    """The rows that show these coefficients, in the order of their terms, with their headings and references."""
    place = {name: number for number, name in enumerate(coefficients)}
    term_place: dict[str, int] = {}
    for row in rows:
        for name in place.keys() & row.coefficients:
            term_place[row.term] = min(place[name], term_place.get(row.term, len(place)))
    chosen = [row for row in rows if row.term in term_place and (row.is_reference or place.keys() & row.coefficients)]
    return sorted(chosen, key=lambda row: term_place[row.term])


def standing_alone(rows: list[EffectRow], renamed: Collection[Label]) -> list[EffectRow]:
    """A term's rows. If each coefficient has been given a label and the term has not, they need no heading."""
    heading, *levels = rows
    estimated = [row for row in levels if not row.is_reference]
    is_by_coefficient = all(len(row.coefficients) == 1 and row.coefficients[0] in renamed for row in estimated)
    if not estimated or not is_by_coefficient or heading.term in renamed or heading.variable not in heading.term:
        return rows
    return [
        replace(row, variable=row.label, level=None, pvalue=row.estimate.pvalue) for row in estimated if row.estimate
    ]


def forest_rows(models: Sequence[list[EffectRow]], digits: int) -> list[ForestRow]:
    """The rows of several models, with those that have the same labels joined."""
    by_variable: dict[str, dict[str | None, list[ForestLine]]] = {}
    for model, rows in enumerate(models):
        for row in rows:
            lines = by_variable.setdefault(row.variable, {None: []}).setdefault(row.level, [])
            if row.estimate is not None:
                lines.append(forest_line(row.estimate, model, row.cells(digits)[0], row.is_reference))
    return [
        ForestRow(variable if level is None else level, _one_reference(lines), is_level=level is not None)
        for variable, levels in by_variable.items()
        for level, lines in levels.items()
        if lines or len(levels) > 1
    ]


def forest_line(shown: ShownEstimate, model: int, text: str, is_reference: bool = False) -> ForestLine:
    """An estimate as a forest draws it."""
    return ForestLine(model, shown.estimate, shown.lower, shown.upper, text, is_reference)


def _one_reference(lines: list[ForestLine]) -> list[ForestLine]:
    return lines[:1] if all(line.is_reference for line in lines) else lines


def quantity_name(ratio_names: Collection[str], level: str) -> str:
    """What a forest's axis says, given what each model's ratios are."""
    if not all(ratio_names):
        quantity = "Coefficient"
    else:
        quantity = "Ratio" if len(set(ratio_names)) > 1 else next(iter(ratio_names))
    return f"{quantity} ({level} CI)"
