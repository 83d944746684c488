"""The curves in a design, and the constraints on their coefficients that make each a line.

See "Splines" in docs/methods.md.
"""

import ast
import re
from collections import Counter
from collections.abc import Hashable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from crmodels.exceptions import warn
from crmodels.formula.coding import Column, Part
from crmodels.formula.design import Design
from crmodels.formula.splines import knots_of
from crmodels.formula.timefunction import TimeExpression, UserFunction
from crmodels.formula.variable import Table, Variable
from crmodels.numerics.arrays import Floats

SPLINE_NAMES = {"rcs", "ns", "bs", "cr", "cc"}
NEGLIGIBLE = 1e-9  # of a column of length 1


class Constraint(NamedTuple):
    """The hypothesis `matrix` @ β = 0, under the `label` of its terms. It makes them a line in `axis`."""

    label: str
    axis: str
    matrix: Floats


@dataclass(frozen=True)
class _Form:
    """A `variable` as a function of the code `axis`: a `spline` with these `knots`, or else a `power`."""

    variable: Variable
    axis: str
    power: int = 1
    spline: str = ""
    knots: Floats | None = None

    @classmethod
    def of(cls, variable: Variable) -> "_Form":
        """Whatever is neither a spline nor a power is the first power of itself."""
        expression = variable.expression
        node = ast.parse(expression.code.strip(), mode="eval").body
        knots = knots_of(expression.learned[-1]) if expression.learned else None  # the outermost call learns last
        match node:
            case ast.Call(func=ast.Name(id=name), args=[argument, *_]) if name in SPLINE_NAMES and knots is not None:
                return cls(variable, _code(argument), spline=name, knots=knots)
            case ast.Call(
                func=ast.Name(id="I"), args=[ast.BinOp(left=base, op=ast.Pow(), right=ast.Constant(value=int(power)))]
            ):
                return cls(variable, _code(base), power)
        return cls(variable, _code(node))

    @property
    def is_line(self) -> bool:
        return self.knots is None and self.power == 1

    def at(self, points: Floats) -> Floats:
        """Its columns at these values of the axis."""
        if self.knots is None:
            return points[:, None] ** self.power
        expression = self.variable.expression
        code = f"{self.spline}(_axis)"  # what it has learned stands for its other arguments
        alone = replace(expression, code=code, columns=["_axis"], learned=expression.learned[-1:])
        return np.asarray(alone.evaluate({"_axis": pd.Series(points)}))


@dataclass(frozen=True)
class _Curve:
    """The `values` of some factors at `points` along an `axis`. If `in_time`, those of their functions of time."""

    label: str
    axis: str
    points: Floats
    values: dict[str, np.ndarray]
    in_time: bool = False

    def constraints(self, design: Design) -> list[Constraint]:
        """That of all its terms; and then, if they are of several kinds, that of each interaction."""
        blocks: dict[frozenset[str], list[Floats]] = {}
        terms: dict[frozenset[str], dict[str, None]] = {}
        has_line = False
        for multiplier, positions in self._by_multiplier(design).items():
            columns = [design.columns[position] for position in positions]
            bends, holds_line = _bends(self.points, np.column_stack([self._share(column) for column in columns]))
            has_line |= holds_line
            matrix = np.zeros((len(bends), len(design.columns)))
            matrix[:, positions] = bends
            partners = frozenset(partner for partner, _ in multiplier)
            blocks.setdefault(partners, []).extend(matrix)
            terms.setdefault(partners, {}).update(dict.fromkeys(column.term for column in columns))
        blocks = {partners: rows for partners, rows in blocks.items() if rows}
        if not has_line:
            if any(values.shape[1:] > (1,) for values in self.values.values()):
                warn(f"{self.label} is not tested: no line in {self.axis} is among the functions that it can fit.")
            return []
        if not blocks:
            return []
        constraints = [Constraint(self.label, self.axis, np.vstack(list(blocks.values())))]
        for partners, rows in blocks.items():
            if len(blocks) > 1 and partners != self._own_partners:
                constraints.append(Constraint(" + ".join(terms[partners]), self.axis, np.array(rows)))
        return constraints

    @property
    def _own_partners(self) -> frozenset[str]:
        """What multiplies the curve outside any interaction: for a function of time, its covariate."""
        return frozenset(self.values if self.in_time else ())

    def _by_multiplier(self, design: Design) -> dict[frozenset[tuple[str, Hashable]], list[int]]:
        """The curve's columns, by what multiplies them. Those with one multiplier add up to one function."""
        groups: dict[frozenset[tuple[str, Hashable]], list[int]] = {}
        for position, column in enumerate(design.columns):
            if any(part.factor in self.values for part in column.parts):
                multiplier = frozenset(each for part in column.parts for each in self._others(design, part))
                groups.setdefault(multiplier, []).append(position)
        return groups

    def _others(self, design: Design, part: Part) -> Iterator[tuple[str, Hashable]]:
        """What a part has besides the curve: its covariate and its function of time, each with which column of it."""
        is_own, time = part.factor in self.values, design.times.get(part.factor)
        if not is_own or self.in_time:
            yield part.factor, np.asarray(part.coding).tobytes()
        if time is not None and not (is_own and self.in_time):
            clock = time.variable.expression.code if isinstance(time, TimeExpression) else part.factor
            yield f"~{clock}", part.time_column

    def _share(self, column: Column) -> Floats:
        """The curve's factor in a column of the design."""
        own = [(part, self.values[part.factor]) for part in column.parts if part.factor in self.values]
        return np.prod([values[:, part.time_column] if self.in_time else part.pick(values) for part, values in own], 0)


