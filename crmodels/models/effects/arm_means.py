"""The risk under each arm, and its influence function. See "Treatment effects" in docs/methods.md."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from crmodels.aliases import Label
from crmodels.exceptions import InputError, SmallSampleWarning, warn
from crmodels.formula.cautions import warn_if_few
from crmodels.formula.sample import Sample
from crmodels.models.cause_specific.results import CauseSpecificResults
from crmodels.models.effects.augmentation import Augmentation
from crmodels.models.effects.dropout import Dropout, Slopes
from crmodels.models.effects.propensity import Propensity
from crmodels.models.hazard.predictor import Question
from crmodels.numerics.arrays import Bools, Floats, Ints, check_size, dot, gram
from crmodels.numerics.units import Units
from crmodels.prediction import uncertainty
from crmodels.prediction.populations import some_rows, with_values
from crmodels.prediction.risk import Risk
from crmodels.progress import track


@dataclass(frozen=True)
class ArmMeans:
    """The mean of a model's predictions, plus the weighted mean of its residuals.

    The g-formula has no `dropout`, and so no residuals. Weighting alone has no `outcome` model, and so predicts zero.

    Attributes
    ----------
    kept : (n,) ndarray
        The rows that were not trimmed.
    times : ndarray
        In ascending order.
    normalize : bool
        Whether an arm's weights are scaled to their expected total.
    """

    sample: Sample
    failcodes: list[Label]
    which: str
    times: Floats
    propensity: Propensity
    kept: Bools
    normalize: bool
    outcome: CauseSpecificResults | None
    dropout: Dropout | None

    def estimate(self, units: Units, position: Ints) -> tuple[Floats, Floats]:
        """The estimates by arm and time, and their joint covariance, with the times at these `position`s."""
        n_arms, n_times = len(self.propensity.arms.levels), self.times.size
        check_size(n_arms * position.size, n_arms * position.size, "The covariances", "Pass fewer times=.")
        estimate = np.empty((n_arms, n_times))
        totals = np.empty((units.copies.size, n_arms * n_times), order="F")
        for arm in track(range(n_arms), "arm"):
            estimate[arm], influence = self.of(arm)
            totals[:, arm * n_times : (arm + 1) * n_times] = units.totals(influence)
        joint = gram(totals, units.copies).reshape(n_arms, n_times, n_arms, n_times)
        return estimate[:, position], joint[:, position][..., position]

    def check(self, estimate: Floats, time: float) -> None:
        """Warn if an arm has too few events by `time`, or a risk that is none."""
        sample, arms = self.sample, self.propensity.arms
        by_then = sample.outcome.exit <= sample.outcome.reached(np.array([time]))[0]
        cases = sample.outcome.failed(self.failcodes) & by_then
        if self.dropout is not None:
            weights = self.propensity.weights * np.exp(self.dropout.cumhaz) * sample.case_weights / sample.copies
            sample, cases = replace(sample, weights=weights), cases & self.kept
        for arm in range(len(arms.levels)):
            events, where = np.flatnonzero(cases & (arms.codes == arm)), f" by time {time:g} where {arms.name(arm)}"
            warn_if_few(sample, events, where)
            if time and not events.size:
                warn(f"There is no event{where}, so its standard error means nothing.", SmallSampleWarning)
        if estimate.min() < -1e-12 or (self.which == "cif" and estimate.max() > 1 + 1e-12):
            warn(
                "An estimate lies outside the possible range, as a weighted one can when events are few or weights are "
                "large. See its interval, and trim=."
            )

    def of(self, arm: int) -> Sequence[Floats]:
        """The estimates by time, and the rows' influence on them per unit of case weight."""
        if self.outcome is None:
            return self._with_residuals(arm, None)
        arms, question = self.propensity.arms, Question(self.which, self.failcodes)
        # A row that does not count may be in a stratum without this arm, so it borrows the covariates of one that does.
        counts = (self._target > 0) | (self.kept & (arms.codes == arm))
        rows = np.where(counts, np.arange(counts.size), counts.argmax())
        table = (
            self.sample.table if counts.all() else some_rows(self.outcome.model.spec.designs, self.sample.table, rows)
        )
        table = with_values(table, {arms.treatment: arms.levels[arm]})
        risk = self.outcome._predictor.risk(table, self.times, question)
        if (ended := risk.unknown().any(axis=0)).any():
            raise InputError(
                f"Follow-up has ended by time {self.times[ended][0]:g}, in all or in a stratum of the formula, so the "
                "model has no risk then. Choose earlier times."
            )
        return question.linear(risk, partial(self._modelled if self.dropout is None else self._with_residuals, arm))

    @cached_property
    def _target(self) -> Floats:
        """Each row's share, per unit of case weight, of those whom the effect is on."""
        arms = self.propensity.arms
        is_in = self.kept if arms.treated is None else self.kept & (arms.codes == arms.treated)
        return is_in / dot(self.sample.case_weights, 1.0 * is_in)

    def _modelled(self, arm: int, risk: Risk) -> tuple[Floats, Floats]:
        _, mean, influence = self._predictions(risk, 0.0)
        return mean, influence

    def _predictions(self, risk: Risk, less: Floats | float) -> tuple[Floats, Floats, Floats]:
        """Each row's θ, their mean, and the influence on that; through the fit, on it `less` their sum by shares."""
        assert self.outcome is not None
        shares = self.sample.case_weights * self._target
        predictions, influence = uncertainty.average(risk, self.outcome._influence, shares - less)
        mean = dot(shares, predictions)
        influence += self._target[:, None] * (predictions - mean)
        return predictions, mean, influence

    def _with_residuals(self, arm: int, risk: Risk | None) -> tuple[Floats, Floats]:
        dropout, case_weights = self.dropout, self.sample.case_weights
        assert dropout is not None
        in_arm = self.kept & (self.propensity.arms.codes == arm)
        weights = np.where(in_arm, self.propensity.weights, 0.0)
        weights *= 1 / dot(case_weights, weights) if self.normalize else self._target.max()
        shares = case_weights * weights

        residuals = self._outcomes(risk) * np.exp(dropout.cumhaz)[:, None]
        at_exit = shares[:, None] * residuals
        mean: Floats = np.zeros(self.times.size)
        influence: Floats = np.zeros_like(residuals)
        within = None
        if risk is not None:
            assert self.outcome is not None
            predictions, mean, influence = self._predictions(risk, shares)
            augmentation = Augmentation(risk, dropout, np.flatnonzero(in_arm), shares)
            residuals += augmentation.values - predictions
            influence += self.outcome._influence.on(augmentation.gradients)
            at_exit += augmentation.at_exit
            within = augmentation.slopes

        correction = dot(shares, residuals)
        if self.normalize:
            residuals -= correction
        else:
            influence -= self._target[:, None] * correction
        influence += weights[:, None] * residuals
        influence += self.propensity.influence(shares[:, None] * residuals)
        influence += dropout.influence(_both(dropout.at_exit(at_exit), within))
        return mean + correction, influence

    def _outcomes(self, risk: Risk | None) -> Floats:
        """What each row's event adds to the quantity at each time, which is that of `risk` if there is one."""
        outcome = self.sample.outcome
        cases = outcome.failed(self.failcodes)[:, None] & (outcome.exit[:, None] <= outcome.reached(self.times))
        if risk is not None:
            wanted = next(hazard for hazard in risk.hazards if hazard.wanted)
            return cases * wanted.worth(outcome.time)[:, None]
        return cases * (self.times - outcome.time[:, None]) if self.which == "time_lost" else 1.0 * cases


def _both(one: Slopes, other: Slopes | None) -> Slopes:
    if other is None:
        return one
    in_cumhaz: list[Floats] = [a + b for a, b in zip(one.in_cumhaz, other.in_cumhaz, strict=True)]
    return Slopes(one.in_linear + other.in_linear, in_cumhaz)
