"""Our hazard models, as scikit-learn's estimators."""

from abc import ABC, abstractmethod
from collections.abc import Collection
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from crmodels.aliases import Label, Seed, Times
from crmodels.exceptions import InputError, check_number, user_facing
from crmodels.formula.surv import select_causes
from crmodels.models.cause_specific.model import CauseSpecific
from crmodels.models.finegray.model import FineGray
from crmodels.models.hazard.model import HazardModel
from crmodels.models.hazard.penalized.penalty import Alpha
from crmodels.numerics.arrays import Floats, check_size
from crmodels.sklearn.target import censoring_label, read_target, score_risks


@user_facing
class RiskEstimator(BaseEstimator, ABC):
    """What the estimators share. `FineGrayEstimator` describes the parameters."""

    def __init__(
        self,
        alpha: Alpha | None = 0.0,
        L1_wt: float = 1.0,
        *,
        unpenalized: str | Collection[str] | None = None,
        cv: int = 10,
        rng: Seed = 0,
        failcode: Label = 1,
        cencode: Label = 0,
        ties: str | None = None,
        horizon: float | None = None,
    ) -> None:
        self.alpha = alpha
        self.L1_wt = L1_wt
        self.unpenalized = unpenalized
        self.cv = cv
        self.rng = rng
        self.failcode = failcode
        self.cencode = cencode
        self.ties = ties
        self.horizon = horizon

    @abstractmethod
    def _model(self, outcome: pd.DataFrame, exog: pd.DataFrame, **options: Any) -> HazardModel[Any, Any]:
        """The model to fit."""

    def fit(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> Self:
        """Fit the model.

        Parameters
        ----------
        X : (n, p) array_like
            Numbers, with none missing.
        y : table or structured array
            A time and a cause for each row. They are told apart by their types and names. Failing that, a table has the
            time first, and a structured array the cause, as in scikit-survival.
        sample_weight : (n,) array_like, optional
            Sampling weights.

        Returns
        -------
        self
        """
        exog = self._exog(X, reset=True)
        options = {} if self.ties is None else {"ties": self.ties}
        weights = None if sample_weight is None else np.asarray(sample_weight)
        cencode = censoring_label(self.cencode)
        model = self._model(
            read_target(y, len(exog)), exog, cencode=cencode, weights=weights, missing="raise", **options
        )
        self.horizon_ = self._horizon(model)
        if np.ndim(self.alpha) == 0 and self.alpha == 0:  # type: ignore[arg-type]
            self.result_: Any = model.fit()
        else:
            self.result_ = model.fit_regularized(self.alpha, self.L1_wt, self.unpenalized, self.cv, rng=self.rng)
        self.coef_ = self._coefficients(self.result_.params.to_numpy())
        return self

    def predict(self, X: Any, times: Times | None = None) -> Floats:
        """The cumulative incidence of the cause of interest.

        Parameters
        ----------
        X : (n, p) array_like
            As in `fit`.
        times : float or array_like, optional
            By default, `horizon_`. After the end of follow-up the risks are NaN.

        Returns
        -------
        ndarray
            A risk for each row; or for a list of times, rows by times.
        """
        check_is_fitted(self)
        times = self.horizon_ if times is None else times
        risks = self.result_.predict(self._exog(X, reset=False), times, failcode=self.failcode).to_numpy(copy=True)
        return risks if np.ndim(times) else risks[:, 0]  # type: ignore[arg-type]

    def score(self, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """The AUC at `horizon_`. For other scores see `auc_scorer` and `brier_scorer`.

        Parameters
        ----------
        X, y, sample_weight
            As in `fit`.

        Returns
        -------
        float
        """
        scores = score_risks(self.predict(X), y, self.horizon_, self.failcode, self.cencode, sample_weight)
        return float(scores.auc.estimate.iloc[-1])

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.target_tags.required = True
        tags.input_tags.sparse = True
        return tags

    def _exog(self, X: Any, reset: bool) -> pd.DataFrame:
        """A table of numbers. Without names of their own its columns are x0, x1, ..., as in scikit-learn."""
        values = validate_data(self, X, reset=reset, accept_sparse=True)
        if not isinstance(values, np.ndarray):  # it is sparse, as from a OneHotEncoder
            check_size(values.shape[0], values.shape[1], "X, once it is dense,", "Pass fewer columns.")
            values = values.toarray()
        names = getattr(self, "feature_names_in_", [f"x{k}" for k in range(values.shape[1])])
        return pd.DataFrame(values.astype(float, copy=False), columns=names, copy=False)

    def _horizon(self, model: HazardModel[Any, Any]) -> float:
        outcome = model.spec.rows.outcome
        times = outcome.time[outcome.failed(select_causes(self.failcode, outcome.causes))]
        if not times.size:
            raise InputError(f"There is no event of cause {self.failcode!r} in these rows.")
        return float(np.median(times)) if self.horizon is None else check_number("horizon", self.horizon, least=0)

    def _coefficients(self, params: Floats) -> Floats:
        return params.copy()


class FineGrayEstimator(RiskEstimator):
    """Fine and Gray's model, with or without a penalty, as an estimator of scikit-learn.

    Parameters
    ----------
    alpha : float or {"min", "1se"}
        The penalty: 0 for none, or as in `FineGray.fit_regularized`.
    L1_wt, unpenalized, cv, rng
        As there. `unpenalized` names columns of X, which are x0, x1, ... if it has no names.
    failcode : label or list
        The cause whose risk is predicted.
    cencode : label or None
        The label that means censored.
    ties : {"breslow", "efron"}, optional
        By default, the model's own default.
    horizon : float, optional
        The time of `predict` and `score`; by default, the median time of the cause's events in the training rows.

    Attributes
    ----------
    coef_ : (p,) ndarray
        The coefficients.
    horizon_ : float
        The horizon in use.
    result_ : FineGrayResults or PenalizedResults
        The fit, with its summary.

    Examples
    --------
    >>> from crmodels.sklearn import FineGrayEstimator
    >>> data = crm.datasets.load("mgus2").dropna()
    >>> X, y = data[["age", "hgb", "mspike"]], data[["time", "cause"]]
    >>> risks = FineGrayEstimator(alpha=0.01, horizon=120).fit(X, y).predict(X)
    """

    def _model(self, outcome: pd.DataFrame, exog: pd.DataFrame, **options: Any) -> FineGray:
        return FineGray(outcome.time, exog, outcome.cause, self.failcode, **options)


class CauseSpecificEstimator(RiskEstimator):
    """A Cox model for each cause, with or without a penalty, as an estimator of scikit-learn.

    Parameters
    ----------
    alpha, L1_wt, unpenalized, cv, rng, failcode, cencode, ties, horizon
        As in `FineGrayEstimator`.

    Attributes
    ----------
    coef_ : (causes, p) ndarray
        The coefficients, with a row for each cause of ``result_.model.failcodes``.
    horizon_ : float
        The horizon in use.
    result_ : CauseSpecificResults or PenalizedResults
        The fit, with its summary.
    """

    def _model(self, outcome: pd.DataFrame, exog: pd.DataFrame, **options: Any) -> CauseSpecific:
        return CauseSpecific(outcome.time, exog, outcome.cause, **options)

    def _coefficients(self, params: Floats) -> Floats:
        return np.array([params[equation.columns] for equation in self.result_.model.spec.equations])
