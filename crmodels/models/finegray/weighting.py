"""Fine and Gray's risk sets, under each account of censoring."""

from dataclasses import replace

import numpy as np

from crmodels.exceptions import InputError, warn
from crmodels.followup.endings import closings
from crmodels.formula.design import Design
from crmodels.formula.frame import offenders
from crmodels.formula.sample import Sample, last_rows
from crmodels.formula.syntax import Formula
from crmodels.models.finegray.censoring_curves import ProductLimitWeights
from crmodels.models.finegray.censoring_fit import fit_censoring
from crmodels.models.finegray.censoring_model import CoxWeights
from crmodels.numerics.arrays import Bools, Floats, Ints
from crmodels.risksets.sets import RiskSets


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
        return f"a Cox model for censoring, on {cenmodel.text.partition('~')[2].strip()}"
    if sample.centimes is not None:
        _check_centimes(sample, sample.centimes)
        return "the known censoring times"
    curves = "Kaplan-Meier curves of censoring and entry" if delayed else "the Kaplan-Meier curve of censoring"
    return curves if sample.cengroups is None else f"{curves}, in each of {sample.cengroups.max() + 1:,} groups"


def subdistribution_sets(
    sample: Sample, event: Bools, strata: Ints, censoring: Design | None, ties: str, resampled: Floats | None
) -> RiskSets:
    """Risk sets in which subjects stay on after a competing event, with each row counted `resampled` times."""
    outcome, weights, efron = sample.outcome, sample.resampled(resampled), ties == "efron"
    if sample.centimes is not None:
        stay = outcome.reached(sample.centimes)
        extended = replace(outcome, exit=np.where((outcome.status > 0) & ~event, stay, outcome.exit))
        return RiskSets(extended, event, strata, weights)
    sets, rows = RiskSets(outcome, event, strata, weights), sample.follow_up()
    if censoring is None:
        sets.weighting = ProductLimitWeights(sets, rows, sample.cengroups, efron, outcome.grid)
        return sets

    covariates = censoring.covariates(sample.table, outcome.grid[:0])
    ends = closings(rows.reweight(weights), covariates.strata)
    # When all who are left are censored at once, that says nothing of the covariates, so the model leaves it out.
    censored = rows.ends & (rows.status == 0) & (rows.exit < ends[covariates.strata])
    if not (censored & (weights > 0)).any() or (efron and not censoring.columns and not censoring.offsets):
        sets.weighting = ProductLimitWeights(sets, rows, covariates.strata, efron, outcome.grid)
        return sets
    advice = "If a date of entry fixes when follow-up ends, pass that time as centime in place of cenmodel."
    fit = fit_censoring(outcome, censored, covariates, censoring.names, weights, sample.turns(ties, resampled), advice)
    if resampled is None:
        fit.warn_if_infinite()
    sets.weighting = CoxWeights(sets, outcome.status, fit.model, covariates, fit.steps, ends)
    return sets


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
