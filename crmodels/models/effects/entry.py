"""The entry to the effect of a treatment: `treatment_effect`."""

import numpy as np
import pandas as pd

from crmodels.aliases import Data, Environment, Label, PerRow, Times
from crmodels.exceptions import (
    ConvergenceWarning,
    InputError,
    SmallSampleWarning,
    TiesWarning,
    check_choice,
    check_number,
    quiet,
    user_facing,
)
from crmodels.formula.design import Design, check_rowwise
from crmodels.formula.sample import Sample, read_sample
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE, select_causes
from crmodels.formula.syntax import Formula
from crmodels.formula.text import as_code
from crmodels.models.base.causes import Formulas, learn_causes, read_formulas
from crmodels.models.base.covariance import chosen_names
from crmodels.models.cause_specific.model import CauseSpecific, specify
from crmodels.models.cause_specific.results import CauseSpecificResults
from crmodels.models.effects.arm_means import ArmMeans
from crmodels.models.effects.balance import Weighting
from crmodels.models.effects.comparison_design import Arms, confounders, given_scores, read_propensity, read_treatment
from crmodels.models.effects.dropout import Dropout
from crmodels.models.effects.effect_summary import METHODS, Analysis, describe_models
from crmodels.models.effects.effect_times import default_times, given_times
from crmodels.models.effects.propensity import Propensity
from crmodels.models.effects.results import TreatmentEffect
from crmodels.models.finegray.censoring_fit import read_cenmodel
from crmodels.models.hazard.model import HazardSettings
from crmodels.models.hazard.small_strata import warn_of_small_baselines
from crmodels.numerics.arrays import Bools, check_size, total_by


@user_facing
def treatment_effect(
    formula: Formulas,
    data: Data,
    treatment: str,
    times: Times | None = None,
    failcode: Label = 1,
    *,
    method: str = "aipw",
    propensity: PerRow | pd.DataFrame | None = None,
    cenmodel: str | None = None,
    estimand: str = "ate",
    treated: Label = None,
    normalize: bool = True,
    trim: float | None = None,
    which: str = "cif",
    bands: bool | None = None,
    ties: str = "efron",
    cencode: Label = CENCODE,
    weights: PerRow | None = None,
    freq_weights: PerRow | None = None,
    subset: PerRow | None = None,
    missing: str = "drop",
    eval_env: Environment = None,
) -> TreatmentEffect:
    """Estimate the risk that each arm of a treatment would give, allowing for confounders.

    The standard errors allow for every model that is fitted. See "Treatment effects" in docs/methods.md.

    Parameters
    ----------
    formula : str or dict
        The model of the outcome, as in `cause_specific`, with the treatment, the confounders and any ``cluster()``.
    data : DataFrame or dict
        A row for each subject, who is followed from the start of treatment.
    treatment : str
        The column of the arms, of which there are two or more.
    times : float or array_like, optional
        When to compare. By default, whole curves: up to 30 times, from when each arm has had five events until one has
        only ten subjects, or a twentieth, left.
    failcode : label or list
        The cause of interest, or causes to pool.
    method : {"aipw", "ipw", "gformula"}
        The doubly robust estimator; weighting by the inverse chances of the arm and of being followed; or the mean of
        the outcome model's predictions.
    propensity : str, Series, array_like or DataFrame, optional
        The right side of a logistic model for the arm; by default, the other terms of `formula`. Or scores, which are
        taken as known: each row's chance of the second of two arms, or a table with a column for each arm.
    cenmodel : str, optional
        The right side of a Cox model for censoring. By default each arm has its own Kaplan-Meier curve.
    estimand : {"ate", "att"}
        The effect on everyone, or on the treated.
    treated : label, optional
        Their arm. It is needed unless the arms are 0 and 1.
    normalize : bool
        Scale each arm's weights to their expected total, which makes the estimates steadier.
    trim : float, optional
        Leave out the subjects whose chance of some arm, other than any `treated` one, is below this. The effect is then
        on the others.
    which : {"cif", "time_lost"}
        The risk, or the mean time lost to the cause, which is the area under the risk.
    bands : bool, optional
        Also give limits that hold at all the times together; by default, if `times` is left out.
    ties, cencode, weights, freq_weights, subset, missing, eval_env
        As in `cause_specific`. The weights are sampling weights.

    Returns
    -------
    TreatmentEffect

    Warns
    -----
    SmallSampleWarning
        If propensity scores are near 0 or 1, weights for censoring are extreme, or an arm has few events.

    References
    ----------
    Ozenne BMH, Scheike TH, Stærk L, Gerds TA (2020). On the estimation of average treatment effects with right-censored
    time to event outcome and competing risks. Biometrical Journal 62, 751-763.

    Examples
    --------
    >>> data = crm.datasets.load("mgus2")
    >>> effect = crm.treatment_effect("Surv(time, cause) ~ sex + age + hgb", data, "sex", [60, 120], failcode=2)
    >>> difference, balance = effect.contrast("difference"), effect.balance()
    """
    check_choice("method", method, METHODS)
    check_choice("estimand", estimand, ["ate", "att"])
    check_choice("which", which, ["cif", "time_lost"])
    settings = HazardSettings(ties)
    trim = None if trim is None else check_number("trim", trim, above=0, below=0.5)
    asked = None if times is None else given_times(times)

    source = Source(data, eval_env)
    formulas = read_formulas(formula, source)
    treatment = read_treatment(treatment, formulas, source)
    of_arm, given = read_propensity(propensity, formulas, treatment, source)
    of_censoring = read_cenmodel(f"strata({as_code(treatment)})" if cenmodel is None else cenmodel, of_arm, source)
    assert of_censoring is not None
    required = {f"propensity{'' if arm is None else f' of {arm!r}'}": values for arm, values in given.items()}
    rows = RowOptions(cencode, weights, freq_weights, subset=subset, missing=missing, required=required)
    sample = read_sample([*formulas, of_arm, of_censoring], source, rows)
    _check_design(sample, formulas, method)

    arms = Arms.read(sample, treatment, estimand, treated)
    causes = learn_causes(formula, source, sample, None)
    failcodes = select_causes(failcode, sample.outcome.causes)
    if not sample.counts.events_of(failcodes):
        raise InputError(f"There is no event of cause {failcode!r} in these rows.")
    failcodes = [cause for cause in failcodes if cause in causes.labels]
    arm_design, censoring_design = (Design.learn(own, sample.table, np.empty(0)) for own in (of_arm, of_censoring))
    if asked is None:
        asked = default_times(sample, arms, failcodes, [censoring_design, *causes.designs])
    ascending, position = np.unique(asked, return_inverse=True)
    check_size(
        len(sample.table) * (len(arms.levels) + 8), ascending.size, "The influence functions", "Pass fewer times=."
    )

    if given:
        scores = Propensity(arms, given_scores(given, source, sample, arms))
        scores.check_given(sample)
    else:
        scores = Propensity.fit(arm_design, sample, arms, is_trimmed=trim is not None, is_default=propensity is None)
    kept = _untrimmed(scores, trim)
    scores.check_overlap(sample, kept, is_used=method != "gformula")

    outcome, dropout, units = None, None, sample.units()
    if method != "gformula":
        last = sample.outcome.reached(ascending[-1:])[0]
        dropout = Dropout(censoring_design, sample, last, [arm_design, *causes.designs])
        dropout.check_followed(arms, ascending[-1])
    if method != "ipw":
        outcome = _fit_outcome(CauseSpecific.assemble(specify(causes, None), settings), treatment, method == "aipw")
        units = outcome._predictor.units([treatment])

    means = ArmMeans(sample, failcodes, which, ascending, scores, kept, bool(normalize), outcome, dropout)
    estimate, joint = means.estimate(units, position)
    # A whole curve starts with few events by design, so it is judged at its end.
    means.check(estimate, ascending[-1] if times is None else ascending[np.argmax(ascending > 0)])
    cases = sample.outcome.failed(failcodes)
    weighting = Weighting.of(sample, scores, kept, cases, confounders([arm_design, *causes.designs], sample, treatment))

    models = describe_models(formula if outcome else None, None if given else arm_design, dropout)
    n_clusters = None if sample.clusters is None else sample.units().size
    analysis = Analysis(method, arms.treated, trim, bool(normalize), models, sample.counts, failcodes, n_clusters)
    cov = np.einsum("atbt->tab", joint).copy()
    has_bands = times is None if bands is None else bands
    return TreatmentEffect(
        treatment, arms.levels, asked, which, estimate, cov, joint if has_bands else None, weighting, analysis
    )


