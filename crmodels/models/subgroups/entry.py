"""The entry to a subgroup analysis: `subgroups`."""

from collections.abc import Callable, Sequence
from typing import Any

from crmodels.aliases import Data, Environment, Label
from crmodels.exceptions import InputError, user_facing
from crmodels.formula.outline import Outline
from crmodels.formula.source import Source
from crmodels.models.finegray.entry import finegray
from crmodels.models.subgroups.fits import Fitter, SubgroupFits
from crmodels.models.subgroups.results import SubgroupResults
from crmodels.progress import track
from crmodels.report.wording import counts_note, is_only_event


@user_facing
def subgroups(
    formula: str,
    data: Data,
    effect: str,
    by: str | Sequence[str],
    model: Callable[..., object] = finegray,
    failcode: Label = 1,
    *,
    eval_env: Environment = None,
    **options: Any,
) -> SubgroupResults:
    """Estimate one effect within subgroups, and test whether it differs between them.

    The model is fitted to each subgroup alone, without the terms that are constant there. The test is Wald's, in one
    model that has the subgroups and their interaction with the effect. See "Subgroups" in the manual's Methods.

    Parameters
    ----------
    formula, data
        As in `finegray`. The formula has the effect, and whatever it is adjusted for.
    effect : str
        The term of interest, such as the treatment: a factor or a number, which is in no other term.
    by : str or list of str
        The columns, or expressions such as ``"age > 65"``, whose levels are the subgroups. Each is taken in turn.
    model : function
        `finegray`, `coxph`, `cause_specific`, `parametric` or `pseudo_regression`.
    failcode : label
        The cause of interest.
    eval_env : optional
        As in `finegray`.
    **options
        Further arguments of `model`, such as `cencode`, `weights` and `subset`. With ``firth=True`` the limits are the
        profile's, at 90%, 95% or 99%, and the test is of the penalised likelihood ratio.

    Returns
    -------
    SubgroupResults
        A subgroup that has no events, or no estimate, is shown as such.

    Examples
    --------
    >>> data = crm.datasets.load("mgus2")
    >>> sub = crm.subgroups("Surv(time, cause) ~ sex + age", data, effect="sex", by=["age > 70", "dxyr < 1980"])
    >>> table = sub.summary_frame()
    """
    variables = [by] if isinstance(by, str) else list(by)
    if not isinstance(formula, str) or not variables or not all(isinstance(name, str) for name in variables):
        raise InputError("subgroups takes one formula, and in by= the name of a column or a list of them.")
    if not callable(model):
        raise InputError(f"model must be a function, such as crm.finegray or crm.coxph, not {model!r}.")
    fits = SubgroupFits(Fitter(model, Source(data, eval_env), failcode, options), formula, effect)
    splits = [fits.split(name) for name in track(variables, "variable")]
    report = fits.overall._report()
    description = report.description
    cause = "" if is_only_event(report.spec.counts.causes) else f" ({report.cause})"
    counts = counts_note(report.spec.counts, f"{report.spec.n_events:,} events{cause}")
    outline = Outline(fits.design, None, {})
    strata = [f"Stratified by {' and '.join(outline.strata_labels)}."] if outline.strata_labels else []
    shared = ["Some coefficients are shared between causes."] if options.get("shared") else []
    return SubgroupResults(
        effect=fits.entry.label,
        comparisons=fits.comparisons,
        ratio=description.ratio,
        ratio_name=description.ratio_name,
        adjusted_for={entry.term: entry.label for entry in outline.entries if entry.term != fits.entry.term},
        everyone=fits.everyone(),
        splits=splits,
        notes=[counts, *strata, *shared, *description.caveats, *report.warnings(), *fits.notes],
    )
