"""The saved format: a tag and the fields of each class. To change either, raise `VERSION` and add an upgrade."""

from typing import Any

from crmodels.curves.cohort import Cohort
from crmodels.curves.results import CumIncResults
from crmodels.evaluation.optimism import Optimism
from crmodels.evaluation.results import Evaluation
from crmodels.followup.outcome import Outcome
from crmodels.formula.coding import Column, Part
from crmodels.formula.design import Design
from crmodels.formula.expression import Expression
from crmodels.formula.groups import Groups
from crmodels.formula.sample import Counts, Sample
from crmodels.formula.timefunction import TimeExpression, UserFunction
from crmodels.formula.variable import Table, Variable
from crmodels.models.additive.results import AdditiveResults
from crmodels.models.base.covariance import Covariance
from crmodels.models.base.estimates import EquationFit, Estimates, Firth, NullScore
from crmodels.models.base.model import RegressionModel
from crmodels.models.base.results import RegressionResults
from crmodels.models.base.specification import Equation, Specification
from crmodels.models.cause_specific.model import CauseSpecific
from crmodels.models.cause_specific.results import CauseSpecificResults
from crmodels.models.cox.model import CoxPH
from crmodels.models.cox.results import CoxPHResults
from crmodels.models.effects.balance import Weighting
from crmodels.models.effects.effect_summary import Analysis
from crmodels.models.effects.results import TreatmentEffect
from crmodels.models.finegray.model import FineGray, FineGraySettings
from crmodels.models.finegray.results import FineGrayResults
from crmodels.models.hazard.model import HazardSettings
from crmodels.models.hazard.penalized.fitting import Solution
from crmodels.models.hazard.penalized.path import Path
from crmodels.models.hazard.penalized.penalty import Penalty
from crmodels.models.hazard.penalized.results import PenalizedResults
from crmodels.models.multistate.results import MultiStateResults
from crmodels.models.parametric.model import Parametric, ParametricSettings
from crmodels.models.parametric.results import ParametricResults
from crmodels.models.pooled.imputations import Imputations
from crmodels.models.pooled.model import PooledModel
from crmodels.models.pooled.results import PooledResults
from crmodels.models.pseudo.model import PseudoRegression, PseudoSettings
from crmodels.models.pseudo.results import PseudoResults
from crmodels.models.subgroups.results import Split, Subgroup, SubgroupResults
from crmodels.prediction.context import Context
from crmodels.prediction.pooled_risks import PooledPrediction, PooledStandardized
from crmodels.prediction.results import PredictionResults
from crmodels.prediction.standardize import StandardizedResults
from crmodels.risksets.baseline import Baseline

