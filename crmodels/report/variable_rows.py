"""A regression's effects by variable and level: the rows that its table and its forest share."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from crmodels.aliases import Label
from crmodels.report.comparison_rows import ShownEstimate
from crmodels.report.forest import ForestLine, ForestRow
from crmodels.report.summary import pvalue

REFERENCE = "Reference"
NOT_DRAWN = "No single estimate"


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
    against : str
        The reference that the term's rows are compared with, if there is one.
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
    against: str = ""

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
    """The rows that show these coefficients, in their order, with their headings and references."""
    place = {name: number for number, name in enumerate(coefficients)}

    def first_place(row: EffectRow) -> int:
        return min((place[name] for name in row.coefficients if name in place), default=len(place))

    by_variable: dict[str, list[EffectRow]] = {}
    for row in rows:
        if row.is_reference or first_place(row) < len(place):
            by_variable.setdefault(row.variable, []).append(row)
    chosen = []
    for own in sorted(by_variable.values(), key=lambda own: first_place(own[0])):
        if own[0].is_reference:  # none of the term's coefficients is wanted
            continue
        movable = [row.level is not None and not row.is_reference for row in own]
        if all(len(row.coefficients) == 1 for row in compress(own, movable)):
            in_order = iter(sorted(compress(own, movable), key=first_place))
            own = [next(in_order) if moves else row for row, moves in zip(own, movable, strict=True)]
        chosen += own
    return chosen


def standing_alone(rows: list[EffectRow], renamed: Collection[Label]) -> list[EffectRow]:
    """A term's rows. If each coefficient has been given a label and the term has not, they need no heading."""
    heading, *levels = rows
    estimated = [row for row in levels if not row.is_reference]
    is_by_coefficient = all(len(row.coefficients) == 1 and row.coefficients[0] in renamed for row in estimated)
    if not estimated or not is_by_coefficient or heading.term in renamed or heading.variable not in heading.term:
        return rows
    return [
        replace(row, variable=row.label, level=None, pvalue=row.estimate.pvalue, against="")
        for row in estimated
        if row.estimate
    ]


def forest_rows(models: Sequence[list[EffectRow]], digits: int, order: Sequence[str] = ()) -> list[ForestRow]:
    """The rows of several models, joined where they have the same labels and the same reference.

    The variables follow the `order` of their coefficients, or else come as they are met.
    """
    place = {name: number for number, name in enumerate(order)}
    blocks: dict[tuple[str, str], dict[str | None, list[ForestLine]]] = {}
    variable_place: dict[str, int] = {}
    for model, rows in enumerate(models):
        with_estimates = {row.variable for row in rows if row.estimate is not None}
        for row in rows:
            places = [place[name] for name in row.coefficients if name in place]
            variable_place[row.variable] = min([variable_place.get(row.variable, len(place)), *places])
            lines = blocks.setdefault((row.variable, row.against), {None: []}).setdefault(row.level, [])
            if row.estimate is not None:
                lines.append(forest_line(row.estimate, model, row.cells(digits)[0], row.is_reference))
            elif row.variable not in with_estimates:
                lines.append(ForestLine(model, np.nan, np.nan, np.nan, NOT_DRAWN))

    forest = []
    for variable in sorted(variable_place, key=variable_place.__getitem__):
        references = [against for own, against in blocks if own == variable]
        for against in references:
            heading = f"{variable} (vs {against})" if against and len(references) > 1 else variable
            for level, lines in blocks[variable, against].items():
                forest.append(ForestRow(heading if level is None else level, _said_once(lines), level is not None))
    return forest


def forest_line(shown: ShownEstimate, model: int, text: str, is_reference: bool = False) -> ForestLine:
    """An estimate as a forest draws it."""
    return ForestLine(model, shown.estimate, shown.lower, shown.upper, text, is_reference)


def _said_once(lines: list[ForestLine]) -> list[ForestLine]:
    """One line, if no model has a number to show."""
    return lines[:1] if all(line.text in (REFERENCE, NOT_DRAWN) for line in lines) else lines


def quantity_name(ratio_names: Collection[str], level: str) -> str:
    """What a forest's axis says, given what each model's ratios are."""
    if not all(ratio_names):
        quantity = "Coefficient"
    else:
        quantity = "Ratio" if len(set(ratio_names)) > 1 else next(iter(ratio_names))
    return f"{quantity} ({level} CI)"
