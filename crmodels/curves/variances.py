"""Variances of nonparametric curves, at all times in one pass."""

import itertools
from dataclasses import dataclass

import numpy as np

from crmodels.curves import estimators
from crmodels.curves.estimators import Curve, Estimator, Query
from crmodels.followup.counts import CountTable, FollowUp, before, divide, run_starts
from crmodels.kernels.curve_sums import aalen_variance
from crmodels.kernels.indexing import accumulate_runs
from crmodels.numerics.arrays import Floats, Ints, take
from crmodels.numerics.spans import cover
from crmodels.numerics.units import Units


def tie_factor(tied: Floats, at_risk: Floats) -> Floats:
    """1 − (m − 1) / (Y − 1) for m > 1 tied events, else 1."""
    return np.where(tied > 1, 1 - divide(tied - 1, at_risk - 1), 1.0)


def multinomial(table: CountTable) -> Floats:
    """The covariance of the two hazards at each time, as in Greenwood's formula."""
    event, competing = table.hazards.T
    cross = -event * competing
    cov = np.array([[event * (table.staying + competing), cross], [cross, competing * (table.staying + event)]])
    return np.moveaxis(divide(cov, table.at_risk), -1, 0)


def delta(table: CountTable, query: Query, curve: Curve) -> Floats:
    """The delta-method, or Greenwood-type, variance."""
    outer, inner = curve.factors()
    total = np.cumsum(inner.transpose(0, 2, 1) @ multinomial(table) @ inner, axis=0)
    return np.maximum(np.einsum("tm,tmn,tn->t", outer, query.read(total), outer), 0.0)


def classical(estimator: Estimator, table: CountTable, query: Query, curve: Curve) -> Floats:
    """The variance usually published with each estimator.

    That is Aalen's for incidences and cumulative hazards, Pepe and Mori's for conditional probabilities, and
    the delta method's for the rest.
    """
    if estimator is estimators.incidence:
        return query.read(aalen_variance(table.events, table.competing, table.at_risk, table.survival))
    if estimator is estimators.cumhaz:
        return query.read(np.cumsum(divide(table.events, table.at_risk**2)))
    if estimator is estimators.conditional:
        y, counts, event = table.at_risk[:, None], np.column_stack([table.events, table.competing]), table.incidences[0]
        spared = event + table.survival
        terms = divide(counts * np.column_stack([spared, event]) ** 2, y * (y - 1)).sum(axis=1)
        return query.read(divide(before(table.survival, 1.0) ** 2, spared**4) * np.cumsum(terms))
    return delta(table, query, curve)


@dataclass(frozen=True)
class Influence:
    """The rows' influence on a curve, per unit of weight, as it builds up over time.

    A row's influence at the t-th time is ``coefficients[t] @ state``. Its state starts at zero, and `change` is
    added to it at `place` on the outcome's grid: once when it enters and once when it leaves.
    """

    rows: Ints
    place: Ints
    change: Floats
    coefficients: Floats

    @classmethod
    def of(cls, follow_up: FollowUp, causes: list[int], table: CountTable, query: Query, curve: Curve) -> "Influence":
        """The influence Σ derivative × (dN − at risk × hazard) / Y on a curve of `follow_up`."""
        outer, inner = curve.factors()
        jump = divide(inner, table.at_risk[:, None, None])
        drift = np.cumsum(np.einsum("jk,jkm->jm", table.hazards, jump), axis=0)
        padded = np.vstack([np.zeros(drift.shape[1]), drift])
        entered, left = (np.searchsorted(follow_up.steps, t, side="right") for t in (follow_up.entry, follow_up.exit))
        leaving, failed = -padded[left], follow_up.status > 0
        leaving[failed] += jump[left[failed] - 1, 1 - np.isin(follow_up.status[failed], causes)]
        # The last element of the state is 1 while the row is at risk, when it follows the drift.
        change = np.column_stack([np.vstack([padded[entered], leaving]), np.repeat([1.0, -1.0], failed.size)])
        coefficients = np.column_stack([outer, -np.sum(outer * query.read(drift), axis=1)])
        return cls(np.tile(follow_up.rows, 2), np.append(follow_up.entry, follow_up.exit), change, coefficients)

    def plus(self, other: "Influence") -> "Influence":
        """The influence on the sum of two curves."""
        (n, m), (k, p) = self.change.shape, other.change.shape
        change = np.block([[self.change, np.zeros((n, p))], [np.zeros((k, m)), other.change]])
        coefficients = np.hstack([self.coefficients, other.coefficients])
        return Influence(np.append(self.rows, other.rows), np.append(self.place, other.place), change, coefficients)

    def jackknife(self, units: Units, places: Ints) -> tuple[Floats, Floats]:
        """The infinitesimal jackknife variance, at times that have reached these ascending places; and its round-off.

        A unit keeps one state from each of its changes to the next, so the squares of the states are sums over spans.
        """
        unit = self.rows if units.index is None else units.index[self.rows]
        order = np.lexsort((self.place, unit))
        unit, first = unit[order], run_starts(unit[order])
        start = places.searchsorted(self.place[order])
        stop = np.where(np.roll(first, -1), places.size, np.roll(start, -1))
        states = [column[order] * units.weights[self.rows[order]] for column in self.change.T]
        for state in states:
            accumulate_runs(state, first)

        variance, squares = np.zeros((2, places.size))
        for a, b in itertools.combinations_with_replacement(range(len(states)), 2):
            products = cover(start, stop, take(units.copies, unit) * states[a] * states[b], places.size)
            term = self.coefficients[:, a] * self.coefficients[:, b] * products
            variance += term if a == b else 2 * term
            squares += term if a == b else 0.0
        return np.maximum(variance, 0.0), np.finfo(float).eps * squares