VERSION = 7
RECORDS: dict[str, tuple[type, str]] = {
    "results": (RegressionResults, "model estimates"),
    "finegray": (FineGray, "spec settings"),
    "coxph": (CoxPH, "spec settings"),
    "cause-specific": (CauseSpecific, "spec settings"),
    "pseudo regression": (PseudoRegression, "spec settings"),
    "parametric": (Parametric, "spec settings"),
    "specification": (Specification, "sample counts equations names joint array_names changing recurrent selected"),
    "equation": (Equation, "failcodes design columns"),
    "hazard settings": (HazardSettings, "ties"),
    "finegray settings": (FineGraySettings, "ties censoring weighting"),
    "pseudo settings": (PseudoSettings, "times which link"),
    "parametric settings": (ParametricSettings, "dists breaks end"),
    "penalized": (PenalizedResults, "model _penalty _path _solution"),
    "penalty": (Penalty, "alpha L1_wt penalized alphas n_folds seed folds"),
    "path": (Path, "alphas params units deviance se"),
    "solution": (Solution, "alpha params llf baselines"),
    "additive": (
        AdditiveResults,
        "design counts failcodes times coefficients variances score score_cov singular end scale",
    ),
    "multistate": (MultiStateResults, "cohort states origin target"),
    "evaluation": (Evaluation, "models times alpha estimate cov cohort risks cenmodel correction"),
    "optimism": (Optimism, "by_measure"),
    "prediction": (PredictionResults, "rows times which estimate se correlations context"),
    "prediction context": (Context, "model cause covariates"),
    "standardized": (StandardizedResults, "variable levels times which estimate cov"),
    "pooled": (PooledResults, "imputations"),
    "pooled model": (PooledModel, "spec settings"),
    "imputations": (Imputations, "fits df_complete inherited_df"),
    "pooled prediction": (PooledPrediction, "rows times which estimate se correlations context df fmi"),
    "pooled standardized": (
        PooledStandardized,
        "variable levels times which estimate cov within between n_imputations df_complete",
    ),
    "treatment effect": (TreatmentEffect, "variable levels times which estimate cov joint weighting analysis"),
    "weighting": (Weighting, "rows arms scores case_weights weights sizes names means variances"),
    "analysis": (Analysis, "method treated trim normalize models counts failcodes n_clusters"),
    "subgroups": (SubgroupResults, "effect comparisons ratio ratio_name adjusted_for everyone splits notes"),
    "split": (Split, "variable subgroups pvalue"),
    "subgroup": (Subgroup, "level nobs n_events coef se problem profile"),
    "cuminc": (CumIncResults, "cohort variance cautions"),
    "cohort": (Cohort, "formula sample groups strata failcodes"),
    "estimates": (
        Estimates,
        "params covariance llf llnull n_iter converged infinite baselines null_score by_equation excerpt firth",
    ),
    "covariance": (Covariance, "matrix inverse kind n_units clustered corrected replicates"),
    "firth": (Firth, "known positions whole"),
    "null score": (NullScore, "score cov"),
    "equation fit": (EquationFit, "llf llnull converged concordance concordance_se"),
    "baseline": (Baseline, "times stratum time_number log_hazard n_events horizons gaps thin scale efron"),
    "sample": (Sample, "table kept outcome weights freq_weights subjects clusters cengroups centimes counts"),
    "counts": (Counts, "nobs n_subjects causes n_events n_censored n_dropped weighted notes strata_as_clusters"),
    "outcome": (Outcome, "grid exit entry status causes scale"),
    "table": (Table, "columns index"),
    "design": (Design, "formula left variables times columns offsets strata categories"),
    "column": (Column, "name term parts"),
    "part": (Part, "factor coding time_column"),
    "groups": (Groups, "variables combinations"),
    "variable": (Variable, "expression levels width rowwise"),
    "expression": (Expression, "name code columns required outside learned"),
    "time expression": (TimeExpression, "variable"),
    "user function": (UserFunction, "name function width"),
}
# A model knows its own kind of results, so all kinds are one record.
RESULTS = [FineGrayResults, CoxPHResults, CauseSpecificResults, ParametricResults, PseudoResults]
TAGS: dict[type, str] = {cls: tag for tag, (cls, _) in RECORDS.items()} | dict.fromkeys(RESULTS, "results")
# What users can hold, and so pickle.
PUBLIC: list[type] = [*RESULTS, FineGray, CoxPH, CauseSpecific, PseudoRegression, Parametric]
PUBLIC += [CumIncResults, PredictionResults, StandardizedResults, AdditiveResults, MultiStateResults, Evaluation]
PUBLIC += [SubgroupResults, PenalizedResults, PooledResults, PooledModel, PooledPrediction, PooledStandardized]
PUBLIC += [TreatmentEffect]


def field_names(tag: str) -> list[str]:
    """The fields of a record."""
    return RECORDS[tag][1].split()


def build(tag: str, fields: dict[str, Any]) -> object:
    """The object that a record describes."""
    cls = RECORDS[tag][0]
    if cls is RegressionResults:
        return fields["model"].results(fields["estimates"])
    if issubclass(cls, RegressionModel):
        return cls.assemble(**fields)
    return cls(**fields)
