"""The entry to Cox's model: `coxph`."""

from crmodels.aliases import Data, Environment, Label, PerRow, TimeFunctions
from crmodels.exceptions import user_facing
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE
from crmodels.models.base.convergence import MAXITER, TOL
from crmodels.models.base.covariance import CovKeywords, take_groups
from crmodels.models.cox.model import CoxPH
from crmodels.models.cox.results import CoxPHResults
from crmodels.models.hazard.model import Params


@user_facing
def coxph(
    formula: str,
    data: Data,
    failcode: Label = 1,
    *,
    ties: str = "efron",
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
) -> CoxPHResults:
    """Fit Cox's regression for one cause-specific hazard, or for ordinary survival data.

    The hazard is λ₀(t) exp(x(t)'β), and other causes end follow-up. Conventions follow R's ``survival::coxph``.

    Parameters
    ----------
    formula : str
        ``"Surv(time, cause) ~ terms"`` or ``"Surv(start, stop, cause) ~ terms"``, in patsy's language with ``tt()``,
        ``strata()``, ``cluster()`` and ``offset()``. It is run as Python code.
    data : DataFrame or dict
        The columns that the formula names. They are never changed.
    failcode : label or list
        The cause of interest, or causes to pool.
    ties : {"efron", "breslow"}
        The approximation for tied events. SAS and Stata default to Breslow's.
    firth : bool
        Apply Firth's correction, whose estimates are finite under separation and less biased when events are few.
        Limits and p-values then come from the profile of the penalised likelihood.
    cencode, tt, weights, freq_weights, id, subset, missing
        As in `finegray`.
    cov_type : {"nonrobust", "robust", "cluster", "bootstrap"}, optional
        By default the inverse information; with sampling weights, clusters or recurrent events, the sandwich.
    cov_kwds, start_params, maxiter, tol
        See `CoxPH.fit`.
    eval_env : optional
        As in `finegray`.

    Returns
    -------
    CoxPHResults

    Warns
    -----
    SeparationWarning, ConvergenceWarning
        If a coefficient is infinite, or the maximum was not reached.

    Examples
    --------
    >>> res = crm.coxph("Surv(time, cause) ~ age + strata(sex)", crm.datasets.load("mgus2"), failcode=2)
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
    model = CoxPH.read(formula, Source(data, eval_env), rows, failcode, ties, tt)
    return model.fit(start_params, firth=firth, maxiter=maxiter, tol=tol, cov_type=cov_type, cov_kwds=cov_kwds)
