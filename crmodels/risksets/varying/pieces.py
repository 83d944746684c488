"""Blocks of rows by event times in which a risk score is a short sum of products, so that running sums serve."""

import itertools
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from crmodels.followup.covariates import Covariates
from crmodels.kernels.series import expand
from crmodels.numerics.arrays import Bools, Floats, Ints, count_until, members, product, take
from crmodels.progress import track
from crmodels.risksets.sets import RiskSets
from crmodels.risksets.varying.segments import Segment, find_segments

TRUNCATION = 1e-13  # the relative error of a risk score from cutting its series
MISFIT = 1e-11  # and from taking the functions of time for polynomials
REACH = 2.0  # how far a linear predictor may move from the middle of a piece; round-off grows as exp(2 REACH)
MAX_TERMS = 40
MAX_LOG = 300.0  # of a group's factor in the risk score
FEW_GROUPS = 4  # these are cheaper than any series
# Costs, in visits to one row at one time on the exact path.
PIECE_COST, TERM_COST, GROUP_COST = 20_000, 0.5, 8


@dataclass(frozen=True)
class Piece:
    """At `times`, the risk score of one of `rows` is scale × exp(Σ_m (coefficients[m] · its parts) × clockᵐ).

    `size` terms of that series in the clock are enough. `tables` gives the scale, and the functions of time that
    multiply the columns.
    """

    rows: Ints
    times: Ints
    clock: Floats
    coefficients: Floats
    size: int
    tables: Callable[[], tuple[Floats | float, Floats]]


@dataclass(frozen=True)
class Plan:
    """The pieces for some coefficients, the parts of each row's linear predictor, and the rows in no piece."""

    pieces: list[Piece]
    parts: Floats
    exact: Bools


class Series:
    """The plan for columns of the form s × g(t): the linear predictor is Σ σ g(t), with a σ for each row and function.

    Attributes
    ----------
    function_of : (p,) ndarray
        Which function multiplies each column; the first is the constant.
    """

    def __init__(self, sets: RiskSets, covariates: Covariates) -> None:
        self.sets, self.times = sets, covariates.times
        functions: list[Floats] = [np.ones(self.times.size)]
        self.function_of = np.zeros(len(covariates.columns), dtype=np.intp)
        for column, function in covariates.time_functions.items():
            g = function(sets.order[:1], np.arange(self.times.size))
            known = [k for k, other in enumerate(functions) if np.array_equal(g, other)]
            self.function_of[column] = known[0] if known else len(functions)
            functions += [] if known else [g]
        self.functions = np.array(functions).T

    @cached_property
    def segments(self) -> list[Segment]:
        """Those of the functions, over the event times; none if they are so many that the exact path is cheaper."""
        sets, rows = self.sets, self.sets.order.size
        most = int(_visits(sets, np.arange(rows)) / (PIECE_COST + TERM_COST * rows))
        if not most or len(found := list(itertools.islice(find_segments(self.times, self.functions), most + 1))) > most:
            return []
        starts, clock = np.array([each.times[0] for each in found]), np.concatenate([each.clock for each in found])
        pairs = zip(found, members(count_until(starts, sets.time_number) - 1), strict=False)
        return [replace(each, times=own, clock=clock[sets.time_number[own]]) for each, own in pairs if own.size]

    def plan(self, exog: Floats, offset: Floats, params: Floats) -> Plan:
        """Cut the times until the series are short. Extreme rows are cut apart, so as not to hold up the others."""
        parts = product(exog, params[:, None] * (self.function_of[:, None] == np.arange(self.functions.shape[1])))
        parts[:, 0] += offset
        sizes, exact, pieces = np.abs(parts), np.zeros(len(exog), dtype=bool), []
        for rows in _by_magnitude(product(sizes, np.ptp(self.functions, axis=0) / 2)):
            largest = np.array([x.take(rows).max() for x in sizes.T])
            budget, own = _visits(self.sets, rows), []
            for piece in (piece for segment in self.segments for piece in self._cut(rows, segment, largest)):
                budget -= PIECE_COST + TERM_COST * piece.size * (rows.size + piece.times.size) if piece else np.inf
                if not piece or budget < 0:
                    break
                own.append(piece)
            if own and budget >= 0:
                pieces += own
            else:
                exact[rows] = True
        return Plan(pieces, parts, exact)

    def _cut(self, rows: Ints, segment: Segment, largest: Floats) -> Iterator[Piece | None]:
        """The pieces of a segment; None if they cannot meet the error bounds."""
        bounds = np.abs(segment.coefficients) @ largest * [0, *[segment.clock.any()] * (len(segment.coefficients) - 1)]
        if not segment.error @ largest <= MISFIT or not np.isfinite(bounds).all():
            yield None
        elif size := series_size(bounds):
            tables = partial(self._tables, segment.times)
            yield Piece(rows, segment.times, segment.clock, np.ascontiguousarray(segment.coefficients), size, tables)
        else:
            for half in segment.halves():
                yield from self._cut(rows, half, largest)

    def _tables(self, times: Ints) -> tuple[float, Floats]:
        return 1.0, self.functions.T.take(self.sets.time_number.take(times), axis=1).T


