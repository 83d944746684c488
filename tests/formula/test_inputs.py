"""What users bring, in every function that reads it."""

import io
import traceback

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import assert_same_fit
from numpy.testing import assert_allclose

import crmodels as crm

FORMULA = "Surv(tied, cause) ~ x + z"
WORDS = {0: "alive", 1: "relapse", 2: "décès", 3: "other"}
NAMED = {"failcode": "relapse", "cencode": "alive"}


def _risk(formula, data, failcode=1, **options):
    return crm.cause_specific(formula, data, **options).get_prediction(times=2, failcode=failcode).se


FUNCTIONS = {
    "cuminc": lambda *a, **k: crm.cuminc(*a, **{"failcode": 1} | k).incidence([1, 3]).iloc[:, 2:],
    "gray_test": lambda *a, **k: crm.gray_test(*a, **{"failcode": 1} | k),
    "logrank_test": lambda *a, **k: crm.logrank_test(*a, **{"failcode": 1} | k),
    "pepe_mori_test": lambda *a, **k: crm.pepe_mori_test(*a, **{"failcode": 1} | k),
    "finegray": lambda *a, **k: crm.finegray(*a, **k).summary_frame(),
    "coxph": lambda *a, **k: crm.coxph(*a, **k).summary_frame(),
    "cause_specific": _risk,
    "finegray_data": lambda *a, **k: crm.finegray_data(*a, **k).loc[:, "fgstart":],
}


@pytest.fixture(params=FUNCTIONS)
def run(request):
    """A public function, reduced to its numbers for the first cause."""

    def call(data, formula="Surv(tied, cause) ~ z", **options):
        return np.asarray(FUNCTIONS[request.param](formula, data, **options), dtype=float)

    return call


def recoded(convert):
    return lambda d: d.assign(cause=convert(d.cause))


def worded(d):
    return d.assign(cause=d.cause.map(WORDS), z=d.z.map({0: "F", 1: "M"}))


def through(write, read, **options):
    def convert(d):
        file = io.BytesIO()
        getattr(d, write)(file, **options)
        return read(io.BytesIO(file.getvalue()))

    return convert


def as_sas(d):
    """As read_sas gives it: every number a float, every label bytes."""
    return worded(d).apply(lambda x: x.astype(float) if x.dtype.kind in "if" else x.map(str.encode).astype(object))


def from_csv(spoil, **options):
    return lambda d: pd.read_csv(io.StringIO(spoil(worded(d).to_csv(index=False, **options))))


def stata_labels(d):
    return d.assign(cause=pd.Categorical.from_codes(d.cause, list(WORDS.values())), tied=d.tied.astype("float32"))


