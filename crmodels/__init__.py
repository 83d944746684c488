"""Competing-risks analysis in statsmodels' manner.

Use it as ``import crmodels as crm``. The names below are the public interface; the rest may move.
"""

from crmodels import datasets, planning, simulate
from crmodels.curves.entry import cuminc
from crmodels.curves.group_tests import gray_test, logrank_test, pepe_mori_test
from crmodels.curves.results import CumIncResults
from crmodels.evaluation.entry import evaluate
from crmodels.evaluation.results import Evaluation
from crmodels.exceptions import (
    ConvergenceWarning,
    DataWarning,
    InputError,
    SeparationWarning,
    SmallSampleWarning,
    TiesWarning,
)
from crmodels.models.additive.entry import aalen_additive
from crmodels.models.additive.results import AdditiveResults
from crmodels.models.both_hazards import compare_hazards
from crmodels.models.cause_specific.entry import cause_specific
from crmodels.models.cause_specific.model import CauseSpecific
from crmodels.models.cause_specific.results import CauseSpecificResults
from crmodels.models.cox.entry import coxph
from crmodels.models.cox.model import CoxPH
from crmodels.models.cox.results import CoxPHResults
from crmodels.models.effects.entry import treatment_effect
from crmodels.models.effects.results import TreatmentEffect
from crmodels.models.finegray.entry import finegray
from crmodels.models.finegray.expansion import finegray_data
from crmodels.models.finegray.model import FineGray
from crmodels.models.finegray.results import FineGrayResults
from crmodels.models.hazard.penalized.results import PenalizedResults
from crmodels.models.multistate.entry import multistate
from crmodels.models.multistate.results import MultiStateResults
from crmodels.models.parametric.entry import parametric
from crmodels.models.parametric.results import ParametricResults
from crmodels.models.pooled.entry import pool
from crmodels.models.pooled.results import PooledResults
from crmodels.models.pseudo.entry import pseudo_regression
from crmodels.models.pseudo.results import PseudoResults
from crmodels.models.pseudo.values import pseudo_values
from crmodels.models.subgroups.entry import subgroups
from crmodels.models.subgroups.results import SubgroupResults
from crmodels.prediction.results import PredictionResults
from crmodels.prediction.standardize import StandardizedResults
from crmodels.report.comparison import Comparison, compare
from crmodels.report.paper import PaperTable
from crmodels.report.regression_table import RegressionTable
from crmodels.report.summary import Summary
from crmodels.saving import files as _files
from crmodels.saving.files import load

__version__ = "0.1.0"
__all__ = [
    "AdditiveResults",
    "CauseSpecific",
    "CauseSpecificResults",
    "Comparison",
    "ConvergenceWarning",
    "CoxPH",
    "CoxPHResults",
    "CumIncResults",
    "DataWarning",
    "Evaluation",
    "FineGray",
    "FineGrayResults",
    "InputError",
    "MultiStateResults",
    "PaperTable",
    "ParametricResults",
    "PenalizedResults",
    "PooledResults",
    "PredictionResults",
    "PseudoResults",
    "RegressionTable",
    "SeparationWarning",
    "SmallSampleWarning",
    "StandardizedResults",
    "SubgroupResults",
    "Summary",
    "TiesWarning",
    "TreatmentEffect",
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
    "pool",
    "pseudo_regression",
    "pseudo_values",
    "simulate",
    "subgroups",
    "treatment_effect",
]


def _restore(state: _files.State) -> object:
    """Every saved file calls this by name, so it must stay here."""
    return _files.restore(state)


_files.register(_restore)
