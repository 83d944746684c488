"""Cox models for all causes together, and the absolute risks that they imply."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np

from crmodels.exceptions import check_choice, user_facing
from crmodels.formula.frame import as_frame
from crmodels.formula.matrix import as_formula
from crmodels.formula.surv import CENCODE
from crmodels.models.base.causes import JointTerms, read_causes
from crmodels.models.base.covariance import CovarianceOptions
from crmodels.models.base.results import JointResults, Results
from crmodels.models.cause_specific.sharing import join_coefficients
from crmodels.models.cox.model import CoxPH
from crmodels.models.cox.results import CoxModel, CoxResults
from crmodels.models.hazard.model import MAXITER, TOL
from crmodels.numerics.arrays import check_size
from crmodels.report.comparison import ModelColumn


@user_facing
class CauseSpecificResults(CoxResults):
    """Cox models fitted to every cause. ``res[cause]`` is that cause's own result.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        For all causes, named as ``age:cause[1]``; a coefficient that all causes share has its plain name.
    causes : list
        The causes that have events.
    llf, llnull, aic, bic : float
        Of the joint partial likelihood.
    nobs, n_events : int
        Rows, and events of any cause.
    """

    _title = "Cause-specific Cox regression"
    _method = "product"

    @property
    def causes(self) -> list[Any]:
        """The causes that have events."""
        return self.model.failcodes

    def __getitem__(self, cause: Any) -> Results:
        k = self._position(cause)
        whole, columns = self.estimates, self.model.columns[k]
        block, excerpt = np.ix_(columns, columns), sum(map(len, self.model.columns)) > self.df_model
        # Another cause's coefficient runs away for some twenty steps, long after this cause's have settled.
        spared = bool(whole.infinite.any() and whole.n_iter > 10 and np.isfinite(whole.cov[block]).all())
        estimates = replace(
            whole,
            params=whole.params[columns],
            cov=whole.cov[block],
            inverse=whole.inverse[block],
            llf=whole.by_hazard[k]["llf"],
            llnull=whole.by_hazard[k]["llnull"],
            converged=whole.converged or spared,
            infinite=whole.infinite[columns],
            baselines=[whole.baselines[k]],
            null_score=None if excerpt or whole.null_score is None else whole.null_score[columns],
            null_cov=None if excerpt or whole.null_cov is None else whole.null_cov[block],
            by_hazard=[whole.by_hazard[k]],
            replicates=None if whole.replicates is None else whole.replicates[:, columns],
            excerpt=excerpt,
        )
        return self.model.hazards[k].results(estimates)

    def _table_columns(self) -> list[ModelColumn]:
        return [column for cause in self.causes for column in self[cause]._table_columns()]

    def _notes(self) -> list[str]:
        return ["HR is the cause-specific hazard ratio.", *super()._notes()]


@user_facing
class CauseSpecific(JointTerms, CoxModel):
    """A Cox model for each cause.

    `cause_specific` builds and fits it in one call, and describes the remaining arguments.

    Parameters
    ----------
    endog, exog, status, entry, strata, offset
        As in `CoxPH`.
    ties, shared, cencode, weights, freq_weights, id, missing
        As in `cause_specific`.

    Examples
    --------
    >>> data = crm.datasets.load("mgus2")
    >>> res = crm.CauseSpecific(data.time, data[["age"]], data.cause).fit()
    """

    _results_class = CauseSpecificResults
    _function = "cause_specific"
    _wrapper_class = JointResults

    def __init__(
        self,
        endog: Any,
        exog: Any,
        status: Any,
        *,
        ties: str = "efron",
        shared: Any = None,
        cencode: Any = CENCODE,
        entry: Any = None,
        strata: Any = None,
        offset: Any = None,
        weights: Any = None,
        freq_weights: Any = None,
        id: Any = None,
        missing: str = "drop",
    ) -> None:
        formula, data = as_formula(endog, exog, status, entry, strata, offset)
        rows = {"cencode": cencode, "weights": weights, "freq_weights": freq_weights, "id": id, "missing": missing}
        self._read(formula, data, ties, shared, None, True, **rows)

    @classmethod
    def from_formula(
        cls,
        formula: str | Mapping[Any, str],
        data: Any,
        *,
        ties: str = "efron",
        shared: Any = None,
        tt: Any = None,
        cencode: Any = CENCODE,
        weights: Any = None,
        freq_weights: Any = None,
        id: Any = None,
        subset: Any = None,
        missing: str = "drop",
        groups: Any = None,
    ) -> Self:
        """Build the model from a formula, or one for each cause.

        Parameters
        ----------
        formula, data, ties, shared, tt, cencode, weights, freq_weights, id, subset, missing
            As in `cause_specific`.
        groups : str, Series or array_like, optional
            Each row's cluster, in place of a ``cluster()`` term.

        Returns
        -------
        CauseSpecific
        """
        model = object.__new__(cls)
        rows = {"weights": weights, "freq_weights": freq_weights, "id": id, "groups": groups, "subset": subset}
        model._read(formula, data, ties, shared, tt, False, cencode=cencode, missing=missing, **rows)
        return model

    def _read(self, text: Any, data: Any, ties: str, shared: Any, tt: Any, from_arrays: bool, **rows: Any) -> None:
        check_choice("ties", ties, ["efron", "breslow"])
        self._source = data = as_frame(data)
        parts = read_causes(text, data, tt, from_arrays, **rows)
        names, columns = join_coefficients(parts["failcodes"], parts["designs"], shared)
        n_rows = max(2 * len(parts["sample"].table), 8 * len(names))
        check_size(n_rows, len(names), "The causes' designs", "Pool some causes.")
        self._set(**parts, ties=ties, names=names, columns=columns)

    def _labels(self) -> tuple[list[str], str]:
        return self.names, self.designs[0].left

    @property
    def hazards(self) -> list[Any]:  # type: ignore[override]
        """Each cause's own model."""
        common = {name: getattr(self, name) for name in ("sample", "counts", "array_names", "changing", "ties")}
        return [
            CoxPH.assemble(**common, failcodes=[k], design=d) for k, d in zip(self.failcodes, self.designs, strict=True)
        ]


@user_facing
def cause_specific(
    formula: str | Mapping[Any, str],
    data: Any,
    *,
    ties: str = "efron",
    shared: Any = None,
    cencode: Any = CENCODE,
    tt: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    id: Any = None,
    subset: Any = None,
    missing: str = "drop",
    cov_type: str | None = None,
    cov_kwds: Mapping[str, Any] | None = None,
    start_params: Any = None,
    maxiter: int = MAXITER,
    tol: float = TOL,
) -> Results:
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
    cencode, tt, weights, freq_weights, id, subset, missing, cov_type, cov_kwds, start_params, maxiter, tol
        As in `coxph`.

    Returns
    -------
    CauseSpecificResults

    Examples
    --------
    >>> res = crm.cause_specific("Surv(time, cause) ~ age + sex", crm.datasets.load("mgus2"))
    >>> alike = res.wald_test("age:cause[1] = age:cause[2]")
    >>> risk = res.get_prediction({"age": 70, "sex": "F"}, [60, 120], failcode=1).summary_frame()
    """
    rows = {"weights": weights, "freq_weights": freq_weights, "id": id, "subset": subset, "missing": missing}
    groups = CovarianceOptions.read(cov_type, cov_kwds).groups
    model = CauseSpecific.from_formula(
        formula, data, ties=ties, shared=shared, tt=tt, cencode=cencode, groups=groups, **rows
    )
    return model.fit(start_params, maxiter=maxiter, tol=tol, cov_type=cov_type, cov_kwds=cov_kwds)
