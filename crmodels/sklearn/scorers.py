"""The Brier score and the AUC, for scikit-learn's ``scoring=``."""

from dataclasses import dataclass
from typing import Any

from numpy.typing import ArrayLike
from sklearn.pipeline import Pipeline

from crmodels.aliases import Times
from crmodels.exceptions import InputError, user_facing
from crmodels.numerics.arrays import Floats
from crmodels.report.arguments import read_times
from crmodels.sklearn.regressors import RiskEstimator
from crmodels.sklearn.target import score_risks


@dataclass(frozen=True)
class Scorer:
    """The mean of a `metric` over some `times`, with the `sign` that makes greater better."""

    metric: str
    times: Floats
    sign: int

    def __call__(self, estimator: Any, X: Any, y: Any, sample_weight: ArrayLike | None = None) -> float:
        """The score of a fitted estimator on these rows."""
        own, X = _unwrap(estimator, X)
        scores = score_risks(own.predict(X, self.times), y, self.times, own.failcode, own.cencode, sample_weight)
        table = getattr(scores, self.metric)
        return self.sign * float(table.estimate[table.model == scores.models[0]].mean(skipna=False))

    def _accept_sample_weight(self) -> bool:
        """A search with several scorers asks each of them this."""
        return True


@user_facing
def brier_scorer(times: Times) -> Scorer:
    """A scorer of minus the Brier score, so that greater is better.

    Parameters
    ----------
    times : float or array_like
        The horizon; or several, over which the score is averaged. The cause is the estimator's `failcode`.

    Returns
    -------
    callable
        For ``scoring=``. The censoring weights come from the rows that are scored.
    """
    return Scorer("brier", read_times(times), sign=-1)


@user_facing
def auc_scorer(times: Times) -> Scorer:
    """A scorer of the AUC.

    Parameters
    ----------
    times : float or array_like
        As in `brier_scorer`.

    Returns
    -------
    callable
        For ``scoring=``.
    """
    return Scorer("auc", read_times(times), sign=1)


def _unwrap(estimator: Any, X: Any) -> tuple[RiskEstimator, Any]:
    """Our estimator, from inside any pipelines and searches, and X as it reaches that."""
    if isinstance(estimator, RiskEstimator):
        return estimator, X
    if isinstance(estimator, Pipeline):
        return _unwrap(estimator[-1], estimator[:-1].transform(X) if len(estimator) > 1 else X)
    if hasattr(estimator, "best_estimator_"):
        return _unwrap(estimator.best_estimator_, X)
    raise InputError(
        f"This scorer is for FineGrayEstimator and CauseSpecificEstimator, not {type(estimator).__name__}. "
        "Pass any other model's risks to crmodels.evaluate."
    )