def linearity_constraints(design: Design, table: Table | None) -> dict[str, Floats]:
    """For each curve and each of its interactions, the R for which R β = 0 makes it a line.

    The fitted rows' `table` is needed only for functions other than splines and powers.
    """
    curves = [*_covariate_curves(design, table), *_time_curves(design)]
    constraints = [constraint for curve in curves for constraint in curve.constraints(design)]
    uses = Counter(constraint.label for constraint in constraints)
    return {label if uses[label] == 1 else f"{label}, in {axis}": matrix for label, axis, matrix in constraints}


def _covariate_curves(design: Design, table: Table | None) -> Iterator[_Curve]:
    """The factors that are functions of one thing form a curve: a spline's argument, or else a column."""
    forms = {}
    for name, variable in design.variables.items():
        if variable.expression.code.startswith("te("):
            warn(f"{name} is not tested, since it is a surface. Write rcs(x, 4) * rcs(z, 4) or the like.")
        elif not isinstance(design.times.get(name), UserFunction):
            forms[name] = _Form.of(variable)
        elif variable.width > 1:
            warn(f"{name} is not tested, since it is a function given as tt=. Write tt(x, log(t)) or the like.")
    numeric = [form for form in forms.values() if form.variable.levels is None]
    lines = {form.axis for form in numeric if form.is_line}
    axes = {form.axis for form in numeric if form.knots is not None or (form.power > 1 and form.axis in lines)}

    families: dict[str, dict[str, _Form]] = {}
    for name, form in forms.items():
        columns = form.variable.expression.columns
        if form.axis in axes:
            families.setdefault(form.axis, {})[name] = form
        elif len(columns) == 1:
            families.setdefault(columns[0], {})[name] = form

    for axis, family in families.items():
        variables = {form.variable.expression.name: form.variable for form in family.values()}
        if sum(each.width for each in variables.values()) < 2 or all(each.levels for each in variables.values()):
            continue
        has_spline = any(form.knots is not None for form in family.values())
        shown = [form for form in family.values() if not (has_spline and form.is_line and form.axis == axis)]
        label = " + ".join(dict.fromkeys(form.variable.expression.name for form in shown))
        if all(form.axis == axis and form.variable.levels is None for form in family.values()):
            points = _points(list(family.values()))
            yield _Curve(label, axis, points, {name: form.at(points) for name, form in family.items()})
        elif table is None:
            warn(f"{label} is not tested: that needs the fitted rows, which remove_data() has removed.")
        elif axis in table.columns and table.columns[axis].dtype.kind in "if":
            points, rows = np.unique(table.columns[axis].to_numpy(float), return_index=True)
            points, rows = points[np.isfinite(points)], rows[np.isfinite(points)]
            values = {name: form.variable.values(table)[rows] for name, form in family.items()}
            yield _Curve(label, axis, points, values)


def _time_curves(design: Design) -> Iterator[_Curve]:
    for name, time in design.times.items():
        if isinstance(time, TimeExpression) and (form := _Form.of(time.variable)).knots is not None:
            points = _points([form])
            yield _Curve(f"{name}, in {form.axis}", form.axis, points, {name: form.at(points)}, in_time=True)


def _points(forms: list[_Form]) -> Floats:
    """Enough values of the axis to tell any two combinations of these splines and powers apart."""
    knots = [form.knots for form in forms if form.knots is not None]
    ends = np.unique(np.concatenate(knots)) if knots else np.array([-1.0, 1.0])
    n_between = 4 + sum(form.variable.width * form.power for form in forms)
    return np.unique(np.linspace(ends[:-1], ends[1:], n_between))


def _bends(points: Floats, basis: Floats) -> tuple[Floats, bool]:
    """The R for which R β = 0 makes `basis` @ β a line; and whether it can be one that has a slope."""
    columns = np.column_stack([points, basis])
    columns -= columns[0]  # exactly, so that a large mean leaves no round-off, and a constant is 0
    columns -= columns.mean(axis=0)
    lengths = np.linalg.norm(columns, axis=0)
    columns /= np.where(lengths > 0, lengths, 1)
    line, basis = columns[:, 0], columns[:, 1:]
    bends = _reduced_rows(basis - np.outer(line, line @ basis))
    return bends * lengths[1:], len(bends) < len(_reduced_rows(basis))


def _reduced_rows(matrix: Floats) -> Floats:
    """Independent rows that span those of `matrix`, each with a column of its own.

    Unlike singular vectors, they keep apart coefficients of very different sizes, as those of powers are.
    """
    _, triangle, order = linalg.qr(matrix, mode="economic", pivoting=True)
    rank = int(np.sum(np.abs(np.diag(triangle)) > NEGLIGIBLE))
    rows = np.zeros((rank, matrix.shape[1]))
    if rank:
        rows[:, order] = linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank])
    return np.where(np.abs(rows) > NEGLIGIBLE, rows, 0)


def _code(node: ast.expr) -> str:
    """One spelling for code that means the same; for a column, its name."""
    match node:
        case ast.Call(func=ast.Name(id="I"), args=[inner]):
            return _code(inner)
        case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
            return name
    return re.sub(r"\bnp\.", "", ast.unparse(node))
