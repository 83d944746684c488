"""Reading and fitting `cenmodel`, the Cox model for censoring."""

from dataclasses import dataclass, replace

import numpy as np

from crmodels.exceptions import InputError, SeparationWarning, listing, warn
from crmodels.followup.covariates import Covariates
from crmodels.followup.outcome import Outcome
from crmodels.formula.source import Source
from crmodels.formula.syntax import Formula, read_formula
from crmodels.models.base.convergence import Iteration
from crmodels.numerics.arrays import Bools, Floats, Ints
from crmodels.risksets.influence import ModelInfluence
from crmodels.risksets.likelihood import JointLikelihood, PartialLikelihood
from crmodels.risksets.sets import RiskSets

# A weight is extreme above both. With more than √n such, simulated 95% intervals cover less than about 90% of the time.
EXTREME_SHARE = 0.1  # of all the subjects
EXTREME_WEIGHT = 20
MAX_LOG_WEIGHT = 30.0
UNBOUNDED = (
    "By cenmodel, some who were followed had all but no chance of it, so their weights for censoring are unbounded. "
    "Look for outliers in its covariates, simplify it, or choose earlier times."
)


def read_cenmodel(cenmodel: str | None, formula: Formula, source: Source) -> Formula | None:
    """The formula that has the left side of `formula`, and `cenmodel` on its right."""
    if cenmodel is None:
        return None
    if not isinstance(cenmodel, str):
        raise InputError("cenmodel must be the right side of a formula, such as 'age + C(site)'.")
    censoring = read_formula(f"{formula.left} ~ {cenmodel.strip().removeprefix('~')}", source)
    if censoring.times or censoring.clusters:
        raise InputError("cenmodel takes covariates, strata() and offset(), but not tt() or cluster().")
    return censoring


@dataclass(frozen=True)
class CensoringFit:
    """A fitted model for censoring.

    Attributes
    ----------
    model : ModelInfluence
        Its coefficients and baseline, and the influence on them.
    steps : ndarray
        The places on the grid of its baseline's jumps.
    infinite : list of str
        The coefficients that have no finite estimate.
    """

    model: ModelInfluence
    steps: Ints
    infinite: list[str]

    def warn_if_infinite(self) -> None:
        """Warn of separation."""
        if self.infinite:
            warn(
                f"In cenmodel there is no finite estimate for {listing(self.infinite)}: a "
                "level is never censored, or always first. The weights are those of the limit.",
                SeparationWarning,
            )


def fit_censoring(
    outcome: Outcome,
    censored: Bools,
    covariates: Covariates,
    names: list[str],
    weights: Floats,
    turns: Floats | None,
    advice: str = "",
) -> CensoringFit:
    """Fit the hazard of being `censored`. The caller's `advice` is added to the message if that fails.

    Ties follow Breslow's rule, or Efron's if `turns` are given. Under Efron's, those who fail at a time leave before
    its censorings.
    """
    sets = RiskSets(_halved(outcome, failures_first=turns is not None), censored, covariates.strata, weights)
    likelihood = JointLikelihood([PartialLikelihood(sets, covariates, turns)], [np.arange(len(names))], len(names))
    try:
        maximum = Iteration().maximize(likelihood, names, likelihood.n_events)
    except InputError as error:
        raise InputError(f"In cenmodel: {error}") from None
    if maximum.stuck or not (maximum.converged or maximum.infinite.any()):
        message = f"The Cox model for censoring did not converge. Look for outliers, or simplify cenmodel. {advice}"
        raise InputError(message.strip())
    model = ModelInfluence(likelihood, maximum.params, maximum.inverse)
    return CensoringFit(model, sets.rank // 2, np.array(names)[maximum.infinite].tolist())


def _halved(outcome: Outcome, failures_first: bool) -> Outcome:
    """The outcome with each time cut in two. Censorings come in the second half."""
    exit = 2 * outcome.exit + 1 - (failures_first & (outcome.status > 0))
    entry = None if outcome.entry is None else 2 * outcome.entry + 1
    return replace(outcome, grid=outcome.grid.repeat(2), exit=exit, entry=entry)
