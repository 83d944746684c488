"""A design's terms as a reader expects them: a variable's name, with its levels beneath it."""

import ast
import re
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from crmodels.aliases import Label
from crmodels.formula.coding import Column, Part
from crmodels.formula.design import Design
from crmodels.formula.expression import Expression
from crmodels.formula.timefunction import TimeExpression
from crmodels.formula.variable import Table, Variable
from crmodels.numerics.arrays import Floats

WRAPPERS = {"C", "factor", "I"}  # which say how a variable is read, and not what it is
QUARTILES = {0.25: "lower quartile", 0.5: "median", 0.75: "upper quartile"}


@dataclass(frozen=True)
class Level:
    """A line with an estimate, which is `contrast` times the coefficients of its term.

    Its `label` is None if the term's own serves. `code` is the number of the factor's level that it is, if it is one.
    """

    label: str | None
    contrast: Floats
    code: int | None = None

    @property
    def is_reference(self) -> bool:
        """Whether the others are compared with it."""
        return not self.contrast.any()


@dataclass(frozen=True)
class Entry:
    """A term, its `label`, the positions of its `columns` in the design, and the `levels` to show."""

    term: str
    label: str
    columns: list[int]
    levels: list[Level]
    factor: Variable | None = None  # whose levels they are


class Labeller:
    """Gives labels the words that the user chose in `rename`.

    Attributes
    ----------
    known : set
        The keys that could be renamed.
    """

    def __init__(self, rename: Mapping[Label, str]) -> None:
        self.rename = rename
        self.known: set[Label] = set()

    def renamed(self, label: str, *keys: Label) -> str:
        """The user's word for the first of `keys` that has one, or else `label`."""
        self.known.update(keys)
        return next((str(self.rename[key]) for key in keys if key in self.rename), label)


class Outline(Labeller):
    """Labels the terms of a design. Splines are read at the quartiles of the fitted rows' `table`, if it is given.

    The keys of `rename` may be columns, terms, coefficients, or pairs of a variable and one of its levels.

    Attributes
    ----------
    entries : list of Entry
        One for each term, in the order of the formula.
    strata_labels : list of str
        Those of the variables in ``strata()``.
    """

    def __init__(self, design: Design, table: Table | None, rename: Mapping[Label, str]) -> None:
        super().__init__(rename)
        self.design = design
        self.table = table
        self.known.update(design.names)
        terms = sorted(design.terms.items(), key=self._place)
        self.entries = _told_apart([self._entry(term, columns) for term, columns in terms])
        self.strata_labels = [self._variable_label(variable) for variable in design.strata.variables]

    @property
    def has_splines(self) -> bool:
        """Whether some term is shown at its quartiles."""
        return any(entry.factor is None and any(level.is_reference for level in entry.levels) for entry in self.entries)

    def against(self, entry: Entry) -> str:
        """What the term's rows are compared with: its reference, or those of the factors in an interaction."""
        for level in entry.levels:
            if level.is_reference:
                return str(level.label)
        references = []
        for factor, coding in self.codings(entry).items():
            variable = self.design.variables[factor]
            references += [self._level_label(variable, int(code)) for code in np.flatnonzero(~coding.any(axis=1))]
        return " × ".join(references)

    def codings(self, entry: Entry) -> dict[str, Floats]:
        """For each factor of a term that has levels, what they are coded as in its columns."""
        by_factor: dict[str, list[Floats]] = {}
        for position in reversed(entry.columns):
            for part in self.design.columns[position].parts:
                if not isinstance(part.coding, int):
                    by_factor.setdefault(part.factor, []).append(part.coding)
        return {factor: np.column_stack(codings) for factor, codings in by_factor.items()}

    def _place(self, term: tuple[str, list[int]]) -> tuple[int, int]:
        """Patsy puts the factors first. A reader expects a term where its last variable was typed."""
        _, positions = term
        parts = self.design.columns[positions[-1]].parts
        return max(list(self.design.variables).index(part.factor) for part in parts), len(parts)

    def _entry(self, term: str, positions: list[int]) -> Entry:
        columns = [self.design.columns[position] for position in positions]
        factors = list(dict.fromkeys(part.factor for column in reversed(columns) for part in column.parts))
        label = self.renamed(" × ".join(map(self._factor_label, factors)), term)
        variable = self.design.variables[factors[0]]
        stands_alone = len(factors) == 1 and factors[0] not in self.design.times

        if stands_alone and variable.levels:
            return Entry(term, label, positions, self._factor_levels(variable, columns), variable)
        if any(map(self._is_curve, factors)):  # whose coefficients mean nothing one by one
            return Entry(term, label, positions, self._quartiles(variable) if stands_alone else [])
        levels = []
        for column, contrast in zip(columns, np.eye(len(columns)), strict=True):
            own = " × ".join(word for part in column.parts for word in self._part_labels(part))
            levels.append(Level(self.renamed(own, column.name) if own else None, contrast))
        if levels[0].label is None:
            label = self.renamed(label, columns[0].name)
        return Entry(term, label, positions, levels)

    def _factor_levels(self, variable: Variable, columns: list[Column]) -> list[Level]:
        """Each level against the reference; under a coding that has none, such as Sum, against the first."""
        coding = np.column_stack([column.parts[0].coding for column in columns])
        reference = int(np.argmin(coding.any(axis=1)))
        levels = []
        for code, row in enumerate(coding):
            label = self._level_label(variable, code)
            if np.count_nonzero(row) == 1 and not coding[reference].any():
                label = self.renamed(label, columns[int(np.flatnonzero(row)[0])].name)
            levels.append(Level(label, row - coding[reference], code))
        return levels

    def _quartiles(self, variable: Variable) -> list[Level]:
        """A curve's values at the median and the upper quartile of its variable, against the lower quartile."""
        if self.table is None or not variable.rowwise:
            return []
        [name] = variable.expression.columns
        values = self.table.columns[name]
        if values.dtype.kind not in "if":
            return []
        labels: dict[float, str] = {}
        for value, word in zip(_quantiles(values, self.table.repeats), QUARTILES.values(), strict=True):
            labels.setdefault(value, f"{value:g} ({word})")
        rows = variable.values(Table({name: pd.Series(list(labels))}, pd.RangeIndex(len(labels))))
        return [Level(label, row - rows[0]) for label, row in zip(labels.values(), rows, strict=True)]

    def _is_curve(self, factor: str) -> bool:
        """Whether it is a basis, such as a spline, in one variable or in time."""
        variable, time = self.design.variables[factor], self.design.times.get(factor)
        in_time = time is not None and len(time.suffixes) > 1
        has_periods = isinstance(time, TimeExpression) and time.variable.levels is not None
        return _is_basis(variable) or (in_time and not has_periods)

    def _factor_label(self, factor: str) -> str:
        variable, time = self.design.variables[factor], self.design.times.get(factor)
        label = self._variable_label(variable)
        if time is None:
            return label
        if not isinstance(time, TimeExpression):
            return f"f({label}, time)"
        if time.variable.width > 1:
            return f"{label} × spline in time"
        if len(time.suffixes) > 1 or time.suffixes != [""]:
            return f"{label} × period"
        clock = re.sub(r"\bt\b", "time", plain_name(time.variable.expression))
        return f"{label} × ({clock})" if " " in re.sub(r"\(.*\)", "", clock) else f"{label} × {clock}"

    def _variable_label(self, variable: Variable) -> str:
        expression = variable.expression
        name = expression.columns[0] if _is_basis(variable) else plain_name(expression)
        self.known.update(expression.columns)
        renamed = {column: str(self.rename[column]) for column in expression.columns if column in self.rename}
        label = name
        if renamed:
            words = "|".join(map(re.escape, sorted(renamed, key=len, reverse=True)))
            label = re.sub(rf"(?<![\w'])({words})(?![\w'(])", lambda word: renamed[word[0]], name)
        return self.renamed(label, expression.name, name)

    def _level_label(self, variable: Variable, code: int) -> str:
        level = (variable.levels or [])[code]
        names = [variable.expression.name, plain_name(variable.expression)]
        return self.renamed(level_name(level), *((name, level) for name in names))

    def _part_labels(self, part: Part) -> list[str]:
        """What tells a part from the others of its factor."""
        variable, time = self.design.variables[part.factor], self.design.times.get(part.factor)
        labels = []
        if isinstance(part.coding, int):
            if variable.width > 1:
                labels.append(self._matrix_column(variable, part.coding))
        elif np.count_nonzero(part.coding) == 1:
            labels.append(self._level_label(variable, int(np.flatnonzero(part.coding)[0])))
        elif (part.coding == 1).all():
            labels.append("any")
        else:
            labels.append(f"contrast ({', '.join(f'{value:.2g}' for value in part.coding)})")
        if isinstance(time, TimeExpression) and time.suffixes != [""] and time.variable.levels:
            labels.append(str(time.variable.levels[1 + part.time_column]))
        return labels

    def _matrix_column(self, variable: Variable, number: int) -> str:
        names = variable.expression.columns
        is_stacked = variable.expression.code.startswith(("cbind(", "data_frame(")) and len(names) == variable.width
        return self.renamed(names[number], names[number]) if is_stacked else f"column {number + 1}"


