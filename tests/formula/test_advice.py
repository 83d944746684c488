"""Each message that gives advice: what draws it, what it says, the advice as typed, and a plain way to that fit."""

import io
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crmodels as crm

data = crm.datasets.load("mgus2")[::4].assign(g=lambda d: np.resize(list("abc"), len(d)), one="a", k=lambda d: d.id % 5)
renumbered = data.age.reset_index(drop=True)
young, censored = data.age < 78, data.cause == 0
start = pd.Timestamp("2000-01-01")
words = data.cause.map({0: "alive", 1: "ill", 2: "dead"})


def fit(formula="age", table=data, failcode=2, columns=None, model=crm.coxph, **options):
    """A call that is yet to be made. The formula may be a right side alone."""
    formula = formula if "~" in formula else f"Surv(time, cause) ~ {formula}"
    return lambda: model(formula, table.assign(**columns) if columns else table, failcode, **options).params


def with_x(formula, values, **options):
    return fit(formula, columns={"x": values, "x (raw)": values}, **options)


def curves(formula, values):
    table = data.assign(**{"x (raw)": values})
    return lambda: crm.cuminc(f"Surv(time, cause) ~ {formula}", table).incidence(1).estimate


def risks(formula, new):
    return lambda: crm.finegray(f"Surv(time, cause) ~ {formula}", data, 2).predict(new, 60)


def read(text, **options):
    return pd.read_csv(io.StringIO(text), **options)


def cause_x(values, code="x", **options):
    return with_x(f"Surv(time, {code}) ~ age", values, **options)


PLAIN = fit()
SQUARE = with_x("age + x", data.age**2)
BETWEEN = with_x("x", data.age.between(61, 79))
BY_K = fit("C(k)")
semicolons, commas = data.to_csv(sep=";"), data.to_csv(sep=";", decimal=",")
titled = "A title\n" + data.to_csv(index=False)
dotted = data.age.astype(str).mask(data.age > 85, ".")
in_years = data.assign(x=data.time / 12).to_csv(sep=";", decimal=",")
twice, two_headers = pd.concat([data, data.age], axis=1), pd.concat({"all": data}, axis=1)
spellings = data.cause.astype(str).mask(young, data.cause.astype(float).astype(str))
blank = data.cause.mask(censored)
rare = pd.Series("yes", data.index).mask(young)
dates = start + pd.to_timedelta(data.time, "D")