class Groups:
    """The plan for rows that fall into a few groups, each with the same varying columns: a running sum for each.

    `center` is subtracted from those columns at each event time. In the table of covariates they must hold ones.
    """

    def __init__(self, sets: RiskSets, covariates: Covariates, center: Floats, groups: list[Ints]) -> None:
        self.sets, self.covariates, self.center, self.groups = sets, covariates, center, groups
        self.function_of = np.zeros(len(covariates.columns), dtype=np.intp)
        self.function_of[covariates.varying] = 1 + np.arange(center.shape[1])

    def plan(self, exog: Floats, offset: Floats, params: Floats) -> Plan:
        """A piece for each group whose columns are finite at all times, even when none of it is at risk."""
        parts = product(exog, (params * (self.function_of == 0))[:, None])
        parts[:, 0] += offset
        exact, pieces = np.ones(len(exog), dtype=bool), []
        times, clock = np.arange(len(self.center)), np.zeros(len(self.center))
        for rows in track(self.groups, "group"):
            tables = partial(self._tables, rows[:1], params[self.covariates.varying])
            with np.errstate(all="ignore"):
                if np.abs(np.log(tables()[0])).max() < MAX_LOG:
                    pieces.append(Piece(rows, times, clock, np.ones((1, 1)), 1, tables))
                    exact[rows] = False
        return Plan(pieces, parts, exact)

    def _tables(self, row: Ints, params: Floats) -> tuple[Floats, Floats]:
        varying = self.covariates.varying_at(self.sets.order[row], self.sets.time_number) - self.center.T
        return np.exp(product(varying.T, params)), np.vstack([np.ones(len(self.center)), varying]).T


def find_groups(sets: RiskSets, covariates: Covariates) -> list[Ints]:
    """The rows that share their varying columns, if a running sum for each such group is the cheapest plan."""
    n = sets.order.size
    most = _visits(sets, np.arange(n)) / (PIECE_COST + GROUP_COST * sets.rank.size)
    most, codes = most if covariates.arguments else min(most, FEW_GROUPS), np.zeros(n, dtype=np.intp)
    for x in [covariates.columns[a] for a in covariates.varying] + covariates.arguments:
        if np.unique(x[:1000]).size > most:
            return []
        values, more = np.unique(x, return_inverse=True)
        if (codes := np.unique(codes * values.size + more, return_inverse=True)[1]).max() >= most:
            return []
    return members(codes[sets.order])


def series_size(bounds: Floats) -> int:
    """The terms needed for exp(Σ b_m uᵐ), given |u| ≤ 1 and |b_m| ≤ bounds[m]; zero if they are too many.

    No term is larger than that of the series with b = bounds, and the sum is at least exp(−Σ bounds).
    """
    if (reach := bounds.sum()) > REACH:
        return 0
    terms = np.empty((200, 1))  # for polynomials up to degree 8, those after these add up to less than 1e-16
    expand(terms, np.zeros(1, dtype=np.intp), np.ones(1), np.ones((1, 1)), bounds[:, None].copy())
    size = int(np.sum(terms[::-1].cumsum() * np.exp(reach) > TRUNCATION))
    return size * (size <= MAX_TERMS)


def _by_magnitude(reach: Floats) -> list[Ints]:
    """The bulk of the rows, and then those that reach up to 8, 64, ... times as far."""
    sample = np.sort(reach[:: 1 + reach.size // 1000])
    bulk = max(REACH, 2 * sample[sample.size * 9 // 10])
    if not bulk < reach.max() < np.inf:
        return [np.arange(reach.size)]
    classes = np.ceil(np.log2(np.maximum(reach / bulk, 1)) / 3).astype(np.intp)
    return [rows for rows in members(classes) if rows.size]


def _visits(sets: RiskSets, rows: Ints) -> float:
    """About what the exact path costs for these rows."""
    return PIECE_COST + float(take(sets.end, rows).sum() - take(sets.enter, rows).sum()) / 2
