"""Whatever is inherited from statsmodels works as it does there, or says why not and what to use."""

import inspect
import io
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from statsmodels.base.model import LikelihoodModel, LikelihoodModelResults
from statsmodels.duration.hazard_regression import PHRegResults
from statsmodels.iolib.summary2 import summary_col
from statsmodels.iolib.table import SimpleTable

import crmodels as crm
from crmodels.report.summary import number

FORMULA = "Surv(time, cause) ~ x + g"
FITS = {
    "finegray": crm.finegray,
    "coxph": lambda formula, data: crm.coxph(formula, data, [1, 2, 3]),
    "cause_specific": crm.cause_specific,
    "parametric": crm.parametric,
    "pseudo_regression": lambda formula, data: crm.pseudo_regression(formula, data, [1, 2]),
}


@pytest.fixture(params=FITS)
def res(request, cohort):
    return FITS[request.param](FORMULA, cohort)


@pytest.fixture
def cox(cohort):
    return crm.coxph(FORMULA, cohort)


def public(cls):
    return {name for name in dir(cls) if not name.startswith("_")}


def inherited(value):
    """The public names that statsmodels' classes give it, but for those of a plain list."""
    bases = [base for base in type(value).__mro__ if base.__module__.startswith("statsmodels")]
    assert bases
    return {name for base in bases for name in vars(base) if not name.startswith("_")}


def use(owner, name, arguments):
    """Read a member, or call it. A method that needs an argument which is not in `arguments` fails the test."""
    try:
        member = getattr(owner, name)
        if inspect.isroutine(member):
            parameters = inspect.signature(member).parameters.values()
            needed = [p.name for p in parameters if p.default is p.empty and p.kind is p.POSITIONAL_OR_KEYWORD]
            member(*(arguments[each] for each in needed))
    except crm.InputError as error:
        return str(error)
    return None


def refusals(owner, names, arguments):
    found = {name: message for name in sorted(names) if (message := use(owner, name, arguments)) is not None}
    assert all(len(message.split()) > 8 for message in found.values())
    return set(found)


def test_members_of_results(res):
    file = io.BytesIO()
    res.save(file)
    arguments = {"r_matrix": np.eye(res.df_model)}
    arguments["term_name"] = next(term for term in res.model.terms if term.startswith("g"))
    names = inherited(res) | public(LikelihoodModelResults) - {"initialize"}
    assert refusals(res, names - {"save", "load", "remove_data"}, arguments) == {"f_test"}
    file.seek(0)
    pd.testing.assert_series_equal(type(res).load(file).params, res.params)
    res.remove_data()
    assert refusals(res, names - {"save", "load"}, arguments) == {"f_test", "predict"}


def test_members_of_models(res, cohort):
    refused = refusals(res.model, inherited(res.model), {"params": res.params, "formula": FORMULA, "data": cohort})
    if isinstance(res.model, crm.CoxPH | crm.FineGray | crm.CauseSpecific):
        assert refused == {"predict"}
    else:
        assert refused == {"predict", "from_formula", "loglike", "score", "information", "hessian"}


def test_members_of_a_models_data(res):
    data, params = res.model.data, res.params.to_numpy()
    assert list(data.attach_columns(params).index) == list(data.attach_cov(np.diag(params))) == res.model.exog_names
    assert data.attach_rows(res.model.endog).index.equals(res.predict(times=1).index)
    arguments = {"result": params, "obj": params, "names": "xnames", "rownames": "xnames"}
    arguments |= {"endog": params, "exog": None, "missing": "drop"}
    names = inherited(data) - {"attach_cov", "attach_rows", "attach_generic_columns_2d"}
    assert refusals(data, names, arguments) == {
        "attach_columns_eq",
        "attach_cov_eq",
        "attach_dates",
        "attach_mv_confint",
    }


def test_members_of_tests(cox):
    for test in (cox.t_test("x"), cox.t_test("x, g[T.b]"), cox.wald_test_terms(), cox.t_test_pairwise("g")):
        assert not refusals(test, inherited(test) | {"__str__", "__repr__"}, {})
    for test in (cox.wald_test("x"), cox.wald_test("x", scalar=False), cox.score_test()):
        assert refusals(test, inherited(test) | {"__str__", "__repr__"}, {}) == {"conf_int", "summary_frame"}


