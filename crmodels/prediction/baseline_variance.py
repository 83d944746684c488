"""The uncertainty of log Λ₀(t) with the coefficients held fixed. See "Risks" in docs/methods.md."""

from typing import NamedTuple

import numpy as np

from crmodels.followup.counts import divide
from crmodels.numerics.arrays import Floats, Ints, count_until, cross, dot, sum_by
from crmodels.prediction.localization import Fitted
from crmodels.prediction.timeline import Hazard
from crmodels.progress import track

WORKSPACE = 2**22  # numbers in a table of rows by quantities
MANY_TIMES = 20  # beyond which running sums cost less than a pass over the rows for each
MAX_GROWTH = np.log(30)  # of Λ₀ between the times that share running sums, which bounds their round-off


class Spread(NamedTuple):
    """By time: the risk sets' `means` of the covariates, and there the `variance` and `covariance` with β."""

    means: Floats
    variance: Floats
    covariance: Floats


def batches(size: int, n_rows: int) -> list[Ints]:
    """The numbers of `size` quantities, so many at a time that their influence functions fit the workspace."""
    return np.array_split(np.arange(size), min(size, 1 + size * n_rows // WORKSPACE)) if size else []


def shares_of_cumhaz(hazard: Hazard, stratum: int, times: Floats) -> tuple[slice, Floats]:
    """A stratum's jumps, and the share of each in Λ₀ at each time: the derivative of log Λ₀ in its logarithm."""
    jumps, reached = hazard.baseline.reached(stratum, times)
    log_shares = hazard.baseline.log_hazard[jumps, None] - hazard.baseline.log_cumhaz(stratum, times)
    is_reached = np.arange(len(log_shares))[:, None] < reached
    shares = np.exp(np.where(is_reached, log_shares, -np.inf))
    return jumps, divide(shares, shares.sum(axis=0))  # to sum to 1 exactly, as they multiply uncentred means


class BaselineVariance:
    """For one hazard of a fit.

    Attributes
    ----------
    on_params : (units, p) ndarray
        The influence on the hazard's coefficients.
    """

    def __init__(self, hazard: Hazard, fitted: Fitted) -> None:
        self.hazard = hazard
        self.part = fitted.model.parts[hazard.number]
        self.units = fitted.units
        self.on_params = self.units.totals(fitted.model.on_params[:, fitted.model.columns[hazard.number]])
        self._rows_are_alike = (
            self.units.index is None and fitted.outcome.entry is None and self.part.sets.weighting.is_common
        )

    def at(self, stratum: int, times: Floats) -> Spread:
        """In a stratum, at ascending times."""
        if self._rows_are_alike and times.size > MANY_TIMES:
            log_cumhaz = self.hazard.baseline.log_cumhaz(stratum, times)
            eras = np.floor(np.nan_to_num(log_cumhaz, neginf=-1e300) / MAX_GROWTH)
            groups = np.split(times, 1 + np.flatnonzero(np.diff(eras)))
            spreads = [self._by_running_sums(stratum, own) for own in track(groups, "batch")]
        else:
            numbers = batches(times.size, self.units.weights.size)
            spreads = [self._by_influence(stratum, times[own]) for own in track(numbers, "batch")]
        return Spread(*(np.concatenate(tables) for tables in zip(*spreads, strict=True)))

    def _influence(self, jumps: slice, gradient: Floats) -> Floats:
        """The units' influence on Σ gradient × log dΛ."""
        in_baseline = np.zeros((len(self.part.hazards), gradient.shape[1]), order="F")
        in_baseline[jumps] = gradient
        return self.units.totals(self.part.on_baseline(in_baseline))

    def _by_influence(self, stratum: int, times: Floats) -> Spread:
        jumps, shares = shares_of_cumhaz(self.hazard, stratum, times)
        influence = self._influence(jumps, shares)
        counted = influence * self.units.copies[:, None]
        means = cross(shares, self.part.slope[jumps])
        return Spread(means, dot(self.units.copies, influence**2), cross(counted, self.on_params))

    def _by_running_sums(self, stratum: int, times: Floats) -> Spread:
        """Each row's influence on Λ₀(t) is the product of two numbers of its own with two functions of time.

        For a row that has left, it is what it will be at the last time, less the part from the jumps in between, which
        is in proportion to Σ G drift dΛ over them. For one still at risk it is −r Σ drift dΛ, plus an effect through G
        that all such rows share. That follows from the fact that the influences sum to zero.
        """
        jumps, reached = self.hazard.baseline.reached(stratum, times)
        if not reached[0]:
            return Spread(np.zeros((times.size, self.part.params.size)), *self._nothing(times.size))
        sets, weights = self.part.sets, self.units.weights
        shares = shares_of_cumhaz(self.hazard, stratum, times[-1:])[1][:, 0]
        drift = self.part.drift[jumps]
        carried_drift = drift * sets.curve(sets.carried[0])[jumps] if sets.carried else np.zeros_like(drift)

        def until(terms: Floats) -> Floats:
            return np.cumsum(terms, axis=0)[reached - 1]

        last_jump = np.arange(shares.size) == shares.size - 1
        of_left = self._influence(jumps, np.column_stack([shares, divide(1.0 * last_jump, carried_drift)]))
        to_come = np.append(np.cumsum((shares * carried_drift)[::-1])[::-1], 0.0)[reached]
        risk = sets.unsort(self.part.moments.risk(self.part.params) * (sets.strata == stratum) * ~sets.idle)
        of_remaining = np.column_stack([risk * weights, weights])

        gone_from = reached.searchsorted(sets.unsort(count_until(sets.rank[jumps], sets.exit)))
        left = np.cumsum(self._products(of_left, gone_from, times.size), axis=0)[:-1]
        remaining = np.cumsum(self._products(of_remaining, gone_from, times.size)[::-1], axis=0)[-2::-1]

        for_left = np.column_stack([np.ones(times.size), -to_come])
        own_drift = -until(shares * drift)
        imbalance = np.sum(for_left * left[..., 0], axis=1) + own_drift * remaining[:, 0, 0]
        for_remaining = np.column_stack([own_drift, -divide(imbalance, remaining[:, 1, 0]) * bool(sets.carried)])

        variance, covariance = self._nothing(times.size)
        for functions, sums in ((for_left, left), (for_remaining, remaining)):
            variance += np.einsum("ta,tab,tb->t", functions, sums[..., 1:3], functions)
            covariance += np.einsum("ta,tab->tb", functions, sums[..., 3:])
        total = until(shares)
        slope = self.part.slope[jumps]
        means = slope[0] + until(shares[:, None] * (slope - slope[0])) / total[:, None]
        return Spread(means, variance / total**2, covariance / total[:, None])

    def _products(self, pairs: Floats, bins: Ints, n_times: int) -> Floats:
        """By bin, the sums of each of the rows' two numbers times 1, both numbers, and the influence on β."""
        others = [np.ones((bins.size, 1)), pairs, self.on_params]
        counted = pairs * self.units.copies[:, None]
        sums = [np.hstack([sum_by(bins, own[:, None] * other, n_times + 1) for other in others]) for own in counted.T]
        return np.stack(sums, axis=1)

    def _nothing(self, n_times: int) -> tuple[Floats, Floats]:
        return np.zeros(n_times), np.zeros((n_times, self.part.params.size))
