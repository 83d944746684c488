"""The cause-specific and the subdistribution ratios of every cause, in one table."""

import inspect
from dataclasses import replace
from typing import Any

from crmodels.exceptions import InputError, listing, user_facing
from crmodels.formula.surv import CENCODE
from crmodels.models.cause_specific.model import cause_specific
from crmodels.models.finegray.model import finegray
from crmodels.report.comparison import Comparison, compare


@user_facing
def compare_hazards(
    formula: str,
    data: Any,
    *,
    ties: str = "efron",
    cencode: Any = CENCODE,
    tt: Any = None,
    cengroup: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    id: Any = None,
    subset: Any = None,
    missing: str = "drop",
    **table: Any,
) -> Comparison:
    """Fit a Cox model and a Fine-Gray model to every cause, and put them side by side.

    Parameters
    ----------
    formula, data, ties, cencode, tt, weights, freq_weights, id, subset, missing
        As in `cause_specific`. Each model has its default covariance.
    cengroup : str, Series or array_like, optional
        As in `finegray`.
    **table
        The options of `compare`.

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
    rows = {"weights": weights, "freq_weights": freq_weights, "id": id, "subset": subset, "missing": missing}
    rates, columns = cause_specific(formula, data, ties=ties, cencode=cencode, tt=tt, **rows), []
    for cause in rates.causes:
        risk = finegray(formula, data, [cause], cencode=cencode, tt=tt, cengroup=cengroup, **rows)
        if risk.nobs != rates.nobs:
            raise InputError("cengroup has missing values, so the two kinds of model would use different rows.")
        columns += [*rates[cause]._table_columns(), *risk._table_columns()]
    return Comparison([replace(column, heading=(column.cause, "")) for column in columns], **table)
