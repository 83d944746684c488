"""The outcome's many forms, and the one mask for missing values."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_same_fit

import crmodels as crm

FORMULA = "Surv(tied, cause) ~ x + z"
WORDS = {0: "alive", 1: "relapse", 2: "death", 3: "other"}


@pytest.mark.parametrize(
    ("convert", "options", "label"),
    [
        (lambda c: c.astype(float), {}, "1"),
        (lambda c: c.astype("Int64"), {}, "1"),
        (lambda c: c.astype("uint8"), {}, "1"),
        (lambda c: c.astype(object), {}, "1"),
        (lambda c: c.astype(str), {}, "1"),
        (lambda c: c.astype("category"), {}, "1"),
        (lambda c: c * 10, {"failcode": 10}, "10"),
        (lambda c: c.map(WORDS), {"failcode": "relapse", "cencode": "alive"}, "relapse"),
        (lambda c: c.map(WORDS).astype("category"), {"failcode": "relapse", "cencode": "alive"}, "relapse"),
    ],
)
def test_forms_of_cause(cohort, convert, options, label):
    res = crm.finegray(FORMULA, cohort.assign(cause=convert(cohort.cause)), **options)
    assert_same_fit(res, crm.finegray(FORMULA, cohort))
    assert f"Events, cause {label}:" in str(res.summary())


def test_boolean_cause(cohort):
    res = crm.finegray("Surv(tied, cause == 1) ~ x + z", cohort)
    assert_same_fit(res, crm.finegray(FORMULA, cohort.assign(cause=1 * (cohort.cause == 1))))
    assert "no competing events" in str(res.summary())


def test_codes_one_and_two_mean_no_censoring(cohort):
    data = cohort[cohort.cause.isin([1, 2])]
    res = crm.finegray(FORMULA, data)
    assert_same_fit(res, crm.finegray(FORMULA, data, cencode=None))
    assert "R's Surv reads" in " ".join(res.summary().notes)


def test_durations_are_days(cohort):
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(cohort.family, "D")
    data = cohort.assign(start=start, end=start + pd.to_timedelta(cohort.tied, "D"))
    res, expected = crm.finegray("Surv(end - start, cause) ~ x + z", data), crm.finegray(FORMULA, cohort)
    assert_same_fit(res, expected)
    pd.testing.assert_frame_equal(res.predict(data, pd.Timedelta(days=2)), expected.predict(data, 2))
    assert "Time is in days." in str(res.summary())
    with pytest.raises(crm.InputError, match="end is a date"):
        crm.finegray("Surv(end, cause) ~ x", data)


@pytest.mark.parametrize(
    "convert",
    [
        lambda d: d.convert_dtypes(),
        lambda d: d.astype(object),
        lambda d: d.astype({"tied": str}),
        lambda d: {name: d[name].to_numpy() for name in d},
        lambda d: d.set_index(["g", "site"]),
        lambda d: d.assign(unused=np.nan),
    ],
)
def test_forms_of_data(cohort, convert):
    assert_same_fit(crm.finegray(FORMULA, convert(cohort)), crm.finegray(FORMULA, cohort))


def test_a_nullable_boolean_covariate(cohort):
    res = crm.finegray("Surv(tied, cause) ~ z", cohort.assign(z=cohort.z.astype("boolean").mask(cohort.index == 0)))
    assert list(res.params.index) == ["z[T.True]"]
    assert_same_fit(res, crm.finegray("Surv(tied, cause) ~ z", cohort[1:]))


def test_one_mask_for_everything(cohort):
    formula = "Surv(tied, cause) ~ bs(x, df=3) + I(z > 0) + strata(g) + cluster(family)"
    data = cohort.set_axis([0] * len(cohort))
    for row, name in enumerate(["tied", "cause", "x", "z", "g", "family", "w", "site"]):
        data[name] = data[name].mask(np.arange(len(data)) == row)
    before = data.copy()
    res = crm.finegray(formula, data, weights="w", cengroup=data.site)
    assert_same_fit(res, crm.finegray(formula, cohort[8:], weights="w", cengroup="site"))
    assert res.nobs == 392
    assert ["Rows dropped (missing):", "8"] in [row[:2] for row in res.summary().tables[0].data]
    pd.testing.assert_frame_equal(data, before)
    with pytest.raises(crm.InputError, match="tied is missing in 1 row"):
        crm.finegray(formula, data, missing="raise")


def test_a_formula_may_fill_missing_values(mgus2):
    assert crm.finegray("Surv(time, cause) ~ creat.fillna(creat.median())", mgus2).nobs == len(mgus2)


def test_subset_and_zero_weights(cohort):
    expected, chosen = crm.finegray(FORMULA, cohort[cohort.site == 1]), cohort.site == 1
    for subset in (chosen, chosen[::-1], chosen.to_numpy(), cohort.index[chosen], "chosen"):
        assert_same_fit(crm.finegray(FORMULA, cohort.assign(chosen=chosen), subset=subset), expected)
    assert_same_fit(crm.finegray(FORMULA, cohort, weights=1.0 * chosen), expected)


def test_later_changes_to_the_data_do_not_reach_the_fit(cohort):
    data = {name: cohort[name].to_numpy(copy=True) for name in cohort}
    frame = pd.DataFrame(data, copy=False)
    res = crm.finegray(FORMULA, frame, weights="w")
    before = res.predict(times=2)
    data["x"][:] = data["w"][:] = 0
    pd.testing.assert_frame_equal(res.predict(times=2), before)
    assert_same_fit(res.model.fit(), res)


def test_look_alike_labels(cohort):
    cohort.loc[cohort.index[cohort.g == "b"][:30], "g"] = "B "
    with pytest.warns(crm.DataWarning, match="'B ', 'b'"):
        crm.finegray("Surv(tied, cause) ~ g", cohort)


def spoil(name, value):
    return lambda d: d.assign(**{name: d[name].astype(object).mask(d.index == 3, value)})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(cause=d.cause.map(WORDS)), {}, "labels are 'alive', 'death'.*cencode=None"),
        (lambda d: d, {"failcode": 7}, "failcode=7 is not among the causes, which are 1, 2, 3"),
        (lambda d: d, {"failcode": 0}, "censoring label cannot be one"),
        (lambda d: d, {"cencode": 9}, "cencode=9 does not occur in cause, whose labels are 0, 1, 2, 3"),
        (lambda d: d.assign(cause=0), {}, "Everyone is censored"),
        (lambda d: d.assign(cause=pd.Categorical(d.cause, range(5))), {"failcode": 4}, "no event of cause 4"),
        (lambda d: d.assign(cause=d.time, tied=d.cause), {}, "swapped"),
        (spoil("tied", -1), {}, r"negative or infinite in 1 row \(the first is row 3, with -1.0\)"),
        (spoil("tied", np.inf), {}, "negative or infinite"),
        (spoil("tied", "12,5"), {}, "not a number in 1 row .*'12,5'"),
        (spoil("x", "."), {}, r"x holds numbers as text.*'\.'"),
        (spoil("x", np.inf), {}, "x is not finite in 1 row"),
        (spoil("w", -1), {"weights": "w"}, "weights is negative"),
        (lambda d: d, {"freq_weights": "w"}, "not whole"),
        (lambda d: d, {"weights": [1, 2]}, "one value for each of the 400 rows"),
        (lambda d: d, {"weights": pd.Series([1, 2])}, "index does not match"),
        (lambda d: d, {"subset": "family"}, "True or False"),
        (lambda d: d.set_index("family"), {"subset": pd.Index([1, 2])}, "row labels repeat"),
        (lambda d: d, {"id": "family"}, "overlap"),
        (lambda d: d, {"missing": "none"}, "missing must be one of"),
        (lambda d: d.assign(x=np.nan), {}, "Every row has a missing value: x in 400"),
        (lambda d: d.head(0), {}, "No row is left"),
        (lambda d: pd.concat([d, d.x], axis=1), {}, "2 columns named 'x'"),
        (lambda d: "cohort.csv", {}, "must be a DataFrame"),
    ],
)
def test_bad_data(cohort, change, options, message):
    with pytest.raises(crm.InputError, match=message):
        crm.finegray(FORMULA, change(cohort), **options)