def plain_name(expression: Expression) -> str:
    """The expression without the ``C()``, ``I()`` and ``Q()`` that only a formula needs."""
    if expression.column:
        return expression.column
    if re.search(r"\b(cbind|data_frame)\(", expression.code):
        return expression.name
    node = ast.parse(expression.code.strip(), mode="eval").body
    while isinstance(node, ast.Call) and getattr(node.func, "id", None) in WRAPPERS and node.args:
        node = node.args[0]
    text = ast.unparse(node)
    for column in expression.columns:
        text = text.replace(f"Q({column!r})", column)
    return text.replace("np.", "")


def level_name(level: Label) -> str:
    """A level as it is printed."""
    if isinstance(level, tuple):
        return ", ".join(map(level_name, level))
    if isinstance(level, bool):
        return "Yes" if level else "No"
    return str(int(level)) if isinstance(level, float) and level.is_integer() else str(level)


def _told_apart(entries: list[Entry]) -> list[Entry]:
    """Terms that would have the same label also get their names."""
    uses = Counter(entry.label for entry in entries)
    return [
        replace(entry, label=f"{entry.label} ({entry.term})")
        if uses[entry.label] > 1 and entry.label != entry.term
        else entry
        for entry in entries
    ]


def _is_basis(variable: Variable) -> bool:
    return variable.width > 1 and len(variable.expression.columns) == 1


def _quantiles(values: pd.Series, repeats: Floats | None) -> list[float]:
    """The quartiles, to the three digits in which they are shown unless that moves them much."""
    present = values.notna().to_numpy()
    known = values.to_numpy(float)[present]
    order = np.argsort(known)
    counts = np.arange(1, known.size + 1) if repeats is None else np.cumsum(repeats[present][order])
    quartiles = known[order[counts.searchsorted(counts[-1] * np.array(list(QUARTILES)))]]
    spread = quartiles[-1] - quartiles[0]
    rounded = np.round(quartiles, int(1 - np.floor(np.log10(spread)))) if spread else quartiles
    return np.clip(rounded, known[order[0]], known[order[-1]]).tolist()
