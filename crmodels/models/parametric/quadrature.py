"""The incidence under parametric hazards, by numerical integration."""

from dataclasses import dataclass

import numpy as np

from crmodels.models.parametric.smooth_hazard import SmoothHazard
from crmodels.numerics.arrays import Bools, Floats

NODES, WEIGHTS = np.polynomial.legendre.leggauss(10)
NEGLIGIBLE = 1e-7  # a cumulative hazard that equals the risk, to its square
CERTAIN = 40.0  # one after which no one is left
MAX_HALVINGS = 1000
HUGE = 1e150  # stands in for infinity, so that its product with a survival of 0 is 0

VALUE_ONLY = slice(1)  # of a baseline's columns
WITH_SLOPES = slice(None)


@dataclass(frozen=True)
class _Cause:
    """A hazard, with its baseline where the rule needs it. The columns are those of `SmoothHazard.rate`.

    Attributes
    ----------
    wanted : bool
        Whether its events count towards the incidence. Those of the others only end survival.
    rate, cumulative : (nodes, columns) ndarray
        The baseline and its integral, at the nodes.
    first_panel : (columns,) ndarray
        Its integral over the first panel.
    """

    hazard: SmoothHazard
    wanted: bool
    rate: Floats
    cumulative: Floats
    first_panel: Floats


class Quadrature:
    """Gauss and Legendre's rule for F(t) = ∫ hazard × survival, on panels over which no hazard or its integral doubles.

    The hazard is the sum of those `wanted`. The first panel, in which it may be infinite, is so short that survival
    is 1 throughout, and so has no nodes. See "Parametric, additive and multi-state models" in docs/methods.md.

    Attributes
    ----------
    weights : (panels, 10) ndarray
        Those of the nodes, from the second panel on.
    reached : (times,) ndarray
        The number of panels up to each time.
    """

    def __init__(self, hazards: list[SmoothHazard], wanted: list[bool], times: Floats) -> None:
        bounds = _panel_bounds(hazards, times)
        half_widths = np.diff(bounds[1:])[:, None] / 2
        nodes = (bounds[1:-1, None] + half_widths * (1 + NODES)).ravel()
        self.weights = half_widths * WEIGHTS
        self.n_nodes = nodes.size
        self.reached = bounds.searchsorted(times)
        self.causes = [
            _Cause(
                hazard,
                wanted=is_wanted,
                rate=_finite(hazard.rate(nodes)),
                cumulative=_finite(hazard.cumulative(nodes)),
                first_panel=hazard.cumulative(bounds[1:2]).sum(axis=0),  # there is none if every time is 0
            )
            for hazard, is_wanted in zip(hazards, wanted, strict=True)
        ]

    def incidence(self, rows: slice) -> Floats:
        """F, as rows by times."""
        survival = self._weighted_survival(rows)
        incidence = np.zeros((len(survival), self.reached.size))
        for cause in self.causes:
            if cause.wanted:
                incidence += self._cause_incidence(cause, rows, survival, VALUE_ONLY)[..., 0]
        return np.minimum(incidence, 1.0)

    def incidence_with_derivatives(self, rows: slice, n_params: int) -> tuple[Floats, Floats]:
        """F; and ∂F = ∫ ∂hazard × survival − ∫ hazard × survival × ∂Λ, with Λ the cumulative hazard of all causes."""
        survival = self._weighted_survival(rows)
        density = survival * self._wanted_hazard(rows)

        incidence = np.zeros((len(survival), self.reached.size))
        derivatives = np.zeros((*incidence.shape, n_params))
        for cause in self.causes:
            slopes = -cause.hazard.risk[rows, None, None] * self._sum_until(density, cause.cumulative)
            if cause.wanted:
                direct = self._cause_incidence(cause, rows, survival, WITH_SLOPES)
                incidence += direct[..., 0]
                slopes += direct
            cause.hazard.add_derivatives(derivatives, rows, slopes)
        return np.minimum(incidence, 1.0), derivatives

    def _weighted_survival(self, rows: slice) -> Floats:
        """The probability of no event, times the rule's weight, as rows by nodes."""
        return np.exp(-self._total_cumhaz(rows)) * self.weights.ravel()

    def _total_cumhaz(self, rows: slice) -> Floats:
        """Λ, the cumulative hazard of all causes, as rows by nodes."""
        total = np.zeros((rows.stop - rows.start, self.n_nodes))
        for cause in self.causes:
            total += cause.hazard.risk[rows, None] * cause.cumulative[:, 0]
        return total

    def _wanted_hazard(self, rows: slice) -> Floats:
        """The hazard of the wanted causes, as rows by nodes."""
        total = np.zeros((rows.stop - rows.start, self.n_nodes))
        for cause in self.causes:
            if cause.wanted:
                total += cause.hazard.risk[rows, None] * cause.rate[:, 0]
        return total

    def _cause_incidence(self, cause: _Cause, rows: slice, survival: Floats, columns: slice) -> Floats:
        """∫ risk × baseline × survival for some `columns` of the baseline, as (rows, times, columns)."""
        first_panel = (self.reached > 0)[:, None] * cause.first_panel[columns]
        later_panels = self._sum_until(survival, cause.rate[:, columns])
        return cause.hazard.risk[rows, None, None] * (later_panels + first_panel)

    def _sum_until(self, by_row: Floats, by_column: Floats) -> Floats:
        """The sums over the nodes before each time of (rows, nodes) × (nodes, columns), as (rows, times, columns)."""
        n_rows, n_columns = len(by_row), by_column.shape[1]
        rows_by_panel = by_row.reshape(n_rows, *self.weights.shape).swapaxes(0, 1)
        columns_by_panel = by_column.reshape(*self.weights.shape, n_columns)
        by_panel = rows_by_panel @ columns_by_panel
        before_any_node = np.zeros((2, n_rows, n_columns))  # at time 0, and at the end of the first panel
        sums = np.concatenate([before_any_node, by_panel.cumsum(axis=0)])
        return sums[self.reached].swapaxes(0, 1)


