"""What Cox models have in common, whether of one hazard or of every cause's."""

from typing import Generic, TypeVar

import numpy as np

from crmodels.models.base.criteria import Criteria
from crmodels.models.base.description import Description, hazard_ratio_name
from crmodels.models.base.estimates import EquationFit, Estimates, NullScore
from crmodels.models.base.specification import Equation, Specification
from crmodels.models.cox.concordance import concordance
from crmodels.models.hazard.diagnostics import robust_null_score
from crmodels.models.hazard.model import HazardModel, HazardSettings
from crmodels.models.hazard.results import HazardResults
from crmodels.numerics.arrays import Floats, Ints
from crmodels.numerics.newton import Maximum
from crmodels.numerics.wald import quadratic_form
from crmodels.risksets.likelihood import JointLikelihood, PartialLikelihood
from crmodels.risksets.sets import RiskSets

Results = TypeVar("Results", bound=HazardResults)
SETTLED = 1e-6  # the step, in root mean square of the linear predictor, that a converged cause may have left


class CoxModel(HazardModel[HazardSettings, Results], Generic[Results]):
    """A model of cause-specific hazards; see "Cox models" in docs/methods.md."""

    def partial_likelihood(self, equation: Equation, resampled: Floats | None = None) -> PartialLikelihood:
        """One equation's partial likelihood, with each row counted `resampled` times."""
        sample = self.spec.rows
        covariates = equation.covariates(sample)
        event = sample.outcome.failed(equation.failcodes)
        sets = RiskSets(sample.outcome, event, covariates.strata, sample.resampled(resampled))
        return PartialLikelihood(sets, covariates, sample.turns(self.ties, resampled))

    def _default_cov_type(self, firth: bool) -> str:
        return "robust" if self.spec.counts.weighted or self.spec.recurrent else "nonrobust"

    def _null_score(self, likelihood: JointLikelihood, maximum: Maximum, cov_type: str) -> NullScore:
        if cov_type == "nonrobust":
            return NullScore(maximum.null.score, maximum.null.information)
        return robust_null_score(likelihood, self.spec.rows.units())

    def _fit_by_equation(self, likelihood: JointLikelihood, maximum: Maximum) -> list[EquationFit]:
        fits = []
        for part, columns in zip(likelihood.parts, likelihood.columns, strict=True):
            params = maximum.params[columns]
            index, index_se = self._concordance(part, params)
            llf, llnull = maximum.llf, maximum.null.llf
            if len(likelihood.parts) > 1:
                llf, llnull = part.derivatives(params).llf, part.derivatives(0 * params).llf
            converged = maximum.converged or _has_settled(likelihood, maximum, columns)
            fits.append(EquationFit(llf, llnull, converged, index, index_se))
        return fits

    def _concordance(self, part: PartialLikelihood, params: Floats) -> tuple[float, float]:
        """Harrell's index and its standard error."""
        if part.moments.varying:  # the order of the subjects changes at every event time
            return np.nan, np.nan
        index, influence = concordance(part.sets, part.moments.linear(params))
        return float(index), float(np.sqrt(self.spec.rows.units().variance(influence[:, None])[0]))


def _has_settled(likelihood: JointLikelihood, maximum: Maximum, columns: Ints) -> bool:
    """Whether these coefficients have reached their maximum, while another cause's ran away."""
    if maximum.stuck or not maximum.infinite.any() or maximum.infinite[columns].any():
        return False
    score = likelihood.derivatives(maximum.params).score[columns]
    return bool(score @ maximum.inverse[np.ix_(columns, columns)] @ score <= SETTLED**2 * likelihood.n_events)


def describe_cox(title: str, spec: Specification, estimates: Estimates, ties: str, notes: list[str]) -> Description:
    """The ties, the likelihood-ratio and score tests, and each hazard's concordance."""
    score_test = {}
    if estimates.null_score is not None:
        name = "Score" if estimates.covariance.kind == "nonrobust" else "Rob. score"
        score_test[name] = quadratic_form(estimates.null_score.score, estimates.null_score.cov)
    concordances = []
    for equation, fit in zip(spec.equations, estimates.by_equation, strict=True):
        if not np.isnan(fit.concordance):
            label = f"Concordance {equation.failcodes[0]}" if len(spec.equations) > 1 else "Concordance"
            concordances.append((label, f"{fit.concordance:.3f} (se {fit.concordance_se:.3f})"))
    return Description(
        title=title,
        ratio="HR",
        ratio_name=hazard_ratio_name(spec),
        first_facts=[("Ties", ties.title())],
        last_facts=concordances,
        first_tests=Criteria(spec, estimates).overall_test(),
        last_tests=score_test,
        notes=notes,
    )
