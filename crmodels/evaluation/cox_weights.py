"""The weights 1 / G of a score, from a Cox model for censoring. See "Scores of predictions" in docs/methods.md."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from crmodels.evaluation.pair_counts import Ranked, pairs_as_outlasting, pairs_with_outlasting
from crmodels.evaluation.scoring import Outlasting, Slope
from crmodels.exceptions import InputError
from crmodels.followup.counts import FollowUp, from_end
from crmodels.followup.covariates import Covariates
from crmodels.kernels.indexing import add_band_at
from crmodels.models.finegray.censoring_fit import MAX_LOG_WEIGHT, UNBOUNDED, CensoringFit
from crmodels.numerics.arrays import Floats, Ints, count_until, dot, members, total_by
from crmodels.risksets.influence import Gradient

TOLERANCE = 1e-10  # the size of the first term that is left out of the series of a weight
MAX_FACTOR = 1e150  # of a term, which leaves room to multiply two without overflow


class Stratum(NamedTuple):
    """The positions of a stratum's `rows`; the places of its baseline's `steps`, dΛ there, and Λ after 0, 1, ..."""

    rows: Ints
    steps: Ints
    hazard: Floats
    cumhaz: Floats

    def in_baseline(self, n_steps: Ints, slopes: Floats) -> Floats:
        """The derivatives in each log dΛ of terms that have these slopes in log Λ, each after so many steps."""
        in_cumhaz = total_by(n_steps, slopes, self.cumhaz.size)[1:] / self.cumhaz[1:]
        return self.hazard * from_end(in_cumhaz)


class Term(NamedTuple):
    """One `power` in the series of exp(s Λ(T)): the `rows` that need it, their factors, and those of the cases."""

    power: int
    rows: Ints
    of_rows: Floats
    of_cases: Floats


class CoxModelWeights:
    """The `CensoringWeights` 1 / G = exp(s Λ), for rows of relative risk s.

    The `rows` are sorted by exit, on a grid with each place cut in two. The `fit` and `covariates` share their order.
    """

    def __init__(self, rows: FollowUp, fit: CensoringFit, covariates: Covariates) -> None:
        self.rows = rows
        self.fit = fit
        self.exog = covariates.exog
        self.strata: list[Stratum] = []
        self.relative_risk = np.zeros(rows.exit.size)  # and so it stays for rows that do not count

        baseline = fit.model.parts[0]
        log_hazard = baseline.log_hazard
        linear = covariates.fixed_linear(fit.model.params)
        for number, positions in enumerate(members(covariates.strata)):
            jumps = slice(*np.searchsorted(baseline.sets.stratum, [number, number + 1]))
            shift = log_hazard[jumps].max(initial=-np.inf)  # covariates of zero may lie far from the data
            hazard = np.exp(log_hazard[jumps] - shift)
            self.strata.append(Stratum(positions, 2 * fit.steps[jumps], hazard, np.append(0.0, np.cumsum(hazard))))
            counted = positions[rows.weights[positions] > 0]
            self.relative_risk[counted] = np.exp(np.minimum(linear[counted] + shift, np.log(MAX_FACTOR)))
        _ = fit.model.on_params  # worked out now, since the scores share it between threads

    def followed(self, place: int) -> Floats:
        """G at `place` for every row, whenever it left."""
        n_steps = np.empty(self.rows.exit.size, dtype=np.intp)
        for stratum in self.strata:
            n_steps[stratum.rows] = stratum.steps.searchsorted(place, side="right")
        return np.exp(-self._cumhaz(n_steps))

    def until(self, place: int) -> tuple[Ints, Floats]:
        """See `CensoringWeights.until`."""
        last_place = np.minimum(self.rows.exit - 1, place)
        n_steps = np.empty(last_place.size, dtype=np.intp)
        for stratum in self.strata:
            n_steps[stratum.rows] = count_until(stratum.steps, last_place[stratum.rows])
        cumhaz = self._cumhaz(n_steps)
        if cumhaz.max() > MAX_LOG_WEIGHT:
            raise InputError(UNBOUNDED)
        return n_steps, np.exp(cumhaz)

    def influence(self, n_steps: Ints, slopes: Floats) -> Floats:
        """See `CensoringWeights.influence`."""
        in_log = slopes * self._cumhaz(n_steps)  # the slope in log s, and equally in log Λ
        in_baselines = [stratum.in_baseline(n_steps[stratum.rows], in_log[stratum.rows]) for stratum in self.strata]
        return self._through_model(in_log, in_baselines)

    def outlasting(self, everyone: Ranked, cases: Ranked, case_weights: Floats) -> Outlasting:
        """See `CensoringWeights.outlasting`.

        Counting pairs takes a weight that is a factor of the case times one of the other row, and each term of the
        series of exp(s Λ(T)) is such. The term of power m has the derivative m times itself in log s and in log Λ.
        """
        weights = self.rows.weights
        of_cases = np.zeros((2, case_weights.size))
        of_rows = np.zeros((2, weights.size))
        in_linear = np.zeros((2, weights.size))
        in_baselines = []
        for stratum in self.strata:
            n_steps = count_until(stratum.steps, cases.time)
            in_log_cumhaz = np.zeros((2, case_weights.size))
            for term in self._series(stratum, cases.time, stratum.cumhaz[n_steps]):
                others = everyone.take(term.rows)
                pairs = pairs_with_outlasting(cases, others, weights[term.rows] * term.of_rows) * term.of_cases
                of_cases += pairs
                in_log_cumhaz += term.power * pairs
                pairs = pairs_as_outlasting(others, cases, case_weights * term.of_cases) * term.of_rows
                add_band_at(of_rows, term.rows, pairs)
                add_band_at(in_linear, term.rows, term.power * pairs)
            in_baselines.append(np.array([stratum.in_baseline(n_steps, own * case_weights) for own in in_log_cumhaz]))

        def through_censoring(slope: Slope) -> Floats:
            return self._through_model(slope(in_linear) * weights, [slope(pairs) for pairs in in_baselines])

        return Outlasting(of_cases, of_rows, through_censoring)

    def _series(self, stratum: Stratum, case_places: Ints, cumhaz: Floats) -> Iterator[Term]:
        """The terms (s Λ)^m / m! for a stratum's rows, and for cases at whose ascending places Λ is `cumhaz`.

        All are positive, so nothing cancels. A row drops out once its term is negligible at the last case that it
        outlasts, so a few large weights cost little.
        """
        rows = stratum.rows
        n_outlasted = count_until(case_places, self.rows.exit[rows] - 1)
        scale = cumhaz.max(initial=0.0) or 1.0
        row_base = self.relative_risk[rows] * scale
        case_base = cumhaz / scale
        last_base = np.append(0.0, case_base)[n_outlasted]

        term = Term(0, rows, np.ones(rows.size), np.ones(cumhaz.size))
        while term.rows.size:
            yield term
            power = term.power + 1
            of_rows = term.of_rows * row_base / power
            kept = np.flatnonzero(of_rows * last_base**power > TOLERANCE)
            if of_rows[kept].max(initial=0.0) > MAX_FACTOR:
                raise InputError(UNBOUNDED)
            term = Term(power, term.rows[kept], of_rows[kept], term.of_cases * case_base)
            row_base, last_base = row_base[kept], last_base[kept]

    def _cumhaz(self, n_steps: Ints) -> Floats:
        """s Λ for each row, after so many steps."""
        cumhaz = np.empty(n_steps.size)
        for stratum in self.strata:
            cumhaz[stratum.rows] = stratum.cumhaz[n_steps[stratum.rows]]
        return self.relative_risk * cumhaz

    def _through_model(self, in_linear: Floats, in_baselines: list[Floats]) -> Floats:
        """The influence on a score that has these derivatives in each row's log s, and in each stratum's log dΛ."""
        in_params = dot(in_linear, self.exog)
        gradient = Gradient(0, slice(None), np.concatenate(in_baselines)[:, None], in_params[:, None])
        return self.fit.model.on([gradient])[:, 0]
