"""Natural cubic splines in a formula: ``rcs()`` and ``ns()``. See "Splines" in docs/methods.md.

They are stateful transforms in patsy's sense, so what they learn is the plain values of their attributes.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import patsy
from numpy.typing import ArrayLike
from scipy.interpolate import BSpline

from crmodels.exceptions import InputError, counted
from crmodels.numerics.arrays import Floats, check_size

DEFAULT_KNOTS = 5
# Harrell's columns grow alike as knots crowd together. Past these bounds a fit would lose its digits.
MAX_KNOTS = 20
LEAST_EIGENVALUE = 1e-11  # of their correlations
FEW_ROWS = range(10, 100)  # whose extreme quantiles are too unstable to be knots


class _NaturalSpline(ABC):
    """A cubic spline that is linear beyond its outer knots.

    Attributes
    ----------
    spline_knots : ndarray
        All of them, in ascending order.
    tied : bool
        Whether they are quantiles of the distinct values, because those of the rows coincided.
    """

    spline_knots: Floats
    tied = False

    def memorize_finish(self) -> None:  # noqa: B027, since patsy calls it
        """Nothing is left to do: all the rows come at once."""

    def transform(self, x: ArrayLike, /, *args: object, **options: object) -> Floats:
        """The columns for these values. What is not finite stays so."""
        values = _numbers(x)
        inside = np.clip(np.nan_to_num(values), self.spline_knots[0], self.spline_knots[-1])
        columns = self._between_knots(inside)
        first_slopes, last_slopes = self._outer_slopes()
        beyond = np.flatnonzero(values != inside)
        distance = (values - inside)[beyond, None]
        columns[beyond] += distance * np.where(distance < 0, first_slopes, last_slopes)
        return columns

    @abstractmethod
    def _between_knots(self, x: Floats) -> Floats:
        """The columns at values from the first knot to the last."""

    @abstractmethod
    def _outer_slopes(self) -> Floats:
        """Those of the columns at the first knot and at the last."""


class _Restricted(_NaturalSpline):
    """``rcs(x, k)``, in Harrell's basis, whose first column is x."""

    def memorize_chunk(self, x: ArrayLike, /, k: Any = None, knots: ArrayLike | None = None, **others: object) -> None:
        """Place `k` knots, or take the `knots`. As in R, a list in place of `k` is the knots."""
        if others:
            raise InputError(f"rcs has no {next(iter(others))}=. Write rcs(x, 4) or rcs(x, knots=[40, 60, 80])")
        values = _finite(x)
        if np.ndim(k) and knots is None:
            k, knots = None, k
        if knots is None:
            k = _whole_number("k, the number of knots,", DEFAULT_KNOTS if k is None else k, least=3)
            _check_enough(values, k)
            self._place(values, k)
        else:
            self.spline_knots = _read_knots("knots", knots)
            if self.spline_knots.size < 3:
                raise InputError("knots must list at least 3 places, the outer ones too. For 4 knots write rcs(x, 4)")
            if k not in (None, self.spline_knots.size):
                raise InputError("Give the number of knots or their places, not both")
            _check_enough(values, self.spline_knots.size)
        self._check_columns_differ(values)

    def _check_columns_differ(self, values: Floats) -> None:
        knots = self.spline_knots
        if knots.size > MAX_KNOTS:
            raise InputError(f"rcs takes at most {MAX_KNOTS} knots, and 3 to 5 are usual. For more write ns(x, df=30)")
        if knots[-3] >= values.max() or knots[2] <= values.min():
            raise InputError(f"too many knots lie beyond the values, {values.min():g} to {values.max():g}")
        if np.linalg.eigvalsh(np.corrcoef(self.transform(values).T))[0] < LEAST_EIGENVALUE:
            inner, outer = _listed(knots)[1:-1], _listed(knots)[:: knots.size - 1]
            raise InputError(
                "its knots are so uneven that its columns cannot be told apart. If the variable is skewed, write "
                f"rcs(log(x), 4). For this very curve write ns(x, knots=[{', '.join(inner)}], "
                f"boundary_knots=[{', '.join(outer)}])"
            )

    def _place(self, values: Floats, k: int) -> None:
        outer = 0.1 if k == 3 else 0.05 if k < 7 else 0.025
        probabilities = np.linspace(outer, 1 - outer, k)
        knots = np.quantile(values, probabilities)
        if values.size in FEW_ROWS:
            knots[[0, -1]] = np.sort(values)[[4, -5]]
            knots.sort()
        self.tied = _are_tied(knots)
        self.spline_knots = np.quantile(np.unique(values), probabilities) if self.tied else knots

    def _between_knots(self, x: Floats) -> Floats:
        knots = self.spline_knots
        span, last_gap = knots[-1] - knots[0], knots[-1] - knots[-2]
        last_cube = np.maximum((x - knots[-2]) / span, 0) ** 3
        columns = np.empty((x.size, knots.size - 1), order="F")
        columns[:, 0] = x
        for column, knot in enumerate(knots[:-2], 1):
            cube = np.maximum((x - knot) / span, 0) ** 3
            columns[:, column] = span * (cube - last_cube * (knots[-1] - knot) / last_gap)
        return columns

    def _outer_slopes(self) -> Floats:
        knots = self.spline_knots
        span = knots[-1] - knots[0]
        slopes = np.zeros((2, knots.size - 1))
        slopes[:, 0] = 1
        slopes[1, 1:] = 3 * ((knots[-1] - knots[:-2]) / span) * ((knots[-2] - knots[:-2]) / span)
        return slopes


