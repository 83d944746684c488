"""Competing-risks analysis in statsmodels' manner.

Use it as ``import crmodels as crm``. The names below are the public interface; the rest may move.
"""

from typing import Any

from crmodels import datasets, planning, saving, simulate
from crmodels.evaluation.evaluate import evaluate
from crmodels.exceptions import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    SeparationWarning,
    SmallSampleWarning,
    TiesWarning,
)
from crmodels.nonparametric.comparisons import gray_test, logrank_test, pepe_mori_test
from crmodels.nonparametric.cuminc import cuminc
from crmodels.nonparametric.multistate import multistate
from crmodels.nonparametric.pseudo import pseudo_values
from crmodels.regression.additive import aalen_additive
from crmodels.regression.both_hazards import compare_hazards
from crmodels.regression.cause_specific import CauseSpecific, cause_specific
from crmodels.regression.coxph import CoxPH, coxph
from crmodels.regression.finegray import FineGray, finegray
from crmodels.regression.finegray_data import finegray_data
from crmodels.regression.parametric import parametric
from crmodels.regression.pseudo import pseudo_regression
from crmodels.results.comparison import compare
from crmodels.saving import load

__version__ = "0.1.0"
__all__ = [
    "CauseSpecific",
    "ConvergenceWarning",
    "CoxPH",
    "DataWarning",
    "FineGray",
    "InputError",
    "SeparationWarning",
    "SmallSampleWarning",
    "TiesWarning",
    "aalen_additive",
    "cause_specific",
    "compare",
    "compare_hazards",
    "coxph",
    "cuminc",
    "datasets",
    "evaluate",
    "finegray",
    "finegray_data",
    "gray_test",
    "load",
    "logrank_test",
    "multistate",
    "parametric",
    "pepe_mori_test",
    "planning",
    "pseudo_regression",
    "pseudo_values",
    "simulate",
]


def _restore(state: dict[str, Any]) -> Any:
    """Every saved file calls this by name, so it must stay here."""
    return saving.restore(state)


saving.register(_restore)
