"""Blocks of rows by event times in which a risk score is a short sum of products, so that running sums serve.

See "Effects that change with time" in docs/methods.md.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from numpy.polynomial.chebyshev import chebpts1, chebvander

from crmodels.followup.covariates import Covariates
from crmodels.kernels.series import MAX_MOVE, exp_series
from crmodels.numerics.arrays import Bools, Floats, Ints, count_until, members, product, take
from crmodels.progress import track
from crmodels.risksets.sets import RiskSets
from crmodels.risksets.varying.exact import times_per_tile
from crmodels.risksets.varying.segments import Segment, find_segments

TRUNCATION = 1e-13  # the relative error of a risk score from interpolating it
MISFIT = 1e-11  # and from taking the functions of time for polynomials
REACH = MAX_MOVE  # how far a linear predictor may move from the middle of a piece; round-off grows as exp(2 REACH)
MAX_TERMS = 48
MAX_LOG = 300.0  # of a group's factor in the risk score
FEW_GROUPS = 4  # these are cheaper than any series

# Costs, in visits to one row at one time on the exact path, with one varying column.
PIECE_COST = 20_000
TERM_COST = 0.5  # of one term of a series, for a row or a time
LATE_SHARE = 0.5  # of that, for each column that is summed by itself because of late entrants
TILE_COST = 10_000  # of one run of times on the exact path
COLUMN_SHARE = 0.4  # of the exact path's cost, for each further varying column
SEARCH_PIECES = 8  # cost as much, at each Newton step, as the one search for the segments of several functions
GROUP_COST = 8  # of one group at one time


class TimeFactors(NamedTuple):
    """At a piece's times: the `scale` of its risk scores, and as columns the `functions` that multiply `exog`."""

    scale: Floats | float
    functions: Floats


@dataclass(frozen=True)
class Piece:
    """At `times`, the risk score of one of `rows` is scale × exp(Σ_m (coefficients[m] · its parts) × T_m(clock)).

    Its values at `size` nodes of the clock are enough to interpolate it. The `time_factors` are worked out when they
    are needed, since those of all pieces would fill pieces × times.
    """

    rows: Ints
    times: Ints
    clock: Floats
    coefficients: Floats
    size: int
    time_factors: Callable[[], TimeFactors]

    @cached_property
    def nodes(self) -> Floats:
        """Chebyshev's points."""
        return chebpts1(self.size)

    @property
    def level(self) -> Floats:
        """What multiplies each part, apart from the polynomials that move with the clock."""
        return self.coefficients[0]

    @cached_property
    def moves(self) -> Floats:
        """What each node adds to the `level`."""
        return chebvander(self.nodes, len(self.coefficients) - 1)[:, 1:] @ self.coefficients[1:]


@dataclass(frozen=True)
class Plan:
    """How to take the sums at some coefficients.

    Attributes
    ----------
    pieces : list of Piece
        The blocks that have running sums.
    parts : (n, parts) ndarray
        Each row's linear predictor is a sum of these, each times a function of time.
    exact : (n,) ndarray
        Which rows are in no piece, and must be visited at every event time.
    """

    pieces: list[Piece]
    parts: Floats
    exact: Bools


