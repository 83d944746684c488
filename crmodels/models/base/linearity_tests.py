"""Wald's tests that a fit's curves are lines. See "Splines" in docs/methods.md."""

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError, holding, warn
from crmodels.formula.linearity import linearity_constraints
from crmodels.models.base.hypotheses import Coefficients
from crmodels.models.base.specification import Specification


def linearity_table(spec: Specification, coefficients: Coefficients) -> pd.DataFrame:
    """A row for each curve of each equation, and for each of its interactions. What causes share comes once."""
    table = spec.sample.table if spec.sample else None
    with holding() as cautions:
        constraints = [linearity_constraints(design, table) for design in spec.designs]
    for caution in dict.fromkeys(cautions):
        warn(*caution)

    tests = {}
    for equation, own in zip(spec.equations, constraints, strict=True):
        for label, matrix in own.items():
            hypothesis = np.zeros((len(matrix), len(spec.names)))
            hypothesis[:, equation.columns] = matrix
            name = spec.term_name(label, np.flatnonzero(hypothesis.any(axis=0)).tolist())
            tests[name] = hypothesis
    if not tests:
        raise InputError("The model has no curve to test against a line. Fit one, such as rcs(x, 4) in place of x.")
    outcomes = coefficients.term_tests(list(tests.items())).table.rename(columns={"df_constraint": "df"})
    return outcomes[[*outcomes.columns.drop("pvalue"), "pvalue"]]
