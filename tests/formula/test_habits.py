"""Ordinary things that users type. Where a message gives advice, the test follows it."""

import math
import re

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import assert_same_fit
from numpy.testing import assert_allclose

import crmodels as crm

F = "Surv(time, cause) ~ "
TABLES = {
    "pandas": pd.DataFrame,
    "polars": pl.DataFrame,
    "lazy polars": pl.LazyFrame,
    "Arrow": pa.table,
    "records": lambda columns: pd.DataFrame(columns).to_records(index=False),
    "list of dicts": lambda columns: pd.DataFrame(columns).to_dict("records"),
}
READERS = [crm.finegray, crm.coxph, crm.cause_specific, crm.parametric, crm.aalen_additive, crm.cuminc, crm.gray_test]


@pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)
def test_named_columns_are_matched_by_name(mgus2, table):
    exog = {name: mgus2[name].to_numpy() for name in ("age", "dxyr")}
    res = crm.FineGray(mgus2.time, table(exog), mgus2.cause).fit()
    expected = crm.finegray(F + "age + dxyr", mgus2)
    assert_same_fit(res, expected)
    new = {"dxyr": [1980], "age": [70]}
    assert_allclose(res.predict(table(new), 100), expected.predict(new, 100))
    assert res.t_test(table({"dxyr": [1], "age": [0]})).effect == res.params["dxyr"]
    assert_allclose(res.model.loglike(table({name: [res.params[name]] for name in new})), res.llf)

    risks = expected.predict(times=[60, 120])
    later_first = table({"120": risks[120].to_numpy(), "60": risks[60].to_numpy()})
    found, right = (
        crm.evaluate({"m": m}, F + "1", mgus2, [60, 120], cenmodel="dxyr").brier for m in (later_first, risks)
    )
    pd.testing.assert_frame_equal(found, right)


@pytest.mark.parametrize("formula", [F + "log(age)", F + "tt(age, log(t))", "Surv(log(time + 1), cause) ~ age"])
def test_the_callers_function_is_hidden_by_ours(mgus2, formula):
    log = np.log10
    with pytest.warns(crm.DataWarning, match="log is crmodels' own.*my_log = log"):
        crm.finegray(formula, mgus2)
    my_log = log  # noqa: F841
    mine = crm.finegray(formula.replace("log", "my_log"), mgus2)
    assert_allclose(mine.params, crm.finegray(formula.replace("log", "log10"), mgus2).params)


def test_no_warning_if_the_two_agree_or_the_callers_could_not_be_meant(mgus2):
    from patsy.builtins import C, I, Treatment  # noqa: F401

    log, scale = math.log, lambda x: (x - x.mean()) / x.std(ddof=0)  # noqa: F841
    assert crm.finegray(F + "log(age) + scale(dxyr) + C(sex, Treatment('M')) + I(age**2)", mgus2).converged

    def center(x):
        return x - x.median()

    with pytest.warns(crm.DataWarning, match="center"):
        crm.finegray(F + "center(age)", mgus2)


@pytest.mark.filterwarnings("ignore::crmodels.ConvergenceWarning")
@pytest.mark.parametrize("term", ["time", "age:log(time)", "offset(log(time))", "years", "wait", "long", "band"])
def test_the_time_among_the_covariates(mgus2, term):
    time = mgus2.time
    data = mgus2.assign(years=time / 12, wait=1 / time, long=time > 100, band=pd.cut(time, [0, 50, 100, 500]))
    with pytest.warns(crm.DataWarning, match=r"time, the end of follow-up.*tt\(x, log\(t\)\).*start-stop"):
        crm.coxph(F + f"age + {term}", data)


@pytest.mark.filterwarnings("ignore::crmodels.ConvergenceWarning", "ignore:.*(ollow-up.* ends|risk set|collinear)")
@pytest.mark.parametrize("reader", READERS)
def test_every_call_sees_it(mgus2, reader):
    with pytest.warns(crm.DataWarning, match="end of follow-up"):
        reader(F + "I((time > 30) & (age > 70))", mgus2)


def test_what_is_known_at_the_start_is_no_look_ahead(mgus2):
    data = mgus2.assign(onset=mgus2.age * 12, exit=mgus2.age * 12 + mgus2.time)
    assert crm.coxph("Surv(exit - onset, cause) ~ onset", data).converged
    assert crm.coxph("Surv(onset, exit, cause) ~ onset", data, 2).converged

    early = data.assign(start=0, stop=data.time.clip(upper=60), cause=data.cause.where(data.time <= 60, 0))
    split = pd.concat([early, data[data.time > 60].assign(start=60, stop=data.time)])
    by_rows = crm.coxph("Surv(start, stop, cause) ~ age + I(age * (stop > 60))", split)
    assert_allclose(by_rows.params, crm.coxph(F + "age + tt(age, t > 60)", data).params)
    with pytest.warns(crm.DataWarning, match="made from stop"):
        crm.coxph("Surv(start, stop, cause) ~ age + age:log(stop)", split)