class Series:
    """The plan for columns of the form s × g(t): the linear predictor is Σ σ h(t), a row's parts times their courses.

    Attributes
    ----------
    functions : (times, functions) ndarray
        The distinct functions g, at the distinct event times. The first is the constant 1.
    function_of : (p,) ndarray
        Which of them multiplies each column.
    same_as : (p,) ndarray
        For each column, the first that has the same s.
    """

    def __init__(self, sets: RiskSets, covariates: Covariates, same_as: Ints) -> None:
        self.sets = sets
        self.same_as = same_as
        self.times = covariates.times
        self.n_varying = len(covariates.varying)
        self.function_of = np.zeros(len(covariates.columns), dtype=np.intp)
        functions: list[Floats] = [np.ones(self.times.size)]
        any_row = sets.order[:1]
        for column, function in covariates.time_functions.items():
            g = function(any_row, np.arange(self.times.size))
            same = [number for number, known in enumerate(functions) if np.array_equal(g, known)]
            if same:
                self.function_of[column] = same[0]
            else:
                self.function_of[column] = len(functions)
                functions.append(g)
        self.functions = np.array(functions).T

    @cached_property
    def segments(self) -> list[Segment]:
        """Those of the functions, over the event times; none if they are so many that the exact path is cheaper."""
        n_rows = self.sets.order.size
        budget = _exact_cost(self.sets, np.arange(n_rows), self.n_varying)
        if self.functions.shape[1] > 2:
            budget -= SEARCH_PIECES * PIECE_COST
        max_segments = int(budget / self._piece_cost(1, n_rows))
        if max_segments <= 0:
            return []
        segments = list(itertools.islice(find_segments(self.times, self.functions), max_segments + 1))
        if len(segments) > max_segments:
            return []
        return _over_event_times(segments, self.sets.time_number)

    def plan(self, exog: Floats, offset: Floats, params: Floats) -> Plan:
        """Cut the times until the series are short. Extreme rows are cut apart, so as not to hold up the others."""
        if not params[self.function_of != 0].any():
            return self._still_plan(exog, offset, params)
        to_parts, to_courses = self._factorize(params)
        parts = product(exog, to_parts)
        parts[:, 0] += offset
        magnitudes = np.abs(parts)
        half_ranges = np.ptp(product(self.functions, to_courses), axis=0) / 2

        pieces: list[Piece] = []
        exact = np.zeros(len(exog), dtype=bool)
        for rows in _by_reach(product(magnitudes, half_ranges)):
            largest = np.array([column.take(rows).max() for column in magnitudes.T])
            covering = self._cover(rows, largest, to_courses)
            if covering:
                pieces += covering
            else:
                exact[rows] = True
        return Plan(pieces, parts, exact)

    def _still_plan(self, exog: Floats, offset: Floats, params: Floats) -> Plan:
        """The plan when no risk score changes with time: one piece of one term, whatever the functions."""
        parts = product(exog, params[:, None])
        parts[:, 0] += offset
        rows, times = np.arange(len(exog)), np.arange(self.sets.rank.size)
        if self._piece_cost(1, rows.size + times.size) > _exact_cost(self.sets, rows, self.n_varying):
            return Plan([], parts, np.ones(rows.size, dtype=bool))
        piece = Piece(rows, times, np.zeros(times.size), np.ones((1, 1)), 1, partial(self._time_factors, times))
        return Plan([piece], parts, np.zeros(rows.size, dtype=bool))

    def _piece_cost(self, size: int, length: int) -> float:
        """About what a piece of `size` terms costs, whose rows and times number `length` together."""
        if self.sets.late.size:  # each term then takes a pass over all rows and times, for each column and function
            n_passes = np.unique(self.same_as).size + 2 * self.functions.shape[1]
            return PIECE_COST + TERM_COST * LATE_SHARE * size * n_passes * (self.sets.order.size + self.sets.rank.size)
        return PIECE_COST + TERM_COST * size * length

    def _factorize(self, params: Floats) -> tuple[Floats, Floats]:
        """Matrices that turn the columns into parts σ, and the functions into their courses h.

        A function of several columns is the course of one part, their sum. Functions that each multiply the same s
        alone, as those of a spline do, add up to one course, whose bounds gain from what cancels in the sum.
        """
        n_functions = self.functions.shape[1]
        to_parts = params[:, None] * (self.function_of[:, None] == np.arange(n_functions))
        to_courses = np.eye(n_functions)
        part_of: dict[int, int] = {}  # by the first column that has its s
        for function in range(1, n_functions):
            columns = np.flatnonzero(self.function_of == function)
            if columns.size == 1:  # its coefficient moves from the part to the course
                column = columns[0]
                part = part_of.setdefault(self.same_as[column], function)
                to_parts[column, function] = 1.0
                to_courses[function, function] = 0.0
                to_courses[function, part] = params[column]
        used = to_courses.any(axis=0)
        return to_parts[:, used], to_courses[:, used]

    def _cover(self, rows: Ints, largest: Floats, to_courses: Floats) -> list[Piece]:
        """Pieces for these rows at all times, given their `largest` |σ| for each part.

        There are none if the error bounds cannot be met, or if the exact path is cheaper.
        """
        budget = _exact_cost(self.sets, rows, self.n_varying)
        pieces = []
        waiting = [segment.combined(to_courses) for segment in reversed(self.segments)]  # the next is on top
        while waiting:
            segment = waiting.pop()
            bounds = _exponent_bounds(segment, largest)
            if not (segment.error @ largest <= MISFIT and np.isfinite(bounds).all()):
                return []
            size = series_size(bounds)
            if size is None:
                waiting += reversed(segment.halves())
                continue
            coefficients = np.ascontiguousarray(segment.coefficients)
            time_factors = partial(self._time_factors, segment.times)
            piece = Piece(rows, segment.times, segment.clock, coefficients, size, time_factors)
            budget -= self._piece_cost(size, rows.size + segment.times.size)
            if budget < 0:
                return []
            pieces.append(piece)
        return pieces

    def functions_at(self, times: Ints) -> Floats:
        """The functions at these event times, held by columns."""
        return self.functions.T.take(self.sets.time_number.take(times), axis=1).T

    def _time_factors(self, times: Ints) -> TimeFactors:
        return TimeFactors(1.0, self.functions_at(times))


