"""Fine and Gray's risk sets, under each account of censoring."""

from dataclasses import replace

import numpy as np

from crmodels.core.arrays import Bools, Floats, Ints
from crmodels.core.censoring import ProductLimitWeights
from crmodels.core.censoring_model import CoxWeights
from crmodels.core.influence import ModelInfluence
from crmodels.core.likelihood import JointLikelihood, PartialLikelihood
from crmodels.core.newton import maximize
from crmodels.core.risksets import RiskSets
from crmodels.exceptions import InputError, SeparationWarning, listing, warn
from crmodels.formula.design import Design
from crmodels.formula.frame import offenders
from crmodels.formula.sample import Sample, last_rows
from crmodels.formula.syntax import Formula
from crmodels.regression.base import MAXITER, TOL


def describe_weighting(sample: Sample, cenmodel: Formula | None) -> str:
    """Check that the options go together, and say where the weights come from."""
    sample.check_first_events()
    given = {"cengroup": sample.cengroups, "cenmodel": cenmodel, "centime": sample.centimes}
    if len(chosen := [name for name, value in given.items() if value is not None]) > 1:
        raise InputError(
            f"{' and '.join(chosen)} are different accounts of censoring: give one. "
            "A cenmodel may have strata() for groups."
        )
    delayed = sample.follow_up().delayed
    if delayed and chosen and chosen != ["cengroup"]:
        raise InputError(
            f"{chosen[0]} cannot be used with delayed entry or gaps: it does not describe who is never seen for "
            "having an event before entry. Use the default weights, or cengroup."
        )
    if cenmodel is not None:
        if cenmodel.times or cenmodel.clusters:
            raise InputError("cenmodel takes covariates, strata() and offset(), but not tt() or cluster().")
        return f"a Cox model for censoring, on {cenmodel.text.partition('~')[2].strip()}"
    if sample.centimes is not None:
        _check_centimes(sample, sample.centimes)
        return "the known censoring times"
    curves = "Kaplan-Meier curves of censoring and entry" if delayed else "the Kaplan-Meier curve of censoring"
    return curves if sample.cengroups is None else f"{curves}, in each of {sample.cengroups.max() + 1:,} groups"


def subdistribution_sets(
    sample: Sample, event: Bools, strata: Ints, weights: Floats, censoring: Design | None, quiet: bool
) -> RiskSets:
    """Risk sets in which subjects stay on after a competing event."""
    outcome = sample.outcome
    if sample.centimes is not None:
        stay = outcome.reached(sample.centimes)
        extended = replace(outcome, exit=np.where((outcome.status > 0) & ~event, stay, outcome.exit))
        return RiskSets(extended, event, strata, weights)
    sets, rows = RiskSets(outcome, event, strata, weights), sample.follow_up()
    censored = rows.ends & (rows.status == 0)
    if censoring is None or not censored.any():
        sets.weighting = ProductLimitWeights(sets, rows, sample.cengroups, outcome.grid)
    else:
        covariates = censoring.covariates(sample.table, outcome.grid[:0])
        likelihood = PartialLikelihood(RiskSets(outcome, censored, covariates.strata, weights), covariates)
        sets.weighting = CoxWeights(
            sets, outcome.status, _fit_censoring(likelihood, censoring.names, quiet), covariates
        )
    return sets


def _fit_censoring(part: PartialLikelihood, names: list[str], quiet: bool) -> ModelInfluence:
    likelihood = JointLikelihood([part], [np.arange(len(names))], len(names))
    try:
        maximum = maximize(likelihood, names, likelihood.n_events, np.zeros(len(names)), MAXITER, TOL)
    except InputError as error:
        raise InputError(f"In cenmodel: {error}") from None
    if maximum.stuck or not (maximum.converged or maximum.infinite.any()):
        raise InputError("The Cox model for censoring did not converge. Look for outliers, or simplify cenmodel.")
    if maximum.infinite.any() and not quiet:
        warn(
            f"In cenmodel there is no finite estimate for {listing(np.array(names)[maximum.infinite].tolist())}: a "
            "level is never censored, or always first. The weights are those of the limit.",
            SeparationWarning,
        )
    return ModelInfluence(likelihood, maximum.params, maximum.inverse)


def _check_centimes(sample: Sample, centimes: Floats) -> None:
    outcome = sample.outcome
    index, reached = sample.table.index, outcome.reached(centimes)
    if (bad := reached < outcome.exit).any():
        raise InputError(f"centime is before the observed time in {offenders(bad, index, centimes)}.")
    if (bad := (reached > outcome.exit) & (outcome.status == 0) & last_rows(sample.subjects, outcome)).any():
        warn(
            f"Follow-up is censored before centime in {offenders(bad, index, centimes)}. centime assumes that no one "
            "is lost earlier; if many are, use the default weights."
        )
