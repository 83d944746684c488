"""Aalen's additive model for one cause-specific hazard."""

from typing import Any

import numpy as np

from crmodels.exceptions import InputError, SmallSampleWarning, user_facing, warn
from crmodels.followup.covariates import Covariates
from crmodels.followup.gaps import Gaps, gap_message, thin_message, thin_starts
from crmodels.formula.cautions import MIN_EVENTS, warn_if_few
from crmodels.formula.sample import read_sample
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE
from crmodels.formula.syntax import read_formula
from crmodels.models.additive.increments import additive_increments
from crmodels.models.additive.results import AdditiveResults
from crmodels.models.base.specification import check_distinct, learn_hazard
from crmodels.numerics.arrays import check_size
from crmodels.numerics.newton import check_rank
from crmodels.risksets.likelihood import PartialLikelihood
from crmodels.risksets.sets import RiskSets

MAX_LOST = 0.1  # the share of event times that may have a singular design without a warning


@user_facing
def aalen_additive(
    formula: str,
    data: Any,
    failcode: Any = 1,
    *,
    cencode: Any = CENCODE,
    freq_weights: Any = None,
    id: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> AdditiveResults:
    """Fit Aalen's additive model, in which a cause's hazard is β₀(t) + x'β(t), with effects free to change with time.

    Parameters
    ----------
    formula : str
        ``"Surv(time, cause) ~ terms"`` or ``"Surv(entry, exit, cause) ~ terms"``, with no special terms.
    data : DataFrame or dict
        The columns that the formula names. They are never changed.
    failcode : label or list
        The cause of interest, or causes to pool. The others end follow-up.
    cencode, freq_weights, id, subset, missing
        As in `coxph`.

    Returns
    -------
    AdditiveResults

    Warns
    -----
    DataWarning
        If the design is singular before the last event time at which it is not, or at over a tenth of them.

    Examples
    --------
    >>> res = crm.aalen_additive("Surv(time, cause) ~ center(age) + sex", crm.datasets.load("mgus2"), failcode=2)
    >>> table = res.cumulative(times=[60, 120])
    """
    source = Source(data)
    parsed = read_formula(formula, source)
    if parsed.times or parsed.strata or parsed.offsets or parsed.clusters:
        raise InputError(
            "The additive model takes no tt(), strata(), offset() or cluster(). Every effect already changes with "
            "time, so a factor serves as strata; and the variance is for independent subjects."
        )
    rows = RowOptions(cencode=cencode, freq_weights=freq_weights, id=id, subset=subset, missing=missing)
    sample = read_sample([parsed], source, rows)
    outcome = sample.outcome
    failcodes, design = learn_hazard(parsed, sample, failcode, None)
    check_distinct(["Intercept", *design.names])
    covariates = design.covariates(sample.table, np.empty(0))
    sets = RiskSets(outcome, outcome.failed(failcodes), covariates.strata, sample.copies)
    check_size(sets.rank.size, (len(design.names) + 3) ** 2 // 2, "The sums of squares", "Round the times.")
    _check_columns(sets, covariates, design.names)
    found, times = additive_increments(sets, covariates.exog), outcome.grid[sets.rank]
    if found.singular.all():
        raise InputError("The design is singular at every event time: too few are at risk for so many terms.")
    last = np.flatnonzero(~found.singular)[-1] + 1
    sums = (np.cumsum(own[:last], axis=0) for own in (found.coefficients, found.variances))
    result = AdditiveResults(
        design=design,
        counts=sample.counts,
        failcodes=failcodes,
        times=times[:last],
        coefficients=next(sums),
        variances=next(sums),
        score=found.score,
        score_cov=found.cov,
        singular=times[found.singular],
        end=float(times[last - 1] if last < times.size else outcome.grid[-1]),
        scale=outcome.scale,
    )
    if found.singular[:last].any() or found.singular.mean() > MAX_LOST:
        warn(result._loss_of_rank)
    if (gap := Gaps.of(sample.follow_up()).first_times(outcome.grid, 1)[0]) < result.end:
        warn(gap_message(gap, "Events in the gap go unseen"))
    elif not np.isnan(until := thin_starts(sample.follow_up(), outcome.grid)[0]):
        warn(thin_message(until), SmallSampleWarning)
    warn_if_few(sample, np.flatnonzero(outcome.failed(failcodes)), least=MIN_EVENTS * (1 + len(design.names)))
    if sample.is_recurrent(failcodes):
        warn(
            "Events recur, and this model's standard errors take those of a subject as independent. They are too small "
            "if some subjects are more prone than others. Those of coxph with id= allow for that."
        )
    return result


def _check_columns(sets: RiskSets, covariates: Covariates, names: list[str]) -> None:
    """A column that is constant or aliased in every risk set is so for Cox's model too, which can name it."""
    likelihood = PartialLikelihood(sets, covariates)
    check_rank(likelihood.derivatives(np.zeros(len(names))).information, likelihood.noise(), names)
