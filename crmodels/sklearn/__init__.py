"""Estimators and scorers for scikit-learn's ``Pipeline``, ``GridSearchCV`` and ``cross_val_score``.

They need scikit-learn, the `sklearn` extra, so ``import crmodels`` does not import this module.
"""

try:
    from sklearn.utils.validation import validate_data  # noqa: F401
except ImportError:
    raise ImportError("crmodels.sklearn needs scikit-learn 1.6 or later: pip install -U scikit-learn") from None

from crmodels.sklearn.regressors import CauseSpecificEstimator, FineGrayEstimator
from crmodels.sklearn.scorers import auc_scorer, brier_scorer

__all__ = ["CauseSpecificEstimator", "FineGrayEstimator", "auc_scorer", "brier_scorer"]
