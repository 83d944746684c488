"""Competing-risks analysis in statsmodels' manner.

Use it as ``import crmodels as crm``. The names below are the public interface; the rest may move.
"""

from typing import Any

from crmodels import datasets, saving
from crmodels.exceptions import ConvergenceWarning, DataWarning, InputError, SeparationWarning
from crmodels.nonparametric.comparisons import gray_test, logrank_test, pepe_mori_test
from crmodels.nonparametric.cuminc import cuminc
from crmodels.regression.both_hazards import compare_hazards
from crmodels.regression.cause_specific import CauseSpecific, cause_specific
from crmodels.regression.coxph import CoxPH, coxph
from crmodels.regression.finegray import FineGray, finegray
from crmodels.regression.finegray_data import finegray_data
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
    "cause_specific",
    "compare",
    "compare_hazards",
    "coxph",
    "cuminc",
    "datasets",
    "finegray",
    "finegray_data",
    "gray_test",
    "load",
    "logrank_test",
    "pepe_mori_test",
]


def _restore(state: dict[str, Any]) -> Any:
    """Every saved file calls this by name, so it must stay here."""
    return saving.restore(state)


saving.register(_restore)