class Groups:
    """The plan for rows that fall into a few groups, each with the same varying columns: a running sum for each.

    Within a group each varying column is a function of time alone, so in the table of covariates it must hold ones.
    `center` is subtracted from those functions at each event time.
    """

    def __init__(self, sets: RiskSets, covariates: Covariates, center: Floats, groups: list[Ints]) -> None:
        self.sets = sets
        self.covariates = covariates
        self.center = center
        self.groups = groups
        self.function_of = np.zeros(len(covariates.columns), dtype=np.intp)
        self.function_of[covariates.varying] = 1 + np.arange(center.shape[1])

    def plan(self, exog: Floats, offset: Floats, params: Floats) -> Plan:
        """A piece for each group whose columns are finite at all times, even when none of it is at risk."""
        fixed_params = params * (self.function_of == 0)
        parts = product(exog, fixed_params[:, None])
        parts[:, 0] += offset

        # All that changes with time is in the scale, so the series has one term and its clock stands still.
        times = np.arange(len(self.center))
        clock = np.zeros(times.size)
        pieces = []
        exact = np.ones(len(exog), dtype=bool)
        for rows in track(self.groups, "group"):
            time_factors = partial(self._time_factors, rows[:1], params[self.covariates.varying])
            with np.errstate(all="ignore"):
                largest_log = np.abs(np.log(time_factors().scale)).max()
            if largest_log < MAX_LOG:
                pieces.append(Piece(rows, times, clock, np.ones((1, 1)), size=1, time_factors=time_factors))
                exact[rows] = False
        return Plan(pieces, parts, exact)

    def _time_factors(self, row: Ints, varying_params: Floats) -> TimeFactors:
        """Those of the group that has this row."""
        varying = self.covariates.varying_at(self.sets.order[row], self.sets.time_number) - self.center.T
        scale = np.exp(product(varying.T, varying_params))
        functions = np.vstack([np.ones(len(self.center)), varying]).T
        return TimeFactors(scale, functions)


def find_groups(sets: RiskSets, covariates: Covariates) -> list[Ints]:
    """The rows that share their varying columns, if a running sum for each such group is the cheapest plan."""
    n_rows = sets.order.size
    max_groups = _exact_cost(sets, np.arange(n_rows), len(covariates.varying)) / (
        PIECE_COST + GROUP_COST * sets.rank.size
    )
    if not covariates.arguments:  # a series would serve too
        max_groups = min(max_groups, FEW_GROUPS)

    varying_columns = [covariates.columns[a] for a in covariates.varying]
    groups = np.zeros(n_rows, dtype=np.intp)
    for x in varying_columns + covariates.arguments:
        if np.unique(x[:1000]).size > max_groups:  # spares sorting the whole of a continuous column
            return []
        values, codes = np.unique(x, return_inverse=True)
        groups = np.unique(groups * values.size + codes, return_inverse=True)[1]
        if groups.max() >= max_groups:
            return []
    return members(groups[sets.order])


def series_size(bounds: Floats) -> int | None:
    """The nodes needed for exp(Σ b_m T_m(u)), given |b_m| ≤ bounds[m]; None if they are too many.

    Interpolation errs by at most twice the Chebyshev coefficients that it leaves out. None is larger than with
    b = bounds, and the function is at least exp(−Σ bounds). With u = (z + 1/z) / 2, T_m is (zᵐ + z⁻ᵐ) / 2, so the
    function is F(z) F(1/z) for a power series F.
    """
    reach = bounds.sum()
    if reach > REACH:
        return None
    f = exp_series(bounds / 2, 20 * bounds.size)  # the later ones add up to less than 1e-18
    coefficients = 2 * np.correlate(f, f, "full")[: f.size]  # the highest first
    size = int(np.count_nonzero(2 * coefficients.cumsum() * np.exp(reach) > TRUNCATION))
    return size if size <= MAX_TERMS else None


def _exponent_bounds(segment: Segment, largest: Floats) -> Floats:
    """Bounds on the |b_m| that move the linear predictor within a segment, given the `largest` |σ| of each part."""
    bounds = np.abs(segment.coefficients) @ largest
    bounds[0] *= 0  # a product, so that a bound that is not finite stays so
    return bounds


def _over_event_times(segments: list[Segment], time_number: Ints) -> list[Segment]:
    """Segments of the distinct times, as segments of the event times of all strata. Any that has none is dropped."""
    starts = np.array([segment.times[0] for segment in segments])
    clock = np.concatenate([segment.clock for segment in segments])
    event_times = members(count_until(starts, time_number) - 1)
    return [
        replace(segment, times=times, clock=clock[time_number[times]])
        for segment, times in zip(segments, event_times, strict=False)
        if times.size
    ]


def _by_reach(reach: Floats) -> list[Ints]:
    """Classes of rows by how far their linear predictors move: the bulk, then up to 8, 64, ... times as far."""
    sample = np.sort(reach[:: 1 + reach.size // 1000])
    top_decile = sample[sample.size * 9 // 10]
    bulk = max(REACH, 2 * top_decile)
    if not bulk < reach.max() < np.inf:
        return [np.arange(reach.size)]
    classes = np.ceil(np.log2(np.maximum(reach / bulk, 1)) / 3).astype(np.intp)
    return [rows for rows in members(classes) if rows.size]


def _exact_cost(sets: RiskSets, rows: Ints, n_varying: int) -> float:
    """About what the exact path costs for these rows: each is there for half the event times after its entry."""
    n_later_times = take(sets.end, rows).sum() - take(sets.enter, rows).sum()
    n_times = min(n_later_times, sets.rank.size)
    cost = n_later_times / 2 + TILE_COST * n_times / times_per_tile(rows.size)
    return PIECE_COST + float(cost) * (1 + COLUMN_SHARE * (n_varying - 1))
