"""Each subject's chance of each arm, and the weights that follow. See "Treatment effects" in docs/methods.md."""

import warnings
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import special
from statsmodels.discrete.discrete_model import MNLogit

from crmodels.exceptions import DataWarning, InputError, SeparationWarning, SmallSampleWarning, counted, warn
from crmodels.followup.counts import divide
from crmodels.formula.design import Design
from crmodels.formula.sample import Sample
from crmodels.models.effects.comparison_design import Arms
from crmodels.numerics.arrays import Bools, Floats, check_square, cross, dot, gram, product, total_by
from crmodels.numerics.newton import ALIASED, check_rank

MAXITER = 35
NEAR_ZERO = 0.02  # over the number of arms
MANY_NEAR_ZERO = 0.01  # of the subjects
EXTREME_SHARE, EXTREME_WEIGHT = 0.1, 20  # of its arm's total, and times its mean: a weight is extreme above both


class WeightedLogit(MNLogit):
    """Statsmodels' multinomial logistic model, which with two arms is the logistic one, with case weights."""

    def __init__(self, endog: Floats, exog: Floats, case_weights: Floats) -> None:
        super().__init__(endog, exog, check_rank=False, hasconst=True)
        self.case_weights = case_weights

    def chances(self, params: Floats) -> Floats:
        """The probabilities, as rows by arms."""
        by_arm = np.column_stack([np.zeros(self.K), params.reshape(self.K, -1, order="F")])
        return np.asarray(special.softmax(product(self.exog, by_arm), axis=1))

    def loglike(self, params: Floats) -> float:
        """The log-likelihood."""
        return float(dot(self.case_weights, np.log(np.sum(self.wendog * self.chances(params), axis=1))))

    def score(self, params: Floats) -> Floats:
        """Its gradient."""
        residuals = (self.wendog - self.chances(params))[:, 1:]
        return cross(residuals * self.case_weights[:, None], self.exog).ravel()

    def hessian(self, params: Floats) -> Floats:
        """Its second derivatives."""
        chances = self.chances(params).T
        arms = range(1, self.J)
        slopes = [[chances[a] * (chances[b] - (a == b)) * self.case_weights for b in arms] for a in arms]
        return np.block([[gram(self.exog, slope) for slope in line] for line in slopes])


