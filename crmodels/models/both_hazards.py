"""The cause-specific and the subdistribution ratios of every cause, in one table."""

import inspect
from dataclasses import replace
from typing import Any

from crmodels.aliases import Data, Environment, Label, PerRow, TimeFunctions
from crmodels.exceptions import InputError, listing, user_facing
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE
from crmodels.models.cause_specific.model import CauseSpecific
from crmodels.models.finegray.model import FineGray
from crmodels.report.comparison import Comparison, ModelColumn, compare


@user_facing
def compare_hazards(
    formula: str,
    data: Data,
    *,
    ties: str = "efron",
    firth: bool = False,
    cencode: Label = CENCODE,
    tt: TimeFunctions | None = None,
    cengroup: PerRow | None = None,
    weights: PerRow | None = None,
    freq_weights: PerRow | None = None,
    id: PerRow | None = None,
    subset: PerRow | None = None,
    missing: str = "drop",
    eval_env: Environment = None,
    **table: Any,
) -> Comparison:
    """Fit a Cox model and a Fine-Gray model to every cause, and put them side by side.

    Parameters
    ----------
    formula, data, ties, firth, cencode, tt, weights, freq_weights, id, subset, missing
        As in `cause_specific`. Each model has its default covariance.
    cengroup : str, Series or array_like, optional
        As in `finegray`.
    **table
        The options of `compare`.
    eval_env : optional
        As in `finegray`.

    Returns
    -------
    Comparison

    Examples
    --------
    >>> table = crm.compare_hazards("Surv(time, cause) ~ age + sex", crm.datasets.load("mgus2"), stars=False)
    """
    if not isinstance(formula, str):
        raise InputError("compare_hazards takes one formula for all causes. For several, fit them and call compare.")
    if unknown := table.keys() - inspect.signature(compare).parameters.keys():
        raise InputError(
            f"compare_hazards has no option {listing(unknown)}. For more control fit the models, and call compare."
        )
    rows = RowOptions(
        cencode=cencode,
        weights=weights,
        freq_weights=freq_weights,
        id=id,
        subset=subset,
        missing=missing,
        cengroup=cengroup,
    )
    model = CauseSpecific.read(formula, Source(data, eval_env), rows, ties, None, tt)
    rates = model.fit(firth=firth)
    columns: list[ModelColumn] = []
    for k, cause in enumerate(rates.causes):
        risk = FineGray.from_specification(model.spec.part(k), "breslow").fit(firth=firth)
        columns += rates[cause]._table_columns() + risk._table_columns()
    return Comparison([replace(column, heading=(column.cause, "")) for column in columns], **table)
