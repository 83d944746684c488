"""Moments of covariates that vary with time, in time linear in the rows."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from crmodels.followup.covariates import Covariates
from crmodels.kernels.indexing import add_at
from crmodels.kernels.series import ALONE
from crmodels.numerics.arrays import Bools, Floats, Ints, add_rows, dot, gram, weighted
from crmodels.numerics.threads import run, stream
from crmodels.progress import track
from crmodels.risksets.sets import RiskSets
from crmodels.risksets.varying.exact import Among, ExactMoments
from crmodels.risksets.varying.piece_sweep import PieceSweep
from crmodels.risksets.varying.pieces import Groups, Plan, Series, find_groups

Result = TypeVar("Result")


class PairExposures(NamedTuple):
    """Σ w r g h dΛ over a piece's times, for some `rows` and for `pairs` of functions of time g and h."""

    rows: Ints
    pairs: list[tuple[int, int]]
    sums: Floats


class VaryingMoments(ExactMoments):
    """Running sums for the rows that a plan puts in pieces, added to the exact sums for any others.

    Within a piece, covariate a is the a-th column of `exog` times the function of time ``function_of[a]``. Function 0
    is the constant 1. See "Effects that change with time" in docs/methods.md.
    """

    def __init__(self, sets: RiskSets, covariates: Covariates) -> None:
        super().__init__(sets, covariates)
        self.planner: Groups | Series
        groups = find_groups(sets, covariates)
        # A function of a row's value has no series. A row of it that is in no group is visited.
        grouped = bool(groups or covariates.arguments)
        if grouped:
            self.exog[:, self.varying] = 1.0
        self._same_as = _first_equal(self.exog.T)
        if grouped:
            self.planner = Groups(sets, covariates, self.time_center, groups)
        else:
            self.planner = Series(sets, covariates, self._same_as)
        self.uses_series = not grouped
        self.function_of = self.planner.function_of
        self._last_plan: tuple[bytes, Plan] | None = None
        self._squares = [] if grouped else self._find_squares()
        self._last_squares: tuple[bytes | None, Floats] = None, np.empty(0)

    def _find_squares(self) -> list[tuple[int, int]]:
        """The pairs of distinct s among the varying columns s × g(t), if they are fewer than the pairs of g.

        The information between two such columns is then Σ g h dΛ Σ c w r s s', and `sums` takes the inner sum along.
        """
        distinct = np.unique(self._same_as[self.varying]).tolist()
        n_functions = self.function_of.max()
        return list(itertools.combinations_with_replacement(distinct, 2)) if len(distinct) < n_functions else []

    def plan(self, params: Floats) -> Plan:
        """The plan for these coefficients. The last one is kept."""
        if self._last_plan is not None:
            key, plan = self._last_plan
            if key == params.tobytes():
                return plan
        plan = self.planner.plan(self.exog, self.offset, params)
        self._last_plan = params.tobytes(), plan
        return plan

    def visited(self, params: Floats) -> Bools:
        """See `ExactMoments.visited`."""
        return self.plan(params).exact

    def sums(self, params: Floats) -> Floats:
        """See `Moments.sums`. Those of the squares are kept for `second`."""
        width = 1 + params.size
        table = self.sums_among(params, self.everyone, width + len(self._squares))
        self._last_squares = params.tobytes(), table[:, width:].copy(order="F")
        return table[:, :width]

    def sums_among(self, params: Floats, among: Among, width: int) -> Floats:
        """See `ExactMoments.sums_among`. Any further columns are the squares, over the rows in pieces."""
        products = np.array([*((a, ALONE) for a in self._same_as), *self._squares])
        # The columns of a spline in time differ in their functions alone, so they share one running sum.
        distinct, which = np.unique(products[: width - 1], axis=0, return_inverse=True)

        def sums_of(sweep: PieceSweep) -> tuple[Ints, Floats]:
            sums = sweep.by_time(distinct)[np.append(0, 1 + which)]
            for a, function in enumerate(self.function_of[: width - 1]):
                if function != 0:
                    sums[a + 1] *= sweep.factors.functions[:, function]
            return sweep.piece.times, sums.T

        total = super().sums_among(params, among, width)
        for times, sums in self._each_sweep(sums_of, params, among):
            add_rows(total, times, sums)
        return total

    def exposure_among(self, params: Floats, among: Among, values: Floats) -> Floats:
        """See `ExactMoments.exposure_among`."""

        def exposure_of(sweep: PieceSweep) -> tuple[Ints, Floats]:
            return sweep.by_row(values[sweep.piece.times].T)

        total = super().exposure_among(params, among, values)
        for rows, exposure in self._each_sweep(exposure_of, params, among):
            add_rows(total, rows, exposure)
        return total

    def compensator_among(self, params: Floats, among: Among, hazards: Floats) -> Floats:
        """See `ExactMoments.compensator_among`. For a covariate s g(t) it is s Σ w r g dΛ − Σ w r x̄ dΛ."""

        def compensator_of(sweep: PieceSweep) -> tuple[Ints, Floats]:
            times, functions = sweep.piece.times, sweep.factors.functions.T
            values = np.empty((params.size + len(functions), times.size))  # x̄ dΛ, then g dΛ
            hazards.T[1:].take(times, axis=1, out=values[: params.size], mode="clip")  # this mode takes no copy
            np.multiply(functions, hazards[:, 0].take(times), out=values[params.size :])
            rows, sums = sweep.by_row(values)
            of_means, of_functions = sums[:, : params.size], sums[:, params.size :]
            compensator = of_means  # each column is overwritten once it has been read
            for a, function in enumerate(self.function_of):
                np.subtract(
                    self.exog[:, a].take(rows) * of_functions[:, function], of_means[:, a], out=compensator[:, a]
                )
            return rows, compensator

        total = super().compensator_among(params, among, hazards)
        for rows, compensator in self._each_sweep(compensator_of, params, among, together=1):  # to save memory
            add_rows(total, rows, compensator)
            del compensator  # before the next ones are made
        return total

    def second(self, params: Floats, hazard: Floats) -> Floats:
        """See `Moments.second`. Each pair of functions of time has a block of its own."""
        exposures = self._pair_exposures(params, hazard)
        second = super().second(params, hazard)
        for (g, h), exposure in exposures.items():
            left = np.flatnonzero(self.function_of == g)
            right = np.flatnonzero(self.function_of == h)
            block = self._block(left, right, weighted(exposure, self.sets.weights))
            second[np.ix_(left, right)] += block
            if g != h:
                second[np.ix_(right, left)] += block.T
        if self._squares:
            second += self._second_of_squares(params, hazard)
        return second

    def _second_of_squares(self, params: Floats, hazard: Floats) -> Floats:
        """The part of `second` that lies between two functions of time, from the rows in pieces."""
        assert isinstance(self.planner, Series)
        if self._last_squares[0] != params.tobytes():
            self.sums(params)
        functions = self.planner.functions_at(np.arange(hazard.size))
        second = np.zeros((params.size, params.size))
        for pair, square in zip(self._squares, self._last_squares[1].T, strict=True):
            left, right = (np.flatnonzero((self._same_as == s) & (self.function_of != 0)) for s in pair)
            block = gram(functions, square * hazard)[np.ix_(self.function_of[left], self.function_of[right])]
            second[np.ix_(left, right)] = block
            second[np.ix_(right, left)] = block.T
        return second

    def _block(self, left: Ints, right: Ints, weights: Floats) -> Floats:
        """The block of X' diag(weights) X that has these columns of `exog` on its two sides."""
        if left.size * right.size > self.exog.shape[1]:  # the whole matrix is then the quicker
            return gram(self.exog, weights)[np.ix_(left, right)]
        block = np.empty((left.size, right.size))
        for j, b in enumerate(right):
            weighted_column = self.exog[:, b] * weights
            block[:, j] = [dot(weighted_column, self.exog[:, a]) for a in left]
        return block

    def _pair_exposures(self, params: Floats, hazard: Floats) -> dict[tuple[int, int], Floats]:
        """Each row's Σ w r g h dΛ over all pieces, for the pairs of functions that meet in one and have no squares."""

        def exposures_of(sweep: PieceSweep) -> PairExposures:
            functions = sweep.factors.functions.T
            in_piece = hazard.take(sweep.piece.times)
            nonzero = np.flatnonzero(functions.any(axis=1)).tolist()
            pairs = list(itertools.combinations_with_replacement(nonzero, 2))
            if self._squares:
                pairs = [(0, h) for h in nonzero]
            rows, sums = sweep.by_row(np.array([functions[g] * functions[h] * in_piece for g, h in pairs]))
            return PairExposures(rows, pairs, sums)

        totals: dict[tuple[int, int], Floats] = defaultdict(lambda: np.zeros(len(self.exog)))
        for exposures in self._each_sweep(exposures_of, params, self.everyone):
            columns = zip(exposures.pairs, exposures.sums.T, strict=True)
            run(add_at, [(totals[pair], exposures.rows, column) for pair, column in columns], exposures.rows.size)
        return totals

    def _each_sweep(
        self, work: Callable[[PieceSweep], Result], params: Floats, among: Among, together: int = 2
    ) -> Iterator[Result]:
        """The `work` of every sweep of the plan, done in threads.

        Threads wait for each other, so like sweeps of pieces that are taken `together` run side by side.
        """
        return stream(work, self._sweeps(self.plan(params), among, together), len(self.exog))

    def _sweeps(self, plan: Plan, among: Among, together: int) -> Iterator[PieceSweep]:
        for first in track(range(0, len(plan.pieces), together), "set of pieces"):
            # The factors are made here, so that a user's function of time is never called in a thread.
            neighbours = [(piece, piece.time_factors()) for piece in plan.pieces[first : first + together]]
            for carried, (piece, factors) in itertools.product(among, neighbours):
                yield PieceSweep(self, piece, plan.parts.T, factors, carried)


def _first_equal(columns: Floats) -> Ints:
    """For each of the columns, the first that equals it."""
    first = np.arange(len(columns))
    alike: dict[bytes, list[int]] = defaultdict(list)  # by some of their values, so that few are compared in full
    for a, column in enumerate(columns):
        candidates = alike[column[:: 1 + column.size // 1000].tobytes()]
        first[a] = next((b for b in candidates if np.array_equal(columns[b], column)), a)
        candidates.append(a)
    return first