def _check_design(sample: Sample, formulas: list[Formula], method: str) -> None:
    if sample.follow_up().entry.max() >= 0:
        raise InputError(
            "treatment_effect takes one row for each subject, followed from time 0. With delayed entry or start-stop "
            "rows, use standardize of cause_specific."
        )
    if method == "aipw" and any(formula.times for formula in formulas):
        raise InputError(
            "The doubly robust estimator takes no tt(). For a treatment whose effect changes with time, put it in "
            "strata(); or pass method='gformula'."
        )


def _untrimmed(scores: Propensity, trim: float | None) -> Bools:
    kept = scores.least >= (trim or 0.0)
    emptied = total_by(scores.arms.codes, 1.0 * kept) == 0
    if emptied.any():
        raise InputError(f"trim={trim:g} leaves no one with {scores.arms.name(int(emptied.argmax()))}. Lower it.")
    return kept


def _fit_outcome(model: CauseSpecific, treatment: str, is_weighted: bool) -> CauseSpecificResults:
    predictors = [predictor for design in model.spec.designs for predictor in design.predictors]
    check_rowwise([each for each in predictors if treatment in each.expression.columns])
    # Neither the coefficients' variances nor, with weights to correct it, a bias from ties bears on the effect.
    with quiet(SmallSampleWarning, ConvergenceWarning, *[TiesWarning] * is_weighted):
        outcome = model.fit()
    if not outcome.converged:
        infinite = outcome.estimates.infinite
        fault = f"no finite estimate for {chosen_names(model.spec.names, infinite)}" if infinite.any() else "no maximum"
        raise InputError(
            f"The model of the outcome has {fault}. Merge levels, give a rare cause a smaller formula of its own, put "
            "the treatment in strata(), or pass method='ipw'."
        )
    warn_of_small_baselines(model.spec)
    return outcome