@pytest.mark.parametrize("reader", READERS)
def test_the_time_is_blank_for_everyone_censored(mgus2, reader):
    with pytest.warns(crm.DataWarning, match=r"All 409 rows in which cause is 0 \(censored\).*last contact"):
        res = reader(F + "sex", mgus2.assign(time=mgus2.time.where(mgus2.cause > 0)))
    assert "No row has" not in str(res)


def test_the_cause_is_blank_for_everyone_censored(mgus2):
    data = mgus2.assign(cause=mgus2.cause.where(mgus2.cause > 0))
    with pytest.warns(crm.DataWarning, match=r"If a blank means censored, write cause\.fillna\(0\)"):
        assert "No row has" not in str(crm.finegray(F + "age", data))
    assert_same_fit(crm.finegray("Surv(time, cause.fillna(0)) ~ age", data), crm.finegray(F + "age", mgus2))


@pytest.mark.parametrize(
    ("lacks", "message"),
    [
        ("cause == 2 and dxyr < 1982", "In all .* rows that are dropped for missing values, cause is 2"),
        ("cause == 1", "All 115 rows in which cause is 1"),
        ("arm == 'c'", "All 461 rows in which arm is 'c'"),
    ],
)
def test_the_dropped_rows_are_of_one_kind(mgus2, lacks, message):
    data = mgus2.assign(arm=np.resize(list("abc"), len(mgus2)))
    data["age"] = data.age.mask(data.eval(lacks))
    with pytest.warns(crm.DataWarning, match=message):
        crm.coxph(F + "age + arm", data, 2)


def test_values_that_are_missing_at_random_draw_no_warning(mgus2):
    rng = np.random.default_rng(0)
    data = mgus2.assign(site=rng.choice(12, len(mgus2), p=np.arange(1, 13) / 78))
    for share in np.geomspace(0.001, 0.4, 40):
        holes = data.assign(age=data.age.mask(rng.uniform(size=len(data)) < share))
        assert crm.CoxPH.from_formula(F + "age + sex + C(site)", holes).df_model == 13


@pytest.mark.parametrize("model", [crm.coxph, crm.aalen_additive])
def test_status_coded_1_and_2(mgus2, model):
    data, formula = mgus2.assign(status=mgus2.death + 1), "Surv(futime, status) ~ age"
    with pytest.warns(crm.DataWarning, match="pass cencode=1, failcode=2.*cencode=None"):
        model(formula, data)
    assert (
        str(model(formula, data, cencode=1, failcode=2)).count("963")
        == str(model("Surv(futime, death) ~ age", data)).count("963")
        > 0
    )
    assert "421" in str(model(formula, data, cencode=None))


def test_a_state_or_a_cause_named_0(mgus2):
    rows = pd.DataFrame({"id": [1, 1, 2], "start": [0, 1, 0], "stop": [1, 2, 3], "since": [0, 1, 0], "to": [1, 0, 2]})
    options = {"formula": "Surv(start, stop, to) ~ 1", "data": rows, "id": "id"}
    with pytest.raises(crm.InputError, match="If no one returns, pass cencode=0"):
        crm.multistate(**options, istate="since")
    with pytest.warns(crm.DataWarning, match="If no one returns, pass cencode=0"):
        crm.multistate(**options, initial=0)
    for start in ({"istate": "since"}, {"initial": 0}):
        assert crm.multistate(**options, **start, cencode=0).transitions.loc[1, 0] == 0
        assert crm.multistate(**options, **start, cencode=None).transitions.loc[1, 0] == 1

    shifted = mgus2.assign(cause=mgus2.cause - 1)
    with pytest.raises(crm.InputError, match="pass the label for censored as cencode"):
        crm.finegray(F + "age", shifted, 0)
    assert_same_fit(crm.finegray(F + "age", shifted, 0, cencode=-1), crm.finegray(F + "age", mgus2))


@pytest.mark.parametrize("gap", ["\t", "\n", "\r\n", "\u00a0"])
def test_labels_that_differ_by_a_break_inside(mgus2, gap):
    with pytest.warns(crm.DataWarning, match="look alike"):
        crm.cuminc(F + "g", mgus2.assign(g=np.resize(["high risk", f"high{gap}risk"], len(mgus2))))


FILLED = [
    "I(np.where(hgb.isna(), 13, hgb))",
    "np.where(np.isnan(hgb), 13, hgb)",
    "ifelse(pd.notna(hgb), hgb, 13)",
    "np.where(known, hgb, 13)",
    "np.select([known], [hgb], 13)",
    "np.nan_to_num(hgb, nan=13)",
    "hgb.where(known, 13)",
    "hgb.mask(hgb.isna(), 13)",
    "hgb.replace(np.nan, 13)",
    "hgb.combine_first(0 * age + 13)",
    "exp(log(hgb).fillna(log(13)))",
    "I((hgb * 2).fillna(26) / 2)",
]


@pytest.mark.filterwarnings("ignore:The behavior of array concatenation:FutureWarning")  # pandas 2's combine_first
@pytest.mark.parametrize("term", FILLED)
def test_a_value_that_the_expression_fills_in_drops_no_row(mgus2, term):
    data = mgus2.assign(known=mgus2.hgb.notna(), filled=mgus2.hgb.fillna(13))
    res, right = (crm.finegray(F + each, data) for each in (term, "filled"))
    assert res.nobs == len(data)
    assert_allclose(res.params, right.params)
    assert_allclose(res.predict(data, 60), right.predict(data, 60))


