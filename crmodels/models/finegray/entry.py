"""The entry to Fine and Gray's model: `finegray`."""

from crmodels.aliases import Data, Environment, Label, PerRow, TimeFunctions
from crmodels.exceptions import user_facing
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE
from crmodels.models.base.convergence import MAXITER, TOL
from crmodels.models.base.covariance import CovKeywords, take_groups
from crmodels.models.finegray.model import FineGray
from crmodels.models.finegray.results import FineGrayResults
from crmodels.models.hazard.model import Params


@user_facing
def finegray(
    formula: str,
    data: Data,
    failcode: Label = 1,
    *,
    ties: str = "breslow",
    firth: bool = False,
    cencode: Label = CENCODE,
    tt: TimeFunctions | None = None,
    cengroup: PerRow | None = None,
    cenmodel: str | None = None,
    centime: PerRow | None = None,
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
) -> FineGrayResults:
    """Fit Fine and Gray's regression for the cumulative incidence of one cause.

    The model is F(t | x) = 1 − exp(−∫ exp(x(s)'β) dΛ₀(s)). Conventions follow R's ``cmprsk::crr``.

    Parameters
    ----------
    formula : str
        ``"Surv(time, cause) ~ terms"`` or ``"Surv(entry, exit, cause) ~ terms"``, in patsy's language with
        ``tt()``, ``strata()``, ``cluster()`` and ``offset()``. It is run as Python code.
    data : DataFrame or dict
        The columns that the formula names. They are never changed.
    failcode : label or list
        The cause of interest, or causes to pool. The others compete.
    ties : {"breslow", "efron"}
        "breslow" gives the numbers of ``crr``, Stata and SAS, but is biased when times are coarse. "efron" is not: it
        takes tied events in turns and censors after the events at a time, as R's ``survival::finegray`` does.
    firth : bool
        Apply Firth's correction, whose estimates are finite under separation and less biased when events are few.
        Limits and p-values then come from the profile of the penalised likelihood.
    cencode : label or None
        The label that means censored; None if no one is.
    tt : callable or list, optional
        A vectorised ``f(x, t)`` for the terms ``tt(x)``, which are x × t without it; or one for each term.
    cengroup : str, Series or array_like, optional
        Groups that each have their own curves of censoring and entry.
    cenmodel : str, optional
        The right side of a Cox model for censoring, such as ``"age + C(site)"``.
    centime : str, Series or array_like, optional
        When each subject's follow-up would have ended, if that is known for everyone.
    weights, freq_weights : str, Series or array_like, optional
        Sampling or propensity weights; and the number of subjects that each row stands for.
    id : str, Series or array_like, optional
        The subject of each start-stop row.
    subset : str, Series or array_like, optional
        True for the rows to use.
    missing : {"drop", "raise"}
        What to do about rows that have a missing value in anything used.
    cov_type : {"robust", "nonrobust", "cluster", "bootstrap"}, optional
        The default, "robust", is Fine and Gray's sandwich, which allows for the estimated censoring curve. With
        `firth`, and no sampling weights, clusters or delayed entry, it is "nonrobust": the inverse information.
    cov_kwds : dict, optional
        ``{"groups": ...}`` for clusters; ``{"use_correction": True}`` for Stata's factor n/(n − 1);
        ``n_boot``, ``seed`` and ``n_jobs`` for the bootstrap.
    start_params, maxiter, tol
        Control Newton's method; see `FineGray.fit`.
    eval_env : int, dict or patsy.EvalEnvironment, optional
        Where the formula finds names that are not columns, as in statsmodels: by default or with 0 where you call,
        with 1 where your own function was called, and with -1 nowhere.

    Returns
    -------
    FineGrayResults

    Warns
    -----
    SeparationWarning, ConvergenceWarning
        If a coefficient is infinite, or the maximum was not reached.
    TiesWarning
        If times are so coarse that ``ties="efron"`` would give another answer.

    References
    ----------
    Fine JP, Gray RJ (1999). A proportional hazards model for the subdistribution of a competing risk.
    Journal of the American Statistical Association 94, 496-509.

    Examples
    --------
    >>> data = crm.datasets.load("mgus2")
    >>> res = crm.finegray("Surv(time, cause) ~ age + C(sex)", data, failcode=1)
    >>> risk = res.predict({"age": [60, 80], "sex": "F"}, times=[60, 120])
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
        cengroup=cengroup,
        centime=centime,
    )
    model = FineGray.read(formula, Source(data, eval_env), rows, failcode, ties, tt, cenmodel)
    return model.fit(start_params, firth=firth, maxiter=maxiter, tol=tol, cov_type=cov_type, cov_kwds=cov_kwds)