class _Natural(_NaturalSpline):
    """``ns(x, df)``, in a basis of B-splines."""

    def memorize_chunk(
        self,
        x: ArrayLike,
        /,
        df: int | None = None,
        knots: ArrayLike | None = None,
        boundary_knots: ArrayLike | None = None,
        **others: object,
    ) -> None:
        """Place `df` − 1 inner knots, or take the `knots`. The outer ones are the range, or the `boundary_knots`."""
        if others or (df is None and knots is None):
            problem = f"ns has no {next(iter(others))}=" if others else "ns needs df or knots"
            raise InputError(f"{problem}. Write ns(x, df=3), or ns(x, knots=[50, 70], boundary_knots=[30, 90])")
        values = _finite(x)
        inner = None if knots is None else _read_knots("knots", knots)
        if inner is not None and df not in (None, inner.size + 1):
            raise InputError("Give df or knots, not both")
        df = _whole_number("df", df, least=1) if inner is None else inner.size + 1
        _check_enough(values, df + 1)

        ends = _read_knots("boundary_knots", [values.min(), values.max()] if boundary_knots is None else boundary_knots)
        if ends.size != 2:
            raise InputError("boundary_knots must be two numbers, as in boundary_knots=[30, 90]")
        if inner is None:
            inner = self._place(values, df, ends)
        elif ((inner <= ends[0]) | (inner >= ends[1])).any():
            raise InputError(
                f"knots are the inner ones, so they must lie between {ends[0]:g} and {ends[1]:g}. "
                "The outer ones are boundary_knots=, by default the least and the greatest value"
            )
        self.spline_knots = np.r_[ends[0], inner, ends[1]]

    def _place(self, values: Floats, df: int, ends: Floats) -> Floats:
        within = values[(values >= ends[0]) & (values <= ends[1])]
        if not within.size:
            raise InputError(f"no value lies between the boundary_knots, {ends[0]:g} and {ends[1]:g}")
        probabilities = np.arange(1, df) / df
        inner = np.quantile(within, probabilities)
        self.tied = _are_tied(np.r_[ends[0], inner, ends[1]])
        return np.quantile(np.union1d(within, ends), probabilities) if self.tied else inner

    def _between_knots(self, x: Floats) -> Floats:
        return np.asfortranarray(self._basis()(self._in_unit_range(x)))

    def _outer_slopes(self) -> Floats:
        return self._basis()([0, 1], nu=1) / np.ptp(self.spline_knots)

    def _basis(self) -> BSpline:
        """The combinations of cubic B-splines that are 0 at the first knot, and have no curvature at either end."""
        knots = np.pad(self._in_unit_range(self.spline_knots), 3, mode="edge")
        zero_at_first = np.eye(knots.size - 4)[:, 1:]
        curvatures = BSpline(knots, zero_at_first, 3)([0, 1], nu=2)
        axes, _ = np.linalg.qr(curvatures.T, mode="complete")
        return BSpline(knots, zero_at_first @ axes[:, 2:], 3)

    def _in_unit_range(self, x: Floats) -> Floats:
        return (x - self.spline_knots[0]) / np.ptp(self.spline_knots)