def _finite(values: Floats) -> Floats:
    return np.nan_to_num(values, nan=0, posinf=HUGE, neginf=-HUGE).clip(-HUGE, HUGE)


def _panel_bounds(hazards: list[SmoothHazard], times: Floats) -> Floats:
    """Cut at 0, the times and the hazards' breaks, and then halve the panels until none is too coarse."""
    breaks = np.concatenate([hazard.family.breaks for hazard in hazards])
    bounds = np.unique([0, *times, *breaks[breaks < times.max(initial=0)]])
    for _ in range(MAX_HALVINGS):
        coarse = _too_coarse(hazards, bounds)
        if not coarse.any():
            break
        middles = (bounds[:-1] + bounds[1:]) / 2
        bounds = np.union1d(bounds, middles[coarse])
    return bounds


def _too_coarse(hazards: list[SmoothHazard], bounds: Floats) -> Bools:
    """The panels that matter to some subject, and over which the time, a hazard or its integral doubles."""
    low, high = bounds[:-1], bounds[1:]
    doubles = high > 2 * low
    least_cumhaz = np.zeros(bounds.size)  # of all causes, over the subjects
    most_cumhaz = np.zeros(bounds.size)
    for hazard in hazards:
        cumulative = np.nan_to_num(hazard.cumulative(bounds)[:, 0], nan=np.inf)
        least_cumhaz += cumulative * hazard.risk.min()
        most_cumhaz += cumulative * hazard.risk.max()

        early_rate = hazard.rate(low * (1 + 1e-9))[:, 0]  # just inside the panel, which may start at a break
        late_rate = hazard.rate(high)[:, 0]
        still_adds = early_rate * (high - low) > 1e-16 * cumulative[:-1]  # a falling hazard may have died away
        doubles |= cumulative[1:] > 2 * cumulative[:-1]
        doubles |= late_rate > 2 * early_rate
        doubles |= (early_rate > 2 * late_rate) & still_adds

    matters = (most_cumhaz[1:] > NEGLIGIBLE) & (least_cumhaz[:-1] < CERTAIN)
    can_be_halved = high - low > 1e-12 * high
    return doubles & matters & can_be_halved
