"""What Cox models add to a fit: likelihood-based tests and the concordance."""

from typing import Any

import numpy as np
from scipy import special

from crmodels.exceptions import InputError, user_facing, warn
from crmodels.models.base.criteria import LikelihoodResults
from crmodels.models.cox.concordance import concordance
from crmodels.models.cox.nesting import is_nested
from crmodels.models.hazard.diagnostics import score_at_zero
from crmodels.models.hazard.model import PartialLikelihoodModel
from crmodels.models.hazard.plots import PlottedResults
from crmodels.numerics.newton import Maximum
from crmodels.numerics.wald import quadratic_form
from crmodels.risksets.likelihood import JointLikelihood


class CoxModel(PartialLikelihoodModel):
    """A model of cause-specific hazards."""

    def _default_cov_type(self) -> str:
        return "robust" if self.counts.weighted or self.recurrent else "nonrobust"

    def _statistics(self, likelihood: JointLikelihood, maximum: Maximum, cov_type: str) -> dict[str, Any]:
        units, by_hazard = self.rows.units(), []
        for part, columns in zip(likelihood.parts, self.columns, strict=True):
            params, statistic, se = maximum.params[columns], np.nan, np.nan
            if not part.moments.varying:  # else the order of the subjects changes at every event time
                statistic, influence = concordance(part.sets, part.moments.linear(params))
                se = float(np.sqrt(units.variance(influence[:, None])[0]))
            several = len(likelihood.parts) > 1
            llf, llnull = (
                (part.derivatives(b).llf for b in (params, 0 * params)) if several else (maximum.llf, maximum.null.llf)
            )
            by_hazard.append({"llf": llf, "llnull": llnull, "concordance": float(statistic), "concordance_se": se})
        null = maximum.null
        score, cov = (null.score, null.information) if cov_type == "nonrobust" else score_at_zero(likelihood, units)
        return {"null_score": score, "null_cov": cov, "by_hazard": by_hazard}


@user_facing
class CoxResults(PlottedResults, LikelihoodResults):
    """Results that have a true partial likelihood."""

    def compare_lr_test(self, restricted: Any) -> tuple[float, float, int]:
        """The likelihood-ratio test against a model nested in this one.

        Parameters
        ----------
        restricted : results
            A smaller model of the same kind, fitted to the same rows with the same strata and ties.

        Returns
        -------
        statistic, pvalue : float
        df : int
        """
        if not isinstance(getattr(restricted, "_results", None), type(self)):
            raise InputError(f"The restricted model must also be a fitted {type(self.model).__name__}.")
        if reason := self._no_likelihood() or restricted._no_likelihood():
            raise InputError(f"There is no likelihood-ratio test with {reason}. Use wald_test.")
        if self._dependent_events:
            warn("The likelihood-ratio test takes a subject's recurrent events as independent. wald_test does not.")
        ours, theirs = self.model, restricted.model
        same = all(getattr(ours, name) == getattr(theirs, name) for name in ("failcodes", "n_events", "ties"))
        same = same and self.nobs == restricted.nobs and _codes(ours, "strata") == _codes(theirs, "strata")
        if _codes(ours, "offsets") == _codes(theirs, "offsets"):
            same = same and bool(np.isclose(self.llnull, restricted.llnull, rtol=1e-11, atol=0))
        if not same:
            raise InputError(
                f"The two fits differ in their rows ({self.nobs:,} and {restricted.nobs:,}), events, strata or ties. "
                "If one dropped rows with missing values, drop those from both."
            )
        statistic, df = 2 * (self.llf - restricted.llf), self.df_model - restricted.df_model
        if df <= 0 or statistic < -1e-6 or not is_nested(theirs, ours):
            raise InputError("The restricted model is not nested in this one. Call larger.compare_lr_test(smaller).")
        return max(statistic, 0.0), float(special.chdtrc(df, max(statistic, 0.0))), df

    def _overall_tests(self) -> dict[str, float]:
        tests = super()._overall_tests()
        if self.estimates.null_score is not None and self.estimates.null_cov is not None:
            name = "Score" if self.cov_type == "nonrobust" else "Rob. score"
            tests[name] = quadratic_form(self.estimates.null_score, self.estimates.null_cov)
        return tests

    def _facts(self) -> list[tuple[str, str]]:
        facts = [("Ties", self.model.ties.title()), *super()._facts()]
        for hazard, each in zip(self.model.hazards, self.estimates.by_hazard, strict=True):
            if not np.isnan(each["concordance"]):
                label = "Concordance" + f" {hazard.failcodes[0]}" * (len(self.estimates.by_hazard) > 1)
                facts.append((label, f"{each['concordance']:.3f} (se {each['concordance_se']:.3f})"))
        return facts


def _codes(model: Any, kind: str) -> list[list[str]]:
    """How each hazard's "strata" or "offsets" are computed."""
    designs = [hazard.design for hazard in model.hazards]
    return [sorted(v.expression.code for v in (d.strata.variables if kind == "strata" else d.offsets)) for d in designs]
