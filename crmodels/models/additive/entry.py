"""The entry to Aalen's additive model for one cause-specific hazard: `aalen_additive`."""

import numpy as np

from crmodels.aliases import Data, Environment, Label, PerRow
from crmodels.exceptions import InputError, SmallSampleWarning, counted, user_facing, warn
from crmodels.followup.covariates import Covariates
from crmodels.followup.gaps import Gaps, gap_message, thin_message, thin_starts
from crmodels.formula.cautions import MIN_EVENTS, warn_if_few
from crmodels.formula.design import Design
from crmodels.formula.sample import Sample, read_sample
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE
from crmodels.formula.syntax import read_formula
from crmodels.models.additive.increments import Increments, additive_increments
from crmodels.models.additive.results import AdditiveResults
from crmodels.models.base.specification import check_distinct, learn_hazard
from crmodels.numerics.arrays import Bools, Floats, check_size
from crmodels.numerics.newton import check_rank
from crmodels.risksets.likelihood import PartialLikelihood
from crmodels.risksets.sets import RiskSets

MAX_LOST = 0.1  # the share of event times that may have a singular design without a warning


@user_facing
def aalen_additive(
    formula: str,
    data: Data,
    failcode: Label = 1,
    *,
    cencode: Label = CENCODE,
    freq_weights: PerRow | None = None,
    id: PerRow | None = None,
    subset: PerRow | None = None,
    missing: str = "drop",
    eval_env: Environment = None,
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
    eval_env : optional
        As in `finegray`.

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
    source = Source(data, eval_env)
    parsed = read_formula(formula, source)
    if parsed.times or parsed.strata or parsed.offsets or parsed.clusters:
        raise InputError(
            "The additive model takes no tt(), strata(), offset() or cluster(). Every effect already changes with "
            "time, so a factor serves as strata; and the variance is for independent subjects."
        )
    rows = RowOptions(cencode=cencode, freq_weights=freq_weights, id=id, subset=subset, missing=missing)
    sample = read_sample([parsed], source, rows, one_hazard=True)
    failcodes, design = learn_hazard(parsed, sample, failcode, None)
    check_distinct(["Intercept", *design.names])

    covariates = design.covariates(sample.table, np.empty(0))
    sets = RiskSets(sample.outcome, sample.outcome.failed(failcodes), covariates.strata, sample.copies)
    check_size(sets.rank.size, (len(design.names) + 3) ** 2 // 2, "The sums of squares", "Round the times.")
    _check_columns(sets, covariates, design.names)
    increments = additive_increments(sets, covariates.exog)
    result = _accumulate(increments, sample.outcome.grid[sets.rank], sample, design, failcodes)

    _warn_of_lost_rank(result, increments.singular)
    _warn_of_late_entry(sample, result.end)
    _warn_of_standard_errors(sample, failcodes, len(result.names))
    return result


def _check_columns(sets: RiskSets, covariates: Covariates, names: list[str]) -> None:
    """A column that is constant or aliased in every risk set is so for Cox's model too, which can name it."""
    likelihood = PartialLikelihood(sets, covariates)
    at_zero = likelihood.derivatives(np.zeros(len(names)))
    check_rank(at_zero.information, likelihood.noise(), names)


def _accumulate(
    increments: Increments, event_times: Floats, sample: Sample, design: Design, failcodes: list[Label]
) -> AdditiveResults:
    """B(t), the sum of the increments, up to the last event time at which the design has full rank."""
    if increments.singular.all():
        raise InputError(
            "The design is singular at every event time: too few are at risk for so many terms. Use fewer."
        )
    n_kept = np.flatnonzero(~increments.singular)[-1] + 1
    ends_singular = increments.singular[-1]
    end = event_times[n_kept - 1] if ends_singular else sample.outcome.grid[-1]
    return AdditiveResults(
        design=design,
        counts=sample.counts,
        failcodes=failcodes,
        times=event_times[:n_kept],
        coefficients=np.cumsum(increments.coefficients[:n_kept], axis=0),
        variances=np.cumsum(increments.variances[:n_kept], axis=0),
        score=increments.score,
        score_cov=increments.score_cov,
        singular=event_times[increments.singular],
        end=float(end),
        scale=sample.outcome.scale,
    )


def _warn_of_lost_rank(result: AdditiveResults, singular: Bools) -> None:
    """A few singular times at the very end are usual, since the risk set dwindles."""
    before_the_end = singular[: result.times.size]
    if before_the_end.any() or singular.mean() > MAX_LOST:
        warn(result._loss_of_rank)


def _warn_of_late_entry(sample: Sample, end: float) -> None:
    """Warn if the risk set empties before `end`, or else if it starts thin."""
    rows, grid = sample.follow_up(), sample.outcome.grid
    first_gap = Gaps.of(rows).first_times(grid, n_groups=1)[0]
    if first_gap < end:
        warn(gap_message(first_gap, "Events in the gap go unseen"))
        return
    thin_until = thin_starts(rows, grid)[0]
    if not np.isnan(thin_until):
        warn(thin_message(thin_until), SmallSampleWarning)


def _warn_of_standard_errors(sample: Sample, failcodes: list[Label], n_coefficients: int) -> None:
    """They need many events, and independent ones."""
    events = np.flatnonzero(sample.outcome.failed(failcodes))
    which = f" for {counted(n_coefficients, 'coefficient')}"
    warn_if_few(sample, events, which, least=MIN_EVENTS * n_coefficients)
    if sample.is_recurrent(failcodes):
        warn(
            "Events recur, and this model's standard errors take those of a subject as independent. They are too small "
            "if some subjects are more prone than others. Those of coxph with id= allow for that."
        )
