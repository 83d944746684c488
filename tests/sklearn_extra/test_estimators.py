"""The estimators and scorers, in scikit-learn's own tools."""

import pickle
import sys

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.impute import SimpleImputer
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler
from sklearn.utils import estimator_checks

import crmodels as crm
from crmodels.sklearn import CauseSpecificEstimator, FineGrayEstimator, auc_scorer, brier_scorer

LEFT, TIMES = "Surv(time, cause)", [1, 3]
BOTH = pytest.mark.parametrize(
    ("estimator", "model"), [(FineGrayEstimator, crm.FineGray), (CauseSpecificEstimator, crm.CauseSpecific)]
)


@pytest.fixture
def X(cohort):
    return cohort[["x", "z"]]


@pytest.fixture
def y(cohort):
    return cohort[["time", "cause"]]


@BOTH
@pytest.mark.parametrize("alpha", [0, 0.02])
def test_they_are_our_models(cohort, X, y, estimator, model, alpha):
    fitted = estimator(alpha, 0.5, unpenalized=["z"], horizon=3).fit(X, y, sample_weight=cohort.w)
    own = model.from_formula(f"{LEFT} ~ x + z", cohort, weights="w")
    res = own.fit_regularized(alpha, 0.5, ["z"]) if alpha else own.fit()
    assert_allclose(fitted.coef_.ravel(), res.params)
    assert fitted.coef_.shape == ((2,) if model is crm.FineGray else (3, 2))
    assert_allclose(fitted.predict(X, TIMES), res.predict(X, TIMES))
    assert_allclose(pickle.loads(pickle.dumps(fitted)).predict(X), res.predict(X, 3)[3])
    assert_allclose(fitted.score(X, y, cohort.w), crm.evaluate(res, LEFT, cohort, 3, weights="w").auc.estimate.iloc[-1])


def test_the_penalty_may_be_chosen_inside(cohort, X, y):
    fitted = FineGrayEstimator("1se", cv=3).fit(X, y)
    assert fitted.result_.alpha == fitted.result_.alpha_1se
    assert fitted.horizon_ == cohort.time[cohort.cause == 1].median()


def test_the_forms_of_y(cohort, X, y):
    def structured(**fields):
        return np.rec.fromarrays(list(fields.values()), names=list(fields))

    time, cause = cohort.time.to_numpy(), cohort.cause.to_numpy()
    expected = FineGrayEstimator(failcode=2).fit(X, y).coef_
    for form in [
        y.to_numpy(),
        y.to_numpy().tolist(),
        y[["cause", "time"]].set_axis(y.index[::-1]),  # rows go by position
        pd.DataFrame({"event": cause, "duration": time}),
        pd.DataFrame({"event_time": time, "event": cause}),
        pd.DataFrame({"t_event": time, "death_5years": cause}),
        pl.DataFrame({"a": time, "b": cause}),
        structured(a=cause, b=time),
        structured(time=time, status=cause),
    ]:
        assert_allclose(FineGrayEstimator(failcode=2).fit(X, form).coef_, expected)
    labels = pd.DataFrame({"a": np.array(["alive", "a", "b", "c"])[cause], "b": time})
    assert_allclose(FineGrayEstimator(failcode="b", cencode="alive").fit(X, labels).coef_, expected)
    survival = CauseSpecificEstimator().fit(X, structured(a=cause > 0, b=time))
    assert_allclose(survival.coef_[0], crm.coxph("Surv(time, cause > 0) ~ x + z", cohort).params)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda y: y.time, "a time and a cause for each of the 400 rows"),
        (lambda y: y[:10], "a time and a cause for each of the 400 rows"),
        (lambda y: y.assign(entry=0), "a time and a cause"),
        (lambda y: y.to_numpy()[:, ::-1], "swapped"),
        (lambda y: y.assign(time=y.time.mask(y.index == 3)), "missing in 1 row"),
        (lambda y: y.assign(cause=y.cause.map({0: "no", 1: "a", 2: "b", 3: "c"})), "cencode"),
    ],
)
def test_a_wrong_y(X, y, change, message):
    with pytest.raises(crm.InputError, match=message):
        clone(FineGrayEstimator()).fit(X, change(y))


def test_a_wrong_x(X, y):
    with pytest.raises(NotFittedError):
        FineGrayEstimator().predict(X)
    with pytest.raises(ValueError, match="NaN"):
        FineGrayEstimator().fit(X.mask(X > 2), y)
    with pytest.raises(ValueError, match="feature names"):
        FineGrayEstimator().fit(X, y).predict(X[["z", "x"]])


@BOTH
def test_scores_in_folds_are_those_of_evaluate(cohort, X, y, estimator, model):
    folds, expected = KFold(2), []
    for train, test in folds.split(X):
        failcode = [2] if model is crm.FineGray else []
        res = model.from_formula(f"{LEFT} ~ x + z", cohort.iloc[train], *failcode).fit()
        ev = crm.evaluate(res, LEFT, cohort.iloc[test], TIMES, failcode=2)
        expected.append([-ev.brier.estimate[-2:].mean(), ev.auc.estimate[-2:].mean()])
    pipeline = make_pipeline(StandardScaler(), estimator(failcode=2))
    found = [cross_val_score(pipeline, X, y, cv=folds, scoring=each(TIMES)) for each in (brier_scorer, auc_scorer)]
    assert_allclose(np.transpose(found), expected)


def test_a_search_over_a_pipeline(cohort, y):
    X = cohort[["x", "g"]].assign(x=cohort.x.mask(cohort.index % 20 == 0))
    coding = make_column_transformer((SimpleImputer(), ["x"]), (OneHotEncoder(), ["g"]), sparse_threshold=1)
    pipeline = make_pipeline(coding, FineGrayEstimator(L1_wt=0.5))
    search = GridSearchCV(pipeline, {"finegrayestimator__alpha": [5, 0.05]}, scoring=brier_scorer(3), cv=2).fit(X, y)
    assert search.best_params_ == {"finegrayestimator__alpha": 0.05}
    risks = search.best_estimator_.predict(X, times=TIMES)
    assert_allclose(auc_scorer(3)(search, X, y), crm.evaluate(risks[:, 1], LEFT, y, 3).auc.estimate.iloc[-1])
    with pytest.raises(crm.InputError, match="not StandardScaler"):
        auc_scorer(3)(StandardScaler(), X, y)


def test_several_scorers_with_weights(cohort, X, y):
    scoring = {"brier": brier_scorer(3), "auc": auc_scorer(3)}
    search = GridSearchCV(FineGrayEstimator(), {"alpha": [5, 0]}, scoring=scoring, refit="auc", cv=2)
    assert search.fit(X, y, sample_weight=cohort.w).best_params_ == {"alpha": 0}


@pytest.mark.parametrize("estimator", [FineGrayEstimator(), CauseSpecificEstimator()])
def test_the_conventions_that_need_no_target(estimator):
    for name in (
        "no_attributes_set_in_init",
        "parameters_default_constructible",
        "get_params_invariance",
        "set_params",
    ):
        getattr(estimator_checks, f"check_{name}")(type(estimator).__name__, estimator)


def test_without_scikit_learn(monkeypatch):
    monkeypatch.setitem(sys.modules, "sklearn.utils.validation", None)
    monkeypatch.delitem(sys.modules, "crmodels.sklearn")
    with pytest.raises(ImportError, match="pip install -U scikit-learn"):
        import crmodels.sklearn  # noqa: F401
