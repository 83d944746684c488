"""Limits and p-values from the profile of a partial likelihood. See "Profile limits" in docs/methods.md."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from crmodels.exceptions import InputError, listing, quiet, warn
from crmodels.models.base.estimates import Estimates, Firth
from crmodels.models.base.inference import Inference
from crmodels.models.hazard.firth_fit import ascent_of
from crmodels.numerics.arrays import Floats, Ints
from crmodels.numerics.profile import Profile
from crmodels.numerics.wald import quadratic_form
from crmodels.progress import track
from crmodels.report.arguments import critical_value

if TYPE_CHECKING:
    from crmodels.models.hazard.model import HazardModel


class ProfileInference(Inference):
    """The limits and tests of the likelihood ratio, which is penalised if the fit is Firth's.

    With any covariance but the inverse information, twice the fall of the likelihood is not χ² until it is divided by
    the ratio of the two variances. Each answer is worked out when it is first needed, and a Firth fit keeps it.
    """

    test_name = "the penalised likelihood-ratio test"
    pvalue_heading = "P>LR"

    def __init__(self, model: "HazardModel[Any, Any]", estimates: Estimates) -> None:
        super().__init__(estimates.params, estimates.covariance.matrix)
        self.model = model
        self.fit = estimates
        self.kept = estimates.firth or Firth.of(estimates.params.size)

    def limits(self, alpha: float, columns: Ints, contrasts: Floats | None = None) -> tuple[Floats, Floats]:
        """See `Inference.limits`."""
        z = critical_value(alpha)
        limits = self._of_each(partial(self._limits, z), "profile interval", columns, contrasts)
        lower, upper = np.reshape(limits, (-1, 2)).T
        return lower, upper

    def pvalues(self, columns: Ints, contrasts: Floats | None = None) -> Floats:
        """See `Inference.pvalues`."""
        return special.chdtrc(1, np.array(self._of_each(self._statistic, "profile test", columns, contrasts)))

    def joint_pvalue(self, columns: Ints) -> float:
        """See `Inference.joint_pvalue`."""
        return float(special.chdtrc(columns.size, self.joint_statistic(columns)))

    def joint_statistic(self, columns: Ints) -> float:
        """The χ² statistic of that test."""
        return self._test(columns, np.eye(columns.size))

    def overall_tests(self) -> dict[str, float]:
        """See `Inference.overall_tests`."""
        return {"Penalised LR": self.joint_statistic(np.arange(self.params.size))}

    def _of_each(
        self, answer: Callable[[Ints, Floats], Any], what: str, columns: Ints, contrasts: Floats | None
    ) -> list[Any]:
        """The `answer` for each combination, from the coefficients that it involves and their factors."""
        rows = np.eye(columns.size) if contrasts is None else contrasts
        return [answer(columns[row != 0], row[row != 0]) for row in track(rows, what)]

    def _limits(self, z: float, columns: Ints, contrast: Floats) -> Floats:
        if not columns.size:
            return np.zeros(2)
        size = contrast[0]  # multiples of a combination, such as the points of a line, share one profile
        contrast = contrast[None] / size
        scale = self._scale(columns, contrast)
        if np.isnan(scale):
            return np.full(2, np.nan)

        def search() -> tuple[float, float]:
            [whole], fall = self._in_whole(columns, contrast), scale * z**2 / 2
            if self.fit.infinite[columns].any():
                return self._profile.limits_of_infinite(whole, fall)
            [estimate], [se] = self.estimates(columns, contrast)
            lower = self._profile.limit(whole, fall, estimate - z * se)
            upper = self._profile.limit(whole, fall, estimate + z * se)
            return lower, upper

        limits = size * np.array(self._recall(z, columns, contrast, search))
        return limits if size > 0 else limits[::-1]

    def _statistic(self, columns: Ints, contrast: Floats) -> float:
        return self._test(columns, contrast[None] / contrast[0]) if columns.size else np.nan

    def _test(self, columns: Ints, contrasts: Floats) -> float:
        scale = self._scale(columns, contrasts)
        if np.isnan(scale):
            return np.nan
        whole = self._in_whole(columns, contrasts)
        return 2 * self._recall(None, columns, contrasts, lambda: self._profile.fall_at_zero(whole)) / scale

    def _scale(self, columns: Ints, contrasts: Floats) -> float:
        """What divides twice the fall: Wald's statistic by the inverse information, over that by the covariance."""
        fit, block = self.fit, np.ix_(columns, columns)
        if not (fit.converged or fit.infinite.any()) or np.isnan(contrasts).any():
            return np.nan
        if fit.covariance.kind == "nonrobust" and not self.model.spec.counts.weighted:
            return 1.0
        if fit.infinite[columns].any():
            warn(
                f"{listing(self.model.spec.names[column] for column in columns)} has no robust variance by which to "
                "scale its profile, so its limits are NaN. Fit with firth=True."
            )
        estimate = contrasts @ self.params[columns]
        direction = estimate if estimate.any() else np.ones(estimate.size)
        by_model = quadratic_form(direction, contrasts @ fit.covariance.inverse[block] @ contrasts.T)
        return by_model / quadratic_form(direction, contrasts @ self.cov[block] @ contrasts.T)

    def _recall(self, z: float | None, columns: Ints, contrasts: Floats, work_out: Callable[[], Any]) -> Any:
        """What is known of these combinations, at this critical value or as a test; or else what is worked out now."""
        factors = tuple(contrasts[0].tolist()) if len(contrasts) == 1 else None
        key = z, tuple(self.kept.positions[columns].tolist()), factors
        if key not in self.kept.known:
            self.kept.known[key] = work_out()
        return self.kept.known[key]

    def _in_whole(self, columns: Ints, contrasts: Floats) -> Floats:
        """Contrasts of some `columns`, as contrasts of all the coefficients that the likelihood has."""
        whole = self.kept.whole
        spread = np.zeros((len(contrasts), whole.df_model if whole else self.params.size))
        spread[:, self.kept.positions[columns] if whole else columns] = contrasts
        return spread

    @cached_property
    def _profile(self) -> Profile:
        whole: Any = self.kept.whole
        model, fit = (whole.model, whole.estimates) if whole else (self.model, self.fit)
        if model.spec.sample is None:
            kept = " Only the 95% limits and the tests of the summary and table were kept." if fit.firth else ""
            raise InputError(
                f"A profile needs the rows that remove_data() removed.{kept} "
                "Use conf_int(method='wald') or t_test, or fit again."
            )
        with quiet(Warning):  # the fit has said it
            likelihood = model.likelihood()
        ascent = ascent_of(likelihood, model.spec.rows.weights, firth=bool(fit.firth))
        return Profile(ascent, fit.params, model.spec.names)


def check_profile(model: "HazardModel[Any, Any]", estimates: Estimates) -> None:
    """Refuse a fit whose profile gives no limits."""
    if not (estimates.converged or estimates.infinite.any()):
        raise InputError("A profile starts from the maximum, which this fit did not reach. Raise maxiter.")
    if estimates.firth:
        return
    if estimates.excerpt:
        raise InputError("The causes share coefficients, so ask this of the joint result, not of res[cause].")
    if model.spec.counts.weighted and estimates.covariance.kind == "nonrobust":
        raise InputError("With sampling weights a profile must be scaled by the sandwich. Remove cov_type='nonrobust'.")
