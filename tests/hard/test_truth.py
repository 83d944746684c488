"""Every estimator meets the truth in every hard condition, or gives the warning that says why it cannot.

One large study shows a bias. Coverage takes many small ones, which `run.py` simulates.
"""

import functools
import re

import numpy as np
import pytest
from hard.conditions import CONDITIONS
from hard.estimators import ESTIMATORS, Truth

import crmodels as crm

SCALE = 10
# Condition, estimators, and what they must say however large the study is.
INCURABLE = [
    ("Whole years", "finegray, 200 strata", "In strata this small"),
    ("Whole years", "finegray|coxph.*", "Breslow's rule biases"),
    ("Whole years", "cause_specific", "even Efron's rule"),
    ("Whole years", "gray_test", "Gray's p-values"),
    ("Whole years", "parametric", "Times are coarse"),
    ("Whole years, strong", "finegray, (Efron|tt.*)", "even Efron's rule"),
    ("The same, unannounced", "finegray.*", "Follow-up ends at time 2.2 where z is 1"),
    ("Ten unequal", ".*", "lie in .* clusters|rests on about|There are only"),
]
# And in a study of the usual size.
SMALL = [
    ("A rare cause", "cuminc|pseudo_regression|evaluate.*|treatment.*", "so few events|are only|No finite"),
    ("Thin", "cuminc|finegray|cause_specific|aalen_additive|multistate", "Fewer than 10 subjects|empties"),
    ("Weights of 1 to 1,000", ".*", "weights are so unequal"),
]
HARMLESS = "Among those at risk the design loses rank[^;]*"  # after the horizon


def expected(table, condition, estimator):
    fitting = (
        said for case, names, said in table if re.match(case, condition.name) and re.fullmatch(names, estimator.name)
    )
    return next(fitting, None)


@functools.lru_cache(3)
def truth(number, kind):
    return Truth(CONDITIONS[number], kind, size=300_000)


def trial(estimator, number, scale):
    condition = CONDITIONS[number]
    study = condition.study(estimator.kind, np.random.default_rng(number), scale)
    return estimator.trial(study, condition, truth(number, estimator.kind))


def cases(chosen):
    return [
        pytest.param(estimator, number, id=f"{estimator.name}-{condition.name}")
        for number, condition in enumerate(CONDITIONS)
        for estimator in ESTIMATORS
        if estimator.takes(condition) and chosen(condition, estimator)
    ]


@pytest.mark.slow
@pytest.mark.parametrize(("estimator", "number"), cases(lambda *pair: not expected(INCURABLE, *pair)))
def test_a_large_study_finds_the_truth(estimator, number):
    found = trial(estimator, number, SCALE)
    assert "refused" not in list(found.quantity)
    is_test = found.error.isna()
    assert (found.error.abs() < found.width)[~is_test].all(), found  # within four standard errors
    assert (found.width[is_test] - 0.95 > 1e-4).all(), found  # the p-value
    if not expected(SMALL, CONDITIONS[number], estimator) and "Thin" not in CONDITIONS[number].name:
        assert not re.sub(HARMLESS, "", found.said[0])


@pytest.mark.parametrize(("estimator", "number"), cases(functools.partial(expected, INCURABLE)))
def test_what_no_sample_size_cures_is_said(estimator, number):
    assert re.search(expected(INCURABLE, CONDITIONS[number], estimator), trial(estimator, number, 3).said[0])


@pytest.mark.parametrize(("estimator", "number"), cases(functools.partial(expected, SMALL)))
def test_too_little_information_is_said(estimator, number):
    assert re.search(expected(SMALL, CONDITIONS[number], estimator), trial(estimator, number, 1).said[0])


def test_every_estimator_of_the_package_is_here():
    not_estimators = {"compare", "compare_hazards", "finegray_data", "load", "pool", "pseudo_values", "subgroups"}
    functions = {name for name in crm.__all__ if name.islower() and callable(getattr(crm, name))}
    assert functions - not_estimators == {each.name.partition(",")[0] for each in ESTIMATORS}