SPLINES: dict[str, object] = {"rcs": patsy.stateful_transform(_Restricted), "ns": patsy.stateful_transform(_Natural)}


def knots_of(state: Mapping[str, Any]) -> Floats | None:
    """The distinct knots in what a transform has learned, if it is a spline of ours or of patsy's."""
    knots = state.get("spline_knots", state.get("_all_knots"))
    return None if knots is None else np.unique(knots)


def describe_knots(name: str, learned: list[dict[str, Any]]) -> list[str]:
    """A sentence for each ``rcs()`` or ``ns()`` in the expression `name`."""
    notes = []
    for state in learned:
        if (knots := state.get("spline_knots")) is not None:
            reason = " (quantiles of the distinct values, since many are tied)" if state.get("tied") else ""
            notes.append(f"The knots of {name} are {', '.join(_listed(knots))}{reason}.")
    return notes


def _listed(knots: Floats) -> list[str]:
    """Each knot, to within a thousandth of the distance to its nearest neighbour."""
    gaps = np.diff(knots)
    nearest = np.minimum(np.r_[gaps[0], gaps], np.r_[gaps, gaps[-1]])
    decimals = 3 - np.floor(np.log10(nearest)).astype(int)
    return [f"{np.round(knot, own) + 0:.15g}" for knot, own in zip(knots, decimals, strict=True)]


def _numbers(x: ArrayLike) -> Floats:
    values = np.asarray(x)
    if values.ndim == 2 and values.shape[1] == 1:
        values = values[:, 0]
    if values.dtype.kind in "mM":
        raise InputError("a spline needs numbers, not dates or durations. Make them so, as in (end - start).dt.days")
    if values.ndim != 1:
        raise InputError("a spline needs one column of numbers")
    if values.dtype.kind not in "biuf":
        raise InputError(
            f"a spline needs numbers, not values such as {values[:1].tolist()[0]!r}. "
            "If they are numbers held as text, convert them with pd.to_numeric"
        )
    return values.astype(float)


def _finite(x: ArrayLike) -> Floats:
    """The values to learn from. The others are reported afterwards, with their rows."""
    values = _numbers(x)
    return values[np.isfinite(values)]


def _whole_number(name: str, value: Any, least: int) -> int:
    if not (isinstance(value, Real) and float(value).is_integer() and float(value) >= least):
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}. Places go in knots=")
    return int(float(value))


def _read_knots(name: str, given: ArrayLike) -> Floats:
    knots = np.atleast_1d(given)
    if knots.ndim > 1 or knots.dtype.kind not in "iuf" or not np.isfinite(knots).all():
        raise InputError(f"{name} must be a list of finite numbers, not {given!r}")
    knots = np.sort(knots.astype(float))
    if knots.size > 1 and _are_tied(knots):
        raise InputError(f"{name} must all differ, but {knots[np.diff(knots).argmin()]:g} is there twice")
    return knots


def _are_tied(knots: Floats) -> bool:
    """Whether two ascending knots are the same but for round-off."""
    return bool(np.diff(knots).min() <= 1e-12 * np.ptp(knots))


def _check_enough(values: Floats, n_knots: int) -> None:
    """A spline has as many parameters as knots, with the constant."""
    n_distinct = np.unique(values).size
    if n_distinct < n_knots:
        remedy = "Use fewer knots; 3 to 5 are usual" if n_distinct >= 3 else "Enter the variable without a spline"
        raise InputError(f"{n_knots:,} knots are too many for {counted(n_distinct, 'distinct value')}. {remedy}")
    check_size(max(values.size, 8 * n_knots), n_knots, "Its columns and their covariance", "Use fewer knots")
