"""The entry to regression on pseudo-values: `pseudo_regression`."""

import numpy as np

from crmodels.aliases import Data, Environment, Label, PerRow, TimeFunctions, Times
from crmodels.exceptions import InputError, check_choice, user_facing
from crmodels.formula.design import Design
from crmodels.formula.sample import read_sample
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE
from crmodels.formula.syntax import read_formula
from crmodels.models.base.covariance import CovKeywords, take_groups
from crmodels.models.base.specification import Specification
from crmodels.models.pseudo.model import LINKS, MAXITER, TOL, PseudoRegression, PseudoSettings
from crmodels.models.pseudo.results import PseudoResults
from crmodels.models.pseudo.values import pseudo_causes
from crmodels.numerics.arrays import check_size, check_square
from crmodels.report.arguments import read_times


@user_facing
def pseudo_regression(
    formula: str,
    data: Data,
    times: Times,
    failcode: Label = 1,
    *,
    link: str | None = None,
    which: str = "cif",
    cencode: Label = CENCODE,
    tt: TimeFunctions | None = None,
    cengroup: PerRow | None = None,
    freq_weights: PerRow | None = None,
    subset: PerRow | None = None,
    missing: str = "drop",
    cov_type: str = "robust",
    cov_kwds: CovKeywords | None = None,
    maxiter: int = MAXITER,
    tol: float = TOL,
    eval_env: Environment = None,
) -> PseudoResults:
    """Regress an incidence, a survival probability or the time lost on covariates, through its pseudo-values.

    The model is link(θ(t | x)) = an intercept for each time + x'β. It is fitted by estimating equations with a constant
    variance and independence between the times, as by R's ``geepack::geese``.

    Parameters
    ----------
    formula : str
        ``"Surv(time, cause) ~ terms"``, with ``cluster()`` and ``offset()``. ``tt()`` lets an effect differ between
        the times: ``tt(x, C(t))`` frees it at each.
    data : DataFrame or dict
        The columns that the formula names. They are never changed.
    times : float or array_like
        One time, or several that share β.
    failcode : label or list
        The cause of interest, or causes to pool.
    link : {"cloglog", "logit", "log", "identity"}, optional
        exp(β) is then a subdistribution hazard ratio, an odds ratio or a risk ratio; or β is a difference. The default
        is "cloglog", which for survival means log(−log S). Time lost takes "identity", its default, or "log".
    which : {"cif", "survival", "time_lost"}
        θ, as in `pseudo_values`.
    cengroup : str, Series or array_like, optional
        Groups within which the pseudo-values are computed, if censoring differs between them.
    cencode, tt, freq_weights, subset, missing
        As in `finegray`.
    cov_type : {"robust", "cluster"}
        The sandwich over subjects, or over clusters.
    cov_kwds : dict, optional
        ``groups`` and ``use_correction``, as in `finegray`.
    maxiter, tol
        The most steps to take, and the change at which to stop.
    eval_env : optional
        As in `finegray`.

    Returns
    -------
    PseudoResults

    Examples
    --------
    >>> res = crm.pseudo_regression("Surv(time, cause) ~ age + sex", crm.datasets.load("mgus2"), times=[60, 120])
    >>> risk = res.predict({"age": 70, "sex": ["F", "M"]})
    """
    source = Source(data, eval_env)
    settings = _read_settings(times, which, link)
    parsed = read_formula(formula, source)
    if parsed.strata:
        raise InputError(
            "There is no baseline to stratify. For an intercept by group write C(g) in place of strata(g); "
            "with several times, C(g) + tt(C(g), C(t))."
        )
    groups, cov_kwds = take_groups(cov_type, cov_kwds)
    rows = RowOptions(
        cencode=cencode, freq_weights=freq_weights, subset=subset, missing=missing, groups=groups, cengroup=cengroup
    )
    sample = read_sample([parsed], source, rows)
    failcodes = pseudo_causes(sample, failcode, which)
    design = Design.learn(parsed, sample.table, settings.times, tt)
    width = 2 * settings.times.size + len(design.columns)
    check_size(len(sample.table), width, "The pseudo-values", "Pass fewer times=.")
    check_square(len(design.columns))

    model = PseudoRegression(Specification.single(sample, failcodes, design, settings.intercepts), settings, source)
    return model.fit(maxiter=maxiter, tol=tol, cov_type=cov_type, cov_kwds=cov_kwds)


def _read_settings(times: Times, which: str, link: str | None) -> PseudoSettings:
    distinct = np.unique(read_times(times))
    if not distinct.size:
        raise InputError("times needs at least one time.")
    allowed = ["identity", "log"] if which == "time_lost" else list(LINKS)
    link = link or allowed[0]
    check_choice("link", link, allowed)
    return PseudoSettings(distinct, which, link)
