"""The influence of each row on a curve, and the jackknife variance that it gives, at all times in one pass."""

import itertools
from dataclasses import dataclass, replace

import numpy as np

from crmodels.curves.estimators import Curve, Query
from crmodels.followup.counts import CountTable, FollowUp, divide, run_starts
from crmodels.kernels.curve_sums import COMPETING, EVENTS
from crmodels.kernels.indexing import accumulate_runs
from crmodels.numerics.arrays import Floats, Ints, count_until, take
from crmodels.numerics.spans import cover
from crmodels.numerics.units import Units


@dataclass(frozen=True)
class Influence:
    """The rows' influence on a curve, per unit of weight, as it builds up over time.

    A row's influence at the t-th time is ``coefficients[t] @ state``. Its state starts at zero, and changes twice: when
    it enters and when it leaves.

    Attributes
    ----------
    rows, place : (2n,) ndarray
        Whose state changes, and at which place on the outcome's grid.
    change : (2n, M) ndarray
        What is added to the state.
    coefficients : (T, M) ndarray
        What the state is multiplied by at each time.
    """

    rows: Ints
    place: Ints
    change: Floats
    coefficients: Floats

    @classmethod
    def of(cls, follow_up: FollowUp, statuses: list[int], table: CountTable, query: Query, curve: Curve) -> "Influence":
        """The influence Σ derivative × (dN − at risk × hazard) / Y on a curve of `follow_up`.

        The term in dN is a jump at the row's event. The other is a drift, which all rows share while they are at risk.
        """
        outer, inner = curve.factors()
        jump = divide(inner, table.at_risk[:, None, None])
        drift = np.cumsum(np.einsum("jk,jkm->jm", table.hazards, jump), axis=0)
        drift_after = np.vstack([np.zeros(drift.shape[1]), drift])  # after 0, 1, ... steps
        steps_to_entry = np.searchsorted(follow_up.steps, follow_up.entry, side="right")
        steps_to_exit = np.searchsorted(follow_up.steps, follow_up.exit, side="right")

        on_leaving = -drift_after[steps_to_exit]
        failed = follow_up.status > 0
        hazard = np.where(np.isin(follow_up.status[failed], statuses), np.uint8(EVENTS), np.uint8(COMPETING))
        on_leaving[failed] += jump[steps_to_exit[failed] - 1, hazard]
        change = np.vstack([drift_after[steps_to_entry], on_leaving])

        # One more element of the state is 1 while the row is at risk, so that it follows the drift up to t.
        change = np.column_stack([change, np.repeat([1.0, -1.0], failed.size)])
        coefficients = np.column_stack([outer, -np.sum(outer * query.read(drift), axis=1)])
        return cls(np.tile(follow_up.rows, 2), np.append(follow_up.entry, follow_up.exit), change, coefficients)

    def scaled(self, factor: Floats) -> "Influence":
        """The influence on the curve times a factor for each time."""
        return replace(self, coefficients=self.coefficients * factor[:, None])

    def plus(self, other: "Influence") -> "Influence":
        """The influence on the sum of two curves. Their states are put side by side."""
        upper_right = np.zeros((self.rows.size, other.change.shape[1]))
        lower_left = np.zeros((other.rows.size, self.change.shape[1]))
        change = np.block([[self.change, upper_right], [lower_left, other.change]])
        coefficients = np.hstack([self.coefficients, other.coefficients])
        return Influence(np.append(self.rows, other.rows), np.append(self.place, other.place), change, coefficients)

    def jackknife(self, units: Units, places: Ints) -> tuple[Floats, Floats]:
        """Σ influence² over units, at times that have reached these ascending places; and the size of its round-off.

        A unit keeps one state from each of its changes to the next, so the squares of the states are sums over spans.
        See "Curves" in docs/methods.md.
        """
        unit = self.rows if units.index is None else units.index[self.rows]
        order = np.lexsort((self.place, unit))
        unit = unit[order]
        is_first = run_starts(unit)

        # The span of times from each change to the unit's next; from its last change, to the end.
        start = places.searchsorted(self.place[order])
        stop = np.where(np.roll(is_first, -1), places.size, np.roll(start, -1))

        # Each element of the unit's state during that span.
        states = [column[order] * units.weights[self.rows[order]] for column in self.change.T]
        for state in states:
            accumulate_runs(state, is_first)

        variance = np.zeros(places.size)
        squares = np.zeros(places.size)  # the terms that the cross products may cancel
        for a, b in itertools.combinations_with_replacement(range(len(states)), 2):
            products = cover(start, stop, take(units.copies, unit) * states[a] * states[b], places.size)
            term = self.coefficients[:, a] * self.coefficients[:, b] * products
            if a == b:
                variance += term
                squares += term
            else:
                variance += 2 * term
        return np.maximum(variance, 0.0), np.finfo(float).eps * squares


def influence_at(follow_up: FollowUp, statuses: list[int], table: CountTable, query: Query, curve: Curve) -> Floats:
    """The influence of each row, followed from time 0, on a curve at its one time. See `Influence.of`."""
    outer, inner = curve.factors()
    n_reached = int(query.read(np.arange(1, len(inner) + 1))[0])
    jump = np.zeros((len(inner), 3))  # by step and ending; that of the censored stays zero
    jump[:n_reached, [EVENTS, COMPETING]] = divide(inner[:n_reached] @ outer[0], table.at_risk[:n_reached, None])
    drift = np.cumsum(table.hazards[:, 0] * jump[:, EVENTS] + table.hazards[:, 1] * jump[:, COMPETING])
    exit_step = count_until(follow_up.steps, follow_up.exit) - 1
    return jump[exit_step, follow_up.endings(statuses)] - drift[exit_step]
