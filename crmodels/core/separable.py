"""Moments of covariates of the form s × g(t), in time linear in the rows."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from crmodels.core.arrays import Floats, Ints, gram, members
from crmodels.core.covariates import Covariates
from crmodels.core.exact import ExactMoments
from crmodels.core.interpolation import chebyshev
from crmodels.core.moments import Moments, centered
from crmodels.core.risksets import Carried, RiskSets

TOLERANCE = 1e-14  # relative error of any row's risk score at any time
REACH = 2.0  # how far a linear predictor may move from the middle of a panel; round-off grows as exp(2 REACH)
MAX_LINEAR = 600.0  # beyond it exp may overflow
TIMES_PER_NODE = 5  # a node costs about as much as this many event times on the exact path


@dataclass(frozen=True)
class Node:
    """At each of `times`, the risk scores contain `shares` times those of a fixed-covariate model with `params`."""

    params: Floats
    times: Ints
    shares: Floats

    def weigh(self, values: Floats) -> Floats:
        """The node's part of a table by event time."""
        part = np.zeros(values.shape)
        part[self.times] = values[self.times] * self.shares[:, None]
        return part


class SeparableMoments(ExactMoments):
    """At a given g the model has fixed covariates, so running sums at a few values of g give those at all.

    The functions of time may take few distinct values, which are then the nodes. One of them may be smooth: the risk
    score exp(x'β + σ g) is interpolated in it, on panels so narrow that an error bound holds for every row. Whenever
    that takes too many nodes, as with two smooth functions or an extreme σ, the exact path is taken.
    """

    def __init__(self, sets: RiskSets, covariates: Covariates) -> None:
        super().__init__(sets, covariates)
        self.flat = Moments(sets, replace(covariates, time_functions={}))
        # The distinct functions, the constant first, at each event time; and which of them multiplies each column.
        functions: list[Floats] = [np.ones(sets.rank.size)]
        self.function_of = np.zeros(self.exog.shape[1], dtype=np.intp)
        for column, function in covariates.time_functions.items():
            g = function(sets.order[:1], sets.time_number)
            known = [k for k, other in enumerate(functions) if np.array_equal(g, other)]
            self.function_of[column] = known[0] if known else len(functions)
            functions += [] if known else [g]
        self.functions = np.column_stack(functions)
        self.smooth = int(np.argmax([np.unique(g).size for g in functions]))
        steps = np.unique(np.delete(self.functions, self.smooth, axis=1), axis=0, return_inverse=True)[1]
        self.steps = steps.ravel()
        self._plan: tuple[Floats, list[Node] | None] | None = None

    def nodes(self, params: Floats) -> list[Node] | None:
        """The nodes for these coefficients; None if the exact path is cheaper."""
        if (plan := self._plan) is None or not np.array_equal(plan[0], params):
            most = len(self.functions) // TIMES_PER_NODE
            possible = self.steps.max() < most and self._largest(params) < MAX_LINEAR
            nodes = list(itertools.islice(self._nodes(params), most + 1)) if possible else None
            plan = self._plan = params.copy(), nodes if nodes and len(nodes) <= most else None
        return plan[1]

    def sums(self, params: Floats) -> Floats:
        """See `Moments.sums`."""
        if not (nodes := self.nodes(params)):
            return super().sums(params)
        sums = np.zeros((len(self.functions), 1 + params.size))
        for node in nodes:
            sums[node.times] += self.flat.sums(node.params)[node.times] * node.shares[:, None]
        sums[:, 1:] *= self.functions[:, self.function_of]
        return sums

    def exposure(self, params: Floats, values: Floats) -> Floats:
        """See `Moments.exposure`."""
        if not (nodes := self.nodes(params)):
            return super().exposure(params, values)
        total = np.zeros((len(self.exog), values.shape[1]))
        for node in nodes:
            total += self.flat.exposure(node.params, node.weigh(values))
        return total

    def second(self, params: Floats, hazard: Floats) -> Floats:
        """See `Moments.second`."""
        if not self.nodes(params):
            return super().second(params, hazard)
        left, right = np.triu_indices(self.functions.shape[1])
        exposures = self.exposure(params, self.functions[:, left] * self.functions[:, right] * hazard[:, None])
        second = np.zeros((params.size, params.size))
        for u, v, exposure in zip(left, right, exposures.T, strict=True):
            block = np.outer(self.function_of == u, self.function_of == v)
            second += gram(self.flat.exog, self.sets.weights * exposure) * (block | block.T)
        return second

    def compensator(self, params: Floats, hazards: Floats) -> Floats:
        """See `Moments.compensator`."""
        if not self.nodes(params):
            return super().compensator(params, hazards)
        return self._deviations(self.flat.exog, self.exposure(params, self._by_function(hazards)))

    def carried_exposure(self, params: Floats, values: Floats, carried: Carried) -> tuple[Floats, Floats]:
        """See `Moments.carried_exposure`."""
        if not (nodes := self.nodes(params)):
            return super().carried_exposure(params, values, carried)
        by_row, by_time = np.zeros((carried.rows.size, values.shape[1])), np.zeros(values.shape)
        for node in nodes:
            more = self.flat.carried_exposure(node.params, node.weigh(values), carried)
            by_row += more[0]
            by_time += more[1]
        return by_row, by_time

    def carried_totals(self, params: Floats, hazards: Floats, carried: Carried) -> tuple[Floats, Floats]:
        """See `Moments.carried_totals`."""
        if not (nodes := self.nodes(params)):
            return super().carried_totals(params, hazards, carried)
        by_row, sums = self.carried_exposure(params, self._by_function(hazards), carried)[0], np.zeros(hazards.shape)
        for node in nodes:
            sums += node.weigh(self.flat.carried_sums(node.params, carried))
        sums[:, 1:] *= self.functions[:, self.function_of]
        return self._deviations(self.flat.exog[carried.rows], by_row), centered(sums, hazards)

    def _largest(self, params: Floats) -> float:
        """A bound on the linear predictor of any row at any time, at risk or not, since a node visits them all."""
        parts = params[:, None] * (self.function_of[:, None] == np.arange(self.functions.shape[1]))
        return float((np.abs(self.flat.exog @ parts) @ np.abs(self.functions).max(axis=0)).max())

    def _by_function(self, hazards: Floats) -> Floats:
        """g dΛ for each function g, followed by x̄ dΛ."""
        return np.hstack([self.functions * hazards[:, :1], hazards[:, 1:]])

    def _deviations(self, exog: Floats, exposure: Floats) -> Floats:
        return exog * exposure[:, self.function_of] - exposure[:, self.functions.shape[1] :]

    def _nodes(self, params: Floats) -> Iterator[Node]:
        slope = np.abs(self.flat.exog @ (params * (self.function_of == self.smooth))).max()
        for step in members(self.steps):
            g = self.functions[step, self.smooth]
            panels = np.unique(np.floor((g - g.min()) * slope / (2 * REACH)), return_inverse=True)[1]
            for panel in members(panels):
                times, at = step[panel], self.functions[step[0]].copy()
                values, codes = np.unique(g[panel], return_inverse=True)
                if values.size <= (size := _size(slope * np.ptp(values) / 2)):
                    parts = [(times[own], np.ones(own.size)) for own in members(codes)]
                else:
                    values, shares = chebyshev(g[panel], values[0], values[-1], size)
                    parts = [(times, share) for share in shares.T]
                for value, part in zip(values, parts, strict=True):
                    at[self.smooth] = value
                    yield Node(params * at[self.function_of], *part)


def _size(reach: float) -> int:
    """The nodes needed for exp(a u) on [−1, 1] with |a| ≤ `reach`: the relative error is below 2 e²ᵃ (a/2)ᴷ / K!."""
    size, bound = 0, 2 * np.exp(2 * min(reach, REACH))
    while bound > TOLERANCE:
        size += 1
        bound *= min(reach, REACH) / 2 / size
    return max(size, 1)