@dataclass(frozen=True)
class Propensity:
    """The `scores`, as rows by arms. If they were fitted, also the model's columns and its inverse information."""

    arms: Arms
    scores: Floats
    exog: Floats | None = None
    inverse: Floats | None = None

    @classmethod
    def fit(cls, design: Design, sample: Sample, arms: Arms, is_trimmed: bool, is_default: bool) -> Self:
        """By logistic regression. Under separation the scores are those of the limit, which trimming then drops.

        The default terms may span one another, as ``x`` and ``rcs(x, 3)`` from two causes' formulas do.
        """
        check_square((1 + len(design.columns)) * (len(arms.levels) - 1))
        weights = sample.case_weights
        columns = design.covariates(sample.table, np.empty(0)).exog
        exog = _orthonormal(columns, weights / weights.sum(), None if is_default else design.names)
        model = WeightedLogit(np.eye(len(arms.levels))[arms.codes], exog, weights / weights.mean())
        with warnings.catch_warnings(action="ignore"), np.errstate(all="ignore"):  # ours follow
            try:
                fitted = model.fit(maxiter=MAXITER, disp=0, skip_hessian=True, ridge_factor=0)
            except np.linalg.LinAlgError:
                fitted = model.fit(maxiter=MAXITER, disp=0, skip_hessian=True, method="bfgs")
        params = np.ravel(fitted.params, order="F")
        scores = model.chances(params)
        if not np.isfinite(scores).all():
            raise InputError("The propensity model did not converge. Look for outliers, or simplify propensity=.")
        found = cls(arms, scores, exog, np.linalg.pinv(-model.hessian(params) * weights.mean(), 1e-10, hermitian=True))
        if not is_trimmed and not fitted.mle_retvals["converged"] and found.least.min() < 1e-6:
            warn(
                "In the propensity model the confounders rule out an arm for some subjects (separation), so there is "
                "no one to compare them with. Pass trim=0.01 to leave them out, or merge rare levels.",
                SeparationWarning,
            )
        return found

    @property
    def weights(self) -> Floats:
        """Those that make each arm like the whole sample, or like the treated."""
        own = self.scores[np.arange(len(self.scores)), self.arms.codes]
        return (1.0 if self.arms.treated is None else self.scores[:, self.arms.treated]) / own

    @property
    def least(self) -> Floats:
        """Each subject's least score, of the arms that are weighted to be like another group."""
        weighted = [arm != self.arms.treated for arm in range(len(self.arms.levels))]
        return self.scores[:, weighted].min(axis=1)

    def influence(self, slopes: Floats) -> Floats:
        """Each row's influence, through the model, on sums that have these `slopes` in each row's log weight."""
        if self.exog is None or self.inverse is None:
            return np.zeros_like(slopes)
        is_in = np.eye(len(self.arms.levels))[self.arms.codes]
        residuals = (is_in - self.scores).T[1:]
        target = self.scores if self.arms.treated is None else np.eye(len(self.arms.levels))[self.arms.treated]
        in_params = [cross(self.exog, slopes * change[:, None]) for change in (target - is_in).T[1:]]
        by_arm = np.split(self.inverse @ np.concatenate(in_params), len(residuals))
        terms = (product(self.exog, own) * residual[:, None] for own, residual in zip(by_arm, residuals, strict=True))
        return sum(terms, np.zeros_like(slopes))

    def check_overlap(self, sample: Sample, kept: Bools, is_used: bool) -> None:
        """Warn of scores near zero among the `kept` rows, and if the weights are used, of one that rules its arm."""
        copies, limit = sample.copies * kept, NEAR_ZERO / len(self.arms.levels)
        n_near = dot(copies, 1.0 * (self.least < limit))
        advice = f"Look at plot_overlap(), and pass trim={5 * limit:.2g} for the effect where the arms overlap"
        advice += "." if self.arms.treated is not None else "; or ask for the effect on one arm, with estimand='att'."
        if n_near > MANY_NEAR_ZERO * copies.sum():
            result = "Expect bias, and intervals that are too narrow" if is_used else "Their risks are extrapolated"
            warn(
                f"The chance of some arm is below {limit:.2g} for {counted(n_near, 'subject')} of {copies.sum():,.0f}. "
                f"{result}. {advice}",
                SmallSampleWarning,
            )
        elif is_used and (n_heavy := self._n_heavy(copies)):
            warn(
                f"{counted(n_heavy, 'subject')} had so little chance of their own arm as to have over a tenth of its "
                f"weight. Expect intervals that are too narrow. {advice}",
                SmallSampleWarning,
            )

    def check_given(self, sample: Sample) -> None:
        """Warn if the user's scores do not fit the arms, as when they are of the other one."""
        weights, units = sample.case_weights, sample.units()
        for arm, score in enumerate(self.scores.T):
            residual = (self.arms.codes == arm) - score
            centred = score - dot(weights, score) / weights.sum()
            terms = np.column_stack([residual, residual * centred])
            is_clear = np.abs(dot(weights, terms)) > 4 * np.sqrt(units.variance(terms))
            is_large = np.abs(dot(weights, terms)) > [0.05 * weights.sum(), 0.5 * dot(weights, centred**2)]
            if (is_clear & is_large).any():
                warn(
                    f"The given scores do not predict the arms. A single column must be the chance of "
                    f"{self.arms.name(len(self.arms.levels) - 1)}. If it is a confounder, write propensity='~ name'.",
                    DataWarning,
                )
                return

    def _n_heavy(self, copies: Floats) -> float:
        weights, codes = self.weights * (copies > 0), self.arms.codes
        totals, sizes = total_by(codes, weights * copies), total_by(codes, copies)
        limits = np.maximum(EXTREME_SHARE * totals, EXTREME_WEIGHT * totals / np.maximum(sizes, 1))
        return float(dot(copies, 1.0 * (weights > limits[codes])))


def _orthonormal(exog: Floats, shares: Floats, names: list[str] | None) -> Floats:
    """An intercept, and columns that span the same as `exog` whatever their units. With `names`, refuse aliases."""
    centred = np.asfortranarray(exog - exog[0])
    centred -= dot(shares, centred)
    cov = gram(centred, shares)
    if names is not None:
        try:
            check_rank(cov, np.zeros(len(names)), names)
        except InputError as error:
            reason = str(error).replace(", among the subjects at risk", "").partition(" among the subjects")[0]
            raise InputError(f"In propensity: {reason.rstrip('.')}.") from None
    units = divide(1.0, np.sqrt(cov.diagonal()))
    variances, axes = np.linalg.eigh(cov * np.outer(units, units))
    spanned = variances > ALIASED
    basis = units[:, None] * axes[:, spanned] / np.sqrt(variances[spanned])
    return np.asfortranarray(np.column_stack([np.ones(len(exog)), product(centred, basis)]))
