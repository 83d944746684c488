"""The caller's tables in a formula, and missing values, each against a column that is made beforehand."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crmodels as crm

F = "Surv(time, cause) ~ "
full = crm.datasets.load("mgus2").sample(frac=1, random_state=0).assign(site=np.resize(list("abc"), 1384))
old = full[full.age > 70]
renumbered = full.reset_index(drop=True)
cap = full.dxyr - 1910.0
rates = pd.DataFrame({"rate": [1.0, 2, 5]}, list("abc"))
beta = pd.Series({"age": 0.1, "dxyr": 0.2})
by_year, by_id = full.groupby("dxyr").age.mean(), full.age.set_axis(full.id - 1)
nested = full.set_index(["site", "id"])
extra, u = pd.DataFrame({"u": full.age * 2}), full.dxyr


def doubled(table):
    return 2 * table.age


def of_year(years):
    return by_year.loc[years]


def own_ages():
    return full.age


def ratio(top, bottom):
    return top / bottom


def exog(right, data):
    return crm.CoxPH.from_formula(F + right, data, 2).exog


@pytest.mark.parametrize(
    ("term", "data", "expected"),
    [
        ("I(age - full.age.median())", old, old.age - 72),
        ("I(age - np.median(old['age']))", full, full.age - old.age.median()),
        ("I(age / len(full))", full, full.age / 1384),
        ("doubled(full)", full, 2 * full.age),
        ("full.groupby('site').age.transform('mean')", old, full.groupby("site").age.transform("mean")[old.index]),
        ("own_ages()", full, full.age),
        ("age.clip(upper=cap)", old, old.age.clip(upper=cap)),
        ("ratio(age, bottom=cap)", full, full.age / cap),
        ("ratio(age, bottom=full.dxyr)", old, old.age / old.dxyr),
        ("renumbered.age.values", full, full.age),
        ("renumbered.age.to_numpy()", full, full.age),
        ("np.asarray(renumbered.age)", full, full.age),
        ("rates.rate.reindex(site).values", full, full.site.map(rates.rate)),
        ("I(full[['age', 'dxyr']] @ beta)", old, 0.1 * old.age + 0.2 * old.dxyr),
        ("by_year[dxyr]", old, old.dxyr.map(by_year)),
        ("I(age - by_year.loc[dxyr])", old, old.age - old.dxyr.map(by_year)),
        ("by_year.reindex(dxyr)", old, old.dxyr.map(by_year)),
        ("dxyr.apply(lambda year: by_year[year])", old, old.dxyr.map(by_year)),
        ("of_year(dxyr)", old, old.dxyr.map(by_year)),
        ("by_id[id - 1]", full, full.age),
        ("I(age - full.age[sex == 'F'].mean())", full, full.age - full.age[full.sex == "F"].mean()),
        ("I(age * beta.max())", nested, 0.2 * full.age),
        ("I(extra.u + u)", full, 2 * full.age + full.dxyr),
        ("hgb.astype(float).fillna(0)", full, full.hgb.fillna(0)),
        (
            "hgb.fillna(hgb.groupby(sex).transform('mean'))",
            full,
            full.hgb.fillna(full.groupby("sex").hgb.transform("mean")),
        ),
        ("I(np.max([hgb, creat], axis=0) > 12)", full, full[["hgb", "creat"]].dropna().max(axis=1) > 12),
        ("I(age > 5 * np.median(hgb))", full, full.age[full.hgb.notna()] > 5 * full.hgb.median()),
        (
            "I(np.where(creat.astype(int) > 0, hgb, 13) > 12)",
            full,
            full.hgb.where(full.creat >= 1, 13)[full.creat.notna()].dropna() > 12,
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_the_term_is_the_column(term, data, expected):
    assert_allclose(exog(term, data)[:, 0], expected)


@pytest.mark.parametrize(
    "term", ["I(age > full.age.median())", "C(site, levels=full.site.unique())", "bs(age, knots=full.age.mode())"]
)
def test_a_summary_is_saved_and_its_table_is_not(term):
    res, file = crm.finegray(F + term, old, 2), io.BytesIO()
    expected = res.predict(times=60)[:2]
    res.save(file, remove_data=True)
    assert b"mspike" not in file.getvalue()
    assert_allclose(crm.load(io.BytesIO(file.getvalue())).predict(old[:2], 60), expected)


def test_two_formulas_cannot_mean_different_columns_by_one_name():
    second = pd.DataFrame({"v": full.dxyr})
    first = pd.DataFrame({"v": full.age})
    with pytest.raises(crm.InputError, match="different columns named 'v'"):
        crm.cause_specific({1: F + "first.v", 2: F + "second.v"}, full)
    second = first  # noqa: F841
    assert crm.cause_specific({1: F + "first.v", 2: F + "second.v"}, full).converged


@pytest.mark.filterwarnings("ignore:.*is blank")
@pytest.mark.parametrize(("options", "message"), [({}, "means censored"), ({"cencode": "Alive"}, "does not occur")])
def test_a_few_blank_causes_do_not_make_censoring_a_cause(options, message):
    fate = full.cause.map({0: "alive", 1: "ill", 2: "dead"}).mask(full.age < 35)
    with pytest.raises(crm.InputError, match=message):
        crm.finegray("Surv(time, fate) ~ sex", full.assign(fate=fate), "ill", **options)


def test_a_declared_censoring_label_is_no_cause_when_its_rows_are_dropped():
    data = full.assign(cause=pd.Categorical(full.cause), time=full.time.where(full.cause > 0))
    with pytest.warns(crm.DataWarning, match="censored"):
        assert crm.cuminc(F + "1", data).incidence(60).cause.tolist() == [1, 2]


@pytest.mark.parametrize("term", ["np.where(np.isnan(hgb), 13, hgb)", "np.nan_to_num(hgb, nan=13)"])
def test_none_in_one_new_row_is_filled_in(term):
    res = crm.finegray(F + term, old, 2)
    assert_allclose(res.predict({"hgb": None}, 60), res.predict({"hgb": 13}, 60))
