"""Competing-risks analysis in statsmodels' manner.

Use it as ``import crmodels as crm``. The names below are the public interface; the rest may move.
"""

from typing import Any

from crmodels import datasets, planning, saving, simulate
from crmodels.curves.entry import cuminc
from crmodels.curves.group_tests import gray_test, logrank_test, pepe_mori_test
from crmodels.evaluation.entry import evaluate
from crmodels.exceptions import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    SeparationWarning,
    SmallSampleWarning,
    TiesWarning,
)
from crmodels.models.additive.entry import aalen_additive
from crmodels.models.both_hazards import compare_hazards
from crmodels.models.cause_specific.model import CauseSpecific, cause_specific
from crmodels.models.cox.model import CoxPH, coxph
from crmodels.models.finegray.expansion import finegray_data
from crmodels.models.finegray.model import FineGray, finegray
from crmodels.models.multistate.entry import multistate
from crmodels.models.parametric.model import parametric
from crmodels.models.pseudo.model import pseudo_regression
from crmodels.models.pseudo.values import pseudo_values
from crmodels.report.comparison import compare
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