def test_members_of_summaries_and_their_tables(cox, cohort):
    for make in (cox.summary, lambda: crm.compare([cox]), crm.cuminc("Surv(time, cause) ~ g", cohort).summary):
        summary = make()
        assert not refusals(summary, inherited(summary), {"res": cox, "etext": ["A note."]})
        for table in [*make().tables, cox.t_test("x").summary()]:
            arguments = {"output_format": "txt", "func": lambda cell: None, "s": "a", "width": 3, "align": "l"}
            arguments |= {"table": SimpleTable([["more"]] * len(table)), "idx": 1, "rownum": 0, "loc": 0}
            arguments |= {"row": SimpleTable([["a"] * (len(table[0]) + 1)])[0], "headers": ["h"] * (len(table[0]) + 1)}
            assert not refusals(table, inherited(table), arguments | {"stubs": ["stub"] * (len(table) + 2)})
            for text in (table.as_html(), table.as_latex_tabular(), table.as_csv()):
                assert "more" in text
                assert "stub" in text


@pytest.mark.parametrize(
    ("theirs", "ours"), [(LikelihoodModelResults, lambda res: res), (LikelihoodModel, lambda res: res.model)]
)
def test_every_argument_of_statsmodels_is_known(res, theirs, ours):
    for name, method in inspect.getmembers(theirs, inspect.isfunction):
        if name.startswith("_") or name in ("initialize", "normalized_cov_params"):
            continue
        parameters = list(inspect.signature(method).parameters.values())[1:]
        names = [each.name for each in parameters if each.kind is each.POSITIONAL_OR_KEYWORD]
        inspect.signature(getattr(ours(res), name)).bind(**dict.fromkeys(names))


def test_what_only_phreg_has_points_to_ours(cox):
    for name in public(PHRegResults) - public(type(cox)):
        assert not hasattr(cox, name)
        with pytest.raises(AttributeError, match=rf"has no {name}\. \w"):
            getattr(cox, name)
    with pytest.raises(AttributeError, match="no attribute 'parms'"):
        _ = cox.parms


def test_fit_takes_statsmodels_arguments(res):
    usual = {"method": "newton", "full_output": True, "disp": 0, "fargs": (), "callback": None, "retall": False}
    assert_allclose(res.model.fit(None, **usual, skip_hessian=False, use_t=False).params, res.params)
    for name, value in {"method": "bfgs", "callback": print, "retall": True, "warn_convergence": False}.items():
        with pytest.raises(crm.InputError, match=f"{name}="):
            res.model.fit(**{name: value})
    with pytest.raises(TypeError, match="cov_typ"):
        res.model.fit(cov_typ="robust")


def test_the_advice_can_be_followed(cox, cohort):
    with pytest.raises(NotImplementedError, match=r"model.fit\(params, maxiter=0\)"):
        cox.model.predict(cox.params)
    at_zero = cox.model.fit(0 * cox.params, maxiter=0).predict(cohort, 2, "cumhaz")
    assert np.ptp(at_zero.to_numpy()) == 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", crm.ConvergenceWarning)
        assert not cox.model.fit(maxiter=1).converged
    assert cox.model.fit(cov_type="robust", cov_kwds={}).cov_type == "robust"
    both = crm.cause_specific(FORMULA, cohort)
    with pytest.raises(AttributeError, match=r"res\[cause\].model.exog"):
        _ = both.model.exog
    assert_allclose(both[1].model.exog, cox.model.exog)
    assert crm.parametric(FORMULA, cohort).predict(which="cumhaz").notna().all(axis=None)