# The call, what its error or warning says, the advice followed, and a call that gives the same by other means.
ADVICE = [
    (fit("age + age^2"), "I(x**2)", fit("age + I(age**2)"), SQUARE),
    (fit("age + age**2"), "write I(age**2)", fit("age + I(age**2)"), SQUARE),
    (fit("poly(age, 2)"), "x + I(x**2)", fit("age + I(age**2)"), SQUARE),
    (fit("ns(age)"), "ns(x, df=3)", fit("ns(age, df=3)"), fit("ns(age, 3)")),
    (fit("ns(age, 3, Boundary.knots=[30, 90])"), "boundary_knots=", fit("ns(age, 3, boundary_knots=[30, 90])"), None),
    (fit("rcs(age, df=3)"), "rcs(x, knots=[40, 60, 80])", fit("rcs(age, knots=[40, 60, 80])"), None),
    (fit("rcs(age, knots=4)"), "write rcs(x, 4)", fit("rcs(age, 4)"), fit("rcs(age, k=4)")),
    (fit("relevel(sex, 'M')"), "C(x, Treatment('level'))", fit("C(sex, Treatment('M'))"), fit("I(sex == 'F')")),
    (fit("cut(age, 2)"), "pd.cut(x, [0, 50, 100])", fit("pd.cut(age, [0, 50, 100])"), fit("I(age > 50)")),
    (fit("k.isin(c(3, 4))"), "Write a list", fit("k.isin([3, 4])"), fit("I(k > 2)")),
    (fit("I(age * t)"), "tt(x, log(t))", fit("tt(age, log(t))"), fit("tt(age)", tt=lambda x, t: x * np.log(t))),
    (fit("I(tt(age))"), "outermost call", fit("tt(age)"), fit("tt(age, t)")),
    (fit("I(age > 60 & age < 80)"), "(a == 1) & (b > 0)", fit("I((age > 60) & (age < 80))"), BETWEEN),
    (fit("I(60 < age < 80)"), "(a > 1) & (a < 5)", fit("I((age > 60) & (age < 80))"), BETWEEN),
    (fit("I(k in [3, 4])"), "a.isin([1, 2])", fit("k.isin([3, 4])"), fit("I(k > 2)")),
    (fit("age + (1 | dxyr)"), "cluster() or strata()", fit("age + cluster(id)"), PLAIN),
    (fit("."), "' + '.join(columns)", fit(" + ".join(["age"])), PLAIN),
    (fit("agee"), "Did you mean 'age'?", PLAIN, None),
    (fit("age + one"), "Remove the term", PLAIN, None),
    (fit("age:strata(k)"), "x:C(s) + strata(s)", fit("age:C(k) + strata(k)"), None),
    (fit("tt(age:sex)"), "tt(a):b", fit("tt(age):sex"), None),
    (fit("tt(age + k)"), "tt(I(a + b))", fit("tt(I(age + k))"), with_x("tt(x)", data.age + data.k)),
    (fit("tt(age, t, 2)"), "Write tt(x)", fit("tt(age)"), fit("tt(age, t)")),
    (fit("tt(age, t * age)"), "tt=lambda x, t", fit("tt(age)", tt=lambda x, t: x * x * t), fit("tt(I(age**2))")),
    (fit("tt(age)", tt=np.log), "tt(x, log(t))", fit("tt(age, log(t))"), None),
    (
        fit("Surv(time - 1, cause) ~ tt(age, log(t))"),
        "log1p(t)",
        fit("Surv(time - 1, cause) ~ tt(age, log1p(t))"),
        fit("tt(age, log(t))"),
    ),
    (fit("age + offset(k, id)"), "Write offset(x)", fit("age + offset(0 * k)"), PLAIN),
    (fit("bs(age, 3, lower_bound=50)"), "wider lower_bound", fit("bs(age, 3, lower_bound=0)"), None),
    (fit("pd.cut(age, [50, 70, 99])"), "cover all", fit("pd.cut(age, [0, 70, 99])"), fit("I(age > 70)")),
    (fit("I(sex == 'm')"), "it has 'M'", fit("I(sex == 'M')"), fit("sex")),
    # The outcome
    (fit("Surv(cause, time) ~ age"), "The order is Surv(time, cause)", PLAIN, None),
    (fit("Hist(time, cause, cens=1) ~ age"), "cencode=", cause_x(data.cause + 1, failcode=3, cencode=1), PLAIN),
    (cause_x(words, failcode="dead"), "Pass it as cencode=", cause_x(words, failcode="dead", cencode="alive"), PLAIN),
    (fit(cencode=9), "Pass one of them", fit(cencode=0), PLAIN),
    (fit(failcode=3), "a list to pool", fit(failcode=[1, 2]), fit("Surv(time, cause > 0) ~ age", failcode=1)),
    (cause_x(blank), "write x.fillna(0)", cause_x(blank, "x.fillna(0)"), PLAIN),
    (cause_x(blank, "`x (raw)`"), "write `x (raw)`.fillna(0)", cause_x(blank, "`x (raw)`.fillna(0)"), PLAIN),
    (cause_x(blank.astype("category")), "x.fillna(0)", cause_x(blank.astype("category"), "x.fillna(0)"), PLAIN),
    (
        cause_x(words.mask(censored), failcode="dead"),
        "write x.fillna(0)",
        cause_x(words.mask(censored), "x.fillna(0)", failcode="dead"),
        PLAIN,
    ),
    (
        cause_x(blank, "x > 0", failcode=1),
        "write x.fillna(0)",
        cause_x(blank, "x.fillna(0) > 0", failcode=1),
        fit(failcode=[1, 2]),
    ),
    (
        fit("Surv(`x (raw)`, cause) ~ age", columns={"x (raw)": dates}),
        "Surv(`x (raw)` - start, cause)",
        fit("Surv(`x (raw)` - start, cause) ~ age", columns={"x (raw)": dates, "start": start}),
        PLAIN,
    ),
    # Columns and files
    (with_x("x", rare), "x.fillna('no') for labels", with_x("x.fillna('no')", rare), fit("I(age >= 78)")),
    (with_x("x", rare), "x.notna()", with_x("x.notna()", rare), fit("I(age >= 78)")),
    (
        with_x("x", rare.astype("category")),
        "x.fillna('no')",
        with_x("x.fillna('no')", rare.astype("category")),
        fit("I(age < 78)"),
    ),
    (
        with_x("x", data.k.mask(young)),
        "x.fillna(0) for numbers",
        with_x("x.fillna(0)", data.k.mask(young)),
        with_x("x", data.k * ~young),
    ),
    (with_x("`x (raw)`", data.k.astype(str)), "write C(`x (raw)`)", with_x("C(`x (raw)`)", data.k.astype(str)), BY_K),
    (with_x("x", data.age.astype(str)), "pd.to_numeric", with_x("pd.to_numeric(x)", data.age.astype(str)), PLAIN),
    (
        with_x("x", dotted),
        "pd.to_numeric(..., errors='coerce')",
        with_x("x", pd.to_numeric(dotted, errors="coerce")),
        fit(subset=data.age <= 85),
    ),
    (fit("hgb", read(commas, sep=";")), "decimal=','", fit("hgb", read(commas, sep=";", decimal=",")), fit("hgb")),
    (fit("age", read(semicolons)), "sep=';'", fit("age", read(semicolons, sep=";")), PLAIN),
    (fit("age", read(titled)), "skiprows=", fit("age", read(titled, skiprows=1)), PLAIN),
    (fit("age", data.set_index("time")), ".reset_index()", fit("age", data.set_index("time").reset_index()), PLAIN),
    (with_x("x", data.g.replace("c", "NA")), "with None", with_x("x", data.g.replace("c", None)), None),
    (
        with_x("x", pd.to_timedelta(data.age, "D")),
        ".dt.days",
        with_x("x.dt.days", pd.to_timedelta(data.age, "D")),
        PLAIN,
    ),
    (curves("`x (raw)`", data.id % 7 / 2), "C(`x (raw)`)", curves("C(`x (raw)`)", data.id % 7 / 2), None),
    (fit("age", twice), "drop the others", fit("age", twice.loc[:, ~twice.columns.duplicated()]), PLAIN),
    (fit("age", two_headers), "a single name", fit("age", two_headers.droplevel(0, axis=1)), PLAIN),
    (with_x("I(2 * x)", dotted), "pd.to_numeric", with_x("I(2 * x)", pd.to_numeric(dotted, errors="coerce")), None),
    (with_x("x", data.id.map("p{}".format)), "write C(x)", with_x("C(x)", data.k.map("p{}".format)), BY_K),
    (with_x("x", data.sex.mask(young, data.sex.str.lower())), "recode them", fit("sex"), None),
    (cause_x(spellings), "recode them", cause_x(pd.to_numeric(spellings)), PLAIN),
    (
        fit("Surv(x, cause) ~ age", read(in_years, sep=";")),
        "decimal=",
        fit("Surv(x, cause) ~ age", read(in_years, sep=";", decimal=",")),
        PLAIN,
    ),
    (
        fit("Surv(x, time, cause) ~ age", columns={"x": 12}),
        "drop or correct these rows",
        fit("Surv(x, time, cause) ~ age", columns={"x": 12}, subset=data.time > 12),
        fit(table=data[data.time > 12]),
    ),
    (fit("age + cluster(id, k)"), "one variable, in cluster()", fit("age + cluster(id)"), PLAIN),
    (fit("tt(age)", tt=[np.add, np.add]), "one for each of 1 term", fit("tt(age)", tt=[np.multiply]), fit("tt(age)")),
    (
        fit("tt(age)", tt=lambda x, t: (x - x.mean()) * t),
        "fix these beforehand",
        fit("tt(age)", tt=lambda x, t: (x - 70) * t),
        fit("tt(age)"),
    ),
    (fit("Q(agee)"), "in quotes", fit("Q('age')"), PLAIN),
    # Rows, and the caller's objects
    (fit("renumbered"), ".to_numpy()", fit("renumbered.to_numpy()"), PLAIN),
    (fit(weights=renumbered), ".to_numpy()", fit(weights=renumbered.to_numpy()), fit(weights="age")),
    (fit(freq_weights=data.age / 7), "as weights=", fit(weights=data.age / 7), fit(weights="age")),
    (fit(subset="age < 78"), "subset=data.eval('age < 78')", fit(subset=data.eval("age < 78")), fit(table=data[young])),
    (fit(subset=data.age), "such as data.age > 50", fit(subset=data.age > 50), fit(table=data[data.age > 50])),
    (fit("hgb", missing="raise"), "missing='drop'", fit("hgb", missing="drop"), fit("hgb", data[data.hgb.notna()])),
    (fit(id="k"), "use cluster()", fit("age + cluster(id)"), PLAIN),
    (
        fit("data.groupby(k).age.transform('mean')"),
        "data[['a', 'b']]",
        fit("data[['age']].groupby(k).age.transform('mean')"),
        with_x("x", data.groupby("k").age.transform("mean")),
    ),
    # New data
    (risks("I(age - age.mean())", data[:2]), "use center()", risks("center(age)", data[:2]), risks("age", data[:2])),
    (risks("data.eval('2 * age')", data[:2]), "make it a column", risks("age", data[:2]), None),
    (
        risks("bs(age, df=3)", {"age": 110}),
        "wider lower_bound and upper_bound",
        risks("bs(age, df=3, lower_bound=0, upper_bound=120)", {"age": 110}),
        risks("age + I(age**2) + I(age**3)", {"age": 110}),
    ),
]


@pytest.mark.parametrize(("call", "says", "followed", "expected"), ADVICE, ids=[case[1] for case in ADVICE])
def test_the_advice_works(call, says, followed, expected):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        with pytest.raises((crm.InputError, crm.DataWarning), match=re.escape(says)):
            call()
        found = followed()
    assert np.isfinite(found).all(axis=None)
    if expected:
        assert_allclose(found, expected(), rtol=1e-6)