FORMS = {
    "float cause": (recoded(lambda c: c.astype(float)), {}),
    "uint8 cause": (recoded(lambda c: c.astype("uint8")), {}),
    "digits as text": (recoded(lambda c: c.astype(str)), {}),
    "categorical cause": (recoded(lambda c: c.astype("category")), {}),
    "codes with gaps": (recoded(lambda c: c * 10), {"failcode": 10}),
    "two kinds of censoring": (recoded(lambda c: c.mask((c == 0) & (c.index % 2 == 0), 9)), {"cencode": [0, 9]}),
    "words": (worded, NAMED),
    "nullable": (lambda d: d.convert_dtypes().astype({"z": "boolean"}), {}),
    "arrow types": (lambda d: worded(d).convert_dtypes(dtype_backend="pyarrow"), NAMED),
    "objects": (lambda d: d.astype(object), {}),
    "times as text": (lambda d: d.astype({"tied": str}), {}),
    "durations": (lambda d: d.assign(tied=pd.to_timedelta(d.tied, "D")), {}),
    "dict": (lambda d: {name: d[name].to_numpy() for name in d}, {}),
    "polars": (lambda d: pl.from_pandas(worded(d)).with_columns(pl.col("z").cast(pl.Categorical)).lazy(), NAMED),
    "polars enum": (lambda d: pl.from_pandas(worded(d)).with_columns(pl.col("z").cast(pl.Enum(["F", "M"]))), NAMED),
    "arrow table": (pa.Table.from_pandas, {}),
    "repeated labels": (lambda d: d.set_index(["g", "site"]), {}),
    "unused missing values": (lambda d: d.assign(unused=np.nan), {}),
    "excel": (lambda d: through("to_excel", pd.read_excel)(worded(d)), NAMED),
    "stata": (lambda d: through("to_stata", pd.read_stata, version=118)(stata_labels(d)), NAMED),
    "parquet": (lambda d: through("to_parquet", pd.read_parquet)(stata_labels(d)), NAMED),
    "sas": (as_sas, NAMED),
    "spaces after commas": (from_csv(lambda text: text.replace(",", ", ")), NAMED),
    "empty rows": (from_csv(lambda text: text.replace("\n", "\n" + "," * 11 + "\n", 3)), NAMED),
    "decomposed accents": (from_csv(lambda text: text.replace("alive", "e\u0301")), NAMED | {"cencode": "é"}),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_clean_result(cohort, run, form):
    convert, options = FORMS[form]
    data = convert(cohort := cohort[:120])
    before = data.copy() if isinstance(data, pd.DataFrame) else None
    assert_allclose(run(data, **options), run(cohort), rtol=1e-9)
    if before is not None:
        pd.testing.assert_frame_equal(data, before)


@pytest.mark.parametrize(
    "left",
    [
        "Surv(end - start, cause)",
        "Surv(text * 2 / 2, cause)",
        "Surv(pmin(tied, 99), ifelse(digits == 0, 0, cause))",
        "Surv(dose_µg, cause)",
        "Surv(`exit time`, cause)",
    ],
)
def test_expressions_on_text(cohort, run, left):
    start = pd.Timestamp("2020-01-01") + pd.to_timedelta(cohort.family, "D")
    columns = {
        "start": start,
        "end": start + pd.to_timedelta(cohort.tied, "D"),
        "text": cohort.tied,
        "digits": cohort.cause,
    }
    data = cohort.assign(
        **{k: v.astype(str) for k, v in columns.items()}, **{"dose_µg": cohort.tied, "exit time ": cohort.tied}
    )
    assert_allclose(run(data, f"{left} ~ z"), run(cohort))


def test_single_precision_times_are_the_decimals_typed(cohort):
    single, double = (crm.cuminc("Surv(t, cause) ~ 1", cohort.assign(t=(cohort.tied / 5).astype(k))) for k in "fd")
    pd.testing.assert_frame_equal(single.incidence([0.1, 0.3]), double.incidence([0.1, 0.3]))


@pytest.mark.parametrize(("labels", "shown"), [(WORDS, "relapse"), (dict(enumerate([0.0, 1.0, 2.0, 3.0])), "1")])
def test_the_users_labels_are_shown(cohort, labels, shown):
    res = crm.finegray(FORMULA, cohort.assign(cause=cohort.cause.map(labels)), labels[1], cencode=labels[0])
    assert f"Events, cause {shown}:" in str(res.summary())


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


def spoil(name, value):
    return lambda d: d.assign(**{name: d[name].astype(object).mask(d.index == 3, value)})


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(cause=d.cause.map(WORDS)), {}, "labels are 'alive', 'décès'.*cencode=None"),
        (lambda d: d, {"failcode": 7}, "failcode=7 is not among the causes, which are 1, 2, 3"),
        (lambda d: d, {"failcode": 0}, "censoring label cannot be one"),
        (lambda d: d, {"cencode": 9}, "cencode=9 does not occur in cause, whose labels are 0, 1, 2, 3"),
        (lambda d: d.assign(cause=d.time, tied=d.cause), {}, "swapped"),
        (spoil("tied", -1), {}, r"negative or infinite in 1 row \(the first is row 3, with -1.0\)"),
        (spoil("tied", np.inf), {}, "negative or infinite"),
        (spoil("tied", "12,5"), {}, "not a number in 1 row .*'12,5'"),
        (spoil("w", -1), {"weights": "w"}, "weights is negative"),
        (lambda d: d, {"freq_weights": "w"}, "not whole"),
        (lambda d: d, {"weights": [1, 2]}, "one value for each of the 400 rows"),
        (lambda d: d, {"weights": pd.Series([1, 2])}, "index does not match"),
        (lambda d: d, {"subset": "family"}, "True or False"),
        (lambda d: d.set_index("family"), {"subset": pd.Index([1, 2])}, "row labels repeat"),
        (lambda d: d, {"id": "family"}, "overlap"),
        (lambda d: d, {"missing": "none"}, "missing must be one of"),
        (lambda d: d.assign(z=np.nan), {}, "Every row has a missing value: z in 400"),
        (lambda d: d.head(0), {}, "No row is left"),
        (lambda d: pd.concat([d, d.z], axis=1), {}, "2 columns named 'z'"),
        (lambda d: d.assign(tied=pd.Timestamp("2020-01-01")), {}, "tied is a date"),
        (lambda d: d.assign(tied="2020-01-01"), {}, "tied is a date"),
        (lambda d: d.assign(tied="01/02/2020"), {}, "If it is a date"),
        (from_csv(str, sep=";", decimal="."), NAMED, "sep=';'"),
        (from_csv(str, decimal=","), NAMED, "decimal="),
        (from_csv(lambda text: "Cohort" + "," * 11 + "\n" + text), NAMED, "header= or skiprows="),
        (recoded(lambda c: c.map(WORDS).map(lambda s: s.encode("latin-1")).astype(object)), NAMED, "encoding="),
        (lambda d: d.assign(z=[[1]] * 400), {}, "single value"),
        (lambda d: "cohort.csv", {}, "must be a DataFrame"),
    ],
)
def test_bad_data(cohort, run, change, options, message):
    with pytest.raises(crm.InputError, match=message):
        run(change(cohort), **options)