@pytest.mark.parametrize(
    ("term", "lost"),
    [
        ("np.where(hgb > 12, 1, 0)", "hgb != hgb"),
        ("I(hgb > 12)", "hgb != hgb"),
        ("I((hgb > 12).fillna(True))", "hgb != hgb"),
        ("I(hgb.notna() * hgb)", "hgb != hgb"),
        ("hgb.replace(12, 0)", "hgb != hgb"),
        ("I(np.where(sex == 'M', hgb, 13) > 12)", "hgb != hgb and sex == 'M'"),
        ("bs(np.where(sex == 'M', hgb, 13), df=3)", "hgb != hgb and sex == 'M'"),
        ("hgb.fillna(creat)", "hgb != hgb and creat != creat"),
    ],
)
def test_a_value_that_it_leaves_missing_does(mgus2, term, lost):
    res, lost = crm.finegray(F + term, mgus2), mgus2.eval(lost)
    assert 0 < lost.sum() == len(mgus2) - res.nobs
    assert (res.predict(mgus2, 60)[60].isna() == lost).all()


@pytest.mark.parametrize(
    "right", ["sex:band + strata(band)", "C(band):sex + strata(band, half)", "sex:C(band) + strata(C(band))"]
)
def test_an_effect_for_each_stratum(mgus2, right):
    data = mgus2.assign(band=np.where(mgus2.age > 70, "old", "young"), half=mgus2.index % 2)
    within = "sex + strata(half)" if "half" in right else "sex"
    apart = [crm.coxph(F + within, part).params.iloc[0] for _, part in data.groupby("band")]
    assert_allclose(crm.coxph(F + right, data).params, apart, rtol=1e-7)
    assert_allclose(crm.coxph(F + f"sex + {right}", data).params.cumsum(), apart, rtol=1e-7)


def test_an_effect_that_changes_with_time_for_each_stratum(mgus2):
    data = mgus2.assign(band=np.where(mgus2.age > 70, "old", "young"))
    apart = [crm.coxph(F + "tt(sex)", part).params.iloc[0] for _, part in data.groupby("band")]
    assert_allclose(crm.coxph(F + "tt(sex):band + strata(band)", data).params, apart, rtol=1e-7)


@pytest.mark.parametrize("kind", [lambda dates: dates, lambda dates: dates.astype(str), lambda dates: dates.dt.date])
def test_the_advice_on_dates(mgus2, kind):
    start = pd.Timestamp("2000-01-01") + pd.to_timedelta(mgus2.age, "D")
    dates = {"origin": start - pd.to_timedelta(mgus2.age, "D"), "start": start}
    dates["last seen"] = start + pd.to_timedelta(mgus2.time, "D")
    data = mgus2.assign(**{name: kind(values) for name, values in dates.items()})

    def advice(left):
        with pytest.raises(crm.InputError) as error:
            crm.coxph(f"{left} ~ sex", data)
        return [crm.coxph(f"{each} ~ sex", data) for each in re.findall(r"Surv\(.*?cause\)", str(error.value))]

    since_start, delayed = advice("Surv(start, `last seen`, cause)")
    assert_same_fit(since_start, crm.coxph(F + "sex", mgus2))
    assert_same_fit(delayed, crm.coxph("Surv(age, age + time, cause) ~ sex", mgus2))
    assert_same_fit(*advice("Surv(`last seen`, cause)"), since_start)


@pytest.mark.parametrize(
    ("right", "message"),
    [
        ("bs(age, df=50000)", "50,000 columns"),
        ("cr(age, 50000)", "50,000 columns"),
        ("bs(age, degree=10**9)", "1,000,000,000 columns"),
        ("te(bs(age, df=40), bs(dxyr, df=40), bs(age, df=40))", "64,000 columns"),
        ("tt(age, bs(t, df=50000))", "50,000 columns"),
        ("(" + " + ".join(f"I(age + {k})" for k in range(40)) + ")**6", "4,598,478 terms"),
        (" * ".join(f"I(age + {k})" for k in range(40)), "terms, above the limit"),
    ],
    ids=lambda text: text[:20],
)
def test_too_large_a_formula_is_refused_at_once(mgus2, right, message):
    with pytest.raises(crm.InputError, match=message):
        crm.coxph(F + right, mgus2)


def test_too_many_times_are_refused_at_once(mgus2):
    res, fit, times = crm.finegray(F + "age", mgus2), crm.cuminc(F + "1", mgus2), range(10**9)
    for call in (
        lambda: res.predict(times=times),
        lambda: fit.incidence(times),
        lambda: fit.plot(times=times),
        lambda: crm.evaluate(res, F + "1", mgus2, times),
        lambda: crm.pseudo_values(F + "1", mgus2, times),
        lambda: crm.parametric(F + "age", mgus2, dist="piecewise", breaks=times),
    ):
        with pytest.raises(crm.InputError, match="1,000,000,000 values"):
            call()
