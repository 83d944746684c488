"""The entry to Cox models of every cause: `cause_specific`."""

from crmodels.aliases import Data, Environment, Label, PerRow, TimeFunctions
from crmodels.exceptions import user_facing
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE
from crmodels.models.base.causes import Formulas
from crmodels.models.base.convergence import MAXITER, TOL
from crmodels.models.base.covariance import CovKeywords, take_groups
from crmodels.models.cause_specific.model import CauseSpecific
from crmodels.models.cause_specific.results import CauseSpecificResults
from crmodels.models.cause_specific.sharing import Shared
from crmodels.models.hazard.model import Params


@user_facing
def cause_specific(
    formula: Formulas,
    data: Data,
    *,
    ties: str = "efron",
    shared: Shared | None = None,
    firth: bool = False,
    cencode: Label = CENCODE,
    tt: TimeFunctions | None = None,
    weights: PerRow | None = None,
    freq_weights: PerRow | None = None,
    id: PerRow | None = None,
    subset: PerRow | None = None,
    missing: str = "drop",
    cov_type: str | None = None,
    cov_kwds: CovKeywords | None = None,
    start_params: Params | None = None,
    maxiter: int = MAXITER,
    tol: float = TOL,
    eval_env: Environment = None,
) -> CauseSpecificResults:
    """Fit a Cox model to every cause, with a joint covariance and predictions of absolute risk.

    Parameters
    ----------
    formula : str or dict
        As in `coxph`; or ``{cause: formula}``, with one left side. All causes use the same rows.
    data : DataFrame or dict
        The columns that the formulas name. They are never changed.
    ties : {"efron", "breslow"}
        The approximation for tied events.
    shared : str, list or dict, optional
        Terms or coefficients that are the same for all the causes that have them; or ``{term: causes}``.
    firth : bool
        Apply Firth's correction, as in `coxph`.
    cencode, tt, weights, freq_weights, id, subset, missing, cov_type, cov_kwds, start_params, maxiter, tol
        As in `coxph`.
    eval_env : optional
        As in `finegray`.

    Returns
    -------
    CauseSpecificResults

    Examples
    --------
    >>> res = crm.cause_specific("Surv(time, cause) ~ age + sex", crm.datasets.load("mgus2"))
    >>> alike = res.wald_test("age:cause[1] = age:cause[2]")
    >>> risk = res.get_prediction({"age": 70, "sex": "F"}, [60, 120], failcode=1).summary_frame()
    """
    groups, cov_kwds = take_groups(cov_type, cov_kwds)
    rows = RowOptions(
        cencode=cencode,
        weights=weights,
        freq_weights=freq_weights,
        id=id,
        subset=subset,
        missing=missing,
        groups=groups,
    )
    model = CauseSpecific.read(formula, Source(data, eval_env), rows, ties, shared, tt)
    return model.fit(start_params, firth=firth, maxiter=maxiter, tol=tol, cov_type=cov_type, cov_kwds=cov_kwds)