@pytest.mark.parametrize("function", [crm.finegray, crm.coxph])
@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        (lambda d: d.assign(cause=0), {}, "Everyone is censored"),
        (recoded(lambda c: pd.Categorical(c, range(5))), {"failcode": 4}, "no event of cause 4"),
        (spoil("x", "."), {}, r"x holds numbers as text.*'\.'"),
        (spoil("x", np.inf), {}, "x is not finite in 1 row"),
    ],
)
def test_data_that_a_regression_cannot_use(cohort, function, change, options, message):
    with pytest.raises(crm.InputError, match=message):
        function(FORMULA, change(cohort), **options)


@pytest.mark.parametrize(
    ("left", "message"),
    [
        ("Surv(tied, g == 'A')", "never holds; it has 'a'"),
        ("Surv(tied, cause == 1 & z == 0)", r"Write \(a == 1\) & \(b > 0\)"),
        ("Surv(tied * g, cause)", "used in arithmetic but holds text"),
        ("Surv(tied, entry, cause)", "entry is not after tied in 400 rows"),
    ],
)
def test_expressions_that_would_mislead(cohort, run, left, message):
    with pytest.raises(crm.InputError, match=message):
        run(cohort, f"{left} ~ z")


@pytest.mark.parametrize(
    ("change", "left", "message"),
    [
        (
            lambda d: spoil("cause", "Other ")(worded(d)),
            "Surv(tied, cause == 'relapse')",
            "'other', 'Other '|'Other ', 'other'",
        ),
        (lambda d: d.assign(tied=d.tied.where(d.index < 150)), "Surv(tied, cause)", "Most rows are dropped"),
    ],
)
def test_doubtful_data_warn_at_the_users_line(cohort, run, change, left, message):
    with pytest.warns(crm.DataWarning, match=message) as caught:
        run(change(cohort), f"{left} ~ z")
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize(("name", "label"), [("g", ""), ("cause", ".")])
def test_a_label_that_may_mean_missing(cohort, name, label):
    data = cohort.assign(**{name: cohort[name].astype(str).mask(cohort.index < 40, label)})
    with pytest.warns(crm.DataWarning, match=f"{name} has '{label}' as a label"):
        crm.finegray("Surv(tied, cause) ~ g", data)


@pytest.mark.parametrize("label", ["B ", "b.", "ｂ", "b\t", "<i>b</i>", "**b**"])
def test_look_alike_labels(cohort, label):
    with pytest.warns(crm.DataWarning, match="g has labels that look alike"):
        crm.cuminc("Surv(tied, cause) ~ g", spoil("g", label)(cohort))


def test_errors_end_at_the_users_line(cohort):
    res = crm.cause_specific(FORMULA, cohort)
    for call in (lambda: crm.cuminc("Surv(tied, cause) ~ q", cohort), lambda: res.predict({"x": 1}), lambda: res[7]):
        with pytest.raises(ValueError, match=r"no (such )?c") as caught:
            call()
        assert {frame.filename for frame in traceback.extract_tb(caught.tb)} == {__file__}