def test_wald_test_with_statsmodels_arguments(cox):
    plain = LikelihoodModelResults(cox.model, cox.params.to_numpy(), cox.cov_params().to_numpy())
    plain.df_resid, matrix = cox.df_resid, np.eye(3)[:2]
    for arguments in [(matrix, None, np.diag([2.0, 3.0])), ((matrix, [0.1, 0.2]), np.eye(3), None, False, 1)]:
        ours, theirs = cox.wald_test(*arguments), plain.wald_test(*arguments, scalar=True)
        assert_allclose([ours.statistic, ours.pvalue], [theirs.statistic, theirs.pvalue])
    assert_allclose(cox.t_test((matrix, 0.1)).tvalue, plain.t_test((matrix, [0.1, 0.1])).tvalue)
    assert_allclose(cox.cov_params(column=[2, 0]), plain.cov_params(column=[2, 0]))
    assert_allclose(cox.conf_int(0.1, cols=[2, 0]), plain.conf_int(0.1)[[2, 0]])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda res: res.cov_params(np.eye(3), column=0), "not both"),
        (lambda res: res.cov_params(other=np.eye(3)), "needs r_matrix"),
        (lambda res: res.cov_params(np.eye(2)), "a column for each"),
        (lambda res: res.t_test("x", cov_p=np.eye(2)), "cov_p must be 3 × 3"),
        (lambda res: res.wald_test("x", invcov=np.eye(3)), "invcov must be 1 × 1"),
        (lambda res: res.conf_int(cols=["age"]), "no coefficient"),
        (lambda res: res.t_test("x").conf_int(95), "alpha"),
        (lambda res: res.predict(transform=False), "own columns"),
        (lambda res: setattr(res, "use_t", True), "no exact t"),
        (lambda res: res.summary(xname=["one"]), "list of 3 labels"),
        (lambda res: res.summary(xname="abc"), "list of 3 labels"),
        (lambda res: res.summary("Relapse"), "by name"),
    ],
)
def test_bad_arguments(cox, call, message):
    with pytest.raises(crm.InputError, match=message):
        call(cox)


def test_a_test_says_which_it_is(cox):
    score = cox.score_test()
    assert score.pvalue == stats.chi2.sf(score.statistic, 3)
    for text in (str(score), repr(score), score.summary()):
        assert "Score test" in text
        assert "Wald" not in text
    assert str(cox.wald_test("x")).startswith("<Wald test")


def test_names_can_be_set_through_the_models_data(res):
    names, before = [f"name{k}" for k in range(res.df_model)], res.predict(times=1)
    res.model.data.xnames, res.model.data.ynames = names, "Relapse"
    assert list(res.params.index) == res.model.exog_names == names
    assert res.model.endog_names == "Relapse"
    assert "name1" in str(res.summary())
    pd.testing.assert_frame_equal(res.predict(times=1), before)


def test_numbers_can_be_replaced_for_other_packages_only(res):
    before = [str(res.summary()), str(res.conf_int()), str(res.pvalues), str(res.predict(times=1))]
    ratios = np.exp(res.params)
    res.params, res.bse = ratios, ratios * res.bse
    assert f"{ratios.iloc[-1]:.4f}" in str(summary_col([res]))
    assert [str(res.summary()), str(res.conf_int()), str(res.pvalues), str(res.predict(times=1))] == before
    with pytest.raises(AttributeError, match="cov_p="):
        res.cov_params_default = np.eye(res.df_model)


def test_summary_takes_statsmodels_arguments(res):
    names = [f"Label {k}" for k in range(res.df_model)]
    summary = res.summary(yname="Relapse", xname=names, title="Table 2", alpha=0.1)
    assert summary.tables[0].data[0][:2] == ["Dep. Variable:", "Relapse"]
    shown = [(row[0], row[1]) for row in summary.tables[1].data[1:] if row[1]]  # a cause's heading has no numbers
    assert sorted(shown) == sorted(zip(names, map(number, res.params), strict=True))
    assert [row[1:] for row in summary.tables[1].data] == [row[1:] for row in res.summary(0.1).tables[1].data]
    assert str(res.summary(0.1, "Table 2", yname="Relapse", xname=names)) == str(summary)
    assert "Label" not in str(res.summary())


def test_summary_of_an_additive_model_takes_them_too(cohort):
    res = crm.aalen_additive("Surv(time, cause) ~ x", cohort)
    summary = res.summary(1, yname="Relapse", xname=["Baseline", "Dose"], title="Table 2")
    assert (summary.title, summary.tables[0].data[0][1]) == ("Table 2", "Relapse")
    assert [row[0] for table in summary.tables[1:] for row in table.data[1:]] == ["Dose", "Baseline", "Dose"]
