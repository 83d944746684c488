"""We evaluate expressions ourselves, so a formula that statsmodels takes is held against patsy's own design matrix."""

import inspect
import io
from types import SimpleNamespace

import numpy as np
import pandas as pd
import patsy
import polars as pl
import pytest
from helpers import assert_same_fit
from numpy.testing import assert_allclose

import crmodels as crm

LEFT = "Surv(time, cause)"
N = 200
rng = np.random.default_rng(0)
data = pd.DataFrame(
    {
        "time": rng.exponential(size=N),
        "cause": rng.integers(0, 3, N),
        "x": rng.uniform(1, 5, N),
        "y": rng.normal(size=N),
        "k": rng.integers(0, 3, N),
        "g": rng.choice(list("abc"), N),
        "h": pd.Categorical(rng.choice(["low", "high"], N), ["low", "high"]),
        "flag": rng.uniform(size=N) < 0.4,
        "odd name": rng.normal(size=N),
    },
    index=rng.permutation(N) + 1000,
)

# What the formulas find in the caller's scope.
X = rng.uniform(1, 2, (N, 3))
nested = X.tolist()
single = X[:, :1]
vector = X[:, 1]
other = pd.DataFrame(X, data.index, ["u", "v", "x"])
series = other.u
holder = SimpleNamespace(values=vector, cut=2.5)
bag = {"u": vector, "power": 3}
name, names = "odd name", ["u", "v"]
means = data[["x", "y"]].mean()
scores = pd.Series({"a": 1.0, "b": 4.0, "c": 9.0})
by_number = np.array([0.0, 3.0, 1.0])
knots, order = [2, 3], ["c", "a", "b"]
coding = np.array([[1.0, 0], [0, 2], [-1, -1]])


def cube(values):
    return values**3


@patsy.stateful_transform
class from_first:
    def memorize_chunk(self, values):
        self.first = np.asarray(values)[0]

    def memorize_finish(self):
        pass

    def transform(self, values):
        return values - self.first


FORMULAS = """
x + y
1 + x + y - y
x * g
x:g + h
g:h
g / x
g / h
(x + g + h) ** 2
(x + y):(g + flag) - y:flag
C(k) * flag
C(g, Treatment('b')) + C(k, Treatment(reference=2))
C(g, Sum) * x + C(k, Poly) + C(h, Helmert)
C(g, Diff) + C(k, Sum(omit=0))
C(g, levels=order)
C(g, coding)
C(g, patsy.Sum)
C(x > 3) + I(y > 0)
I(x ** 2) + I(x * y) + I(1 / x) + I(k // 2) + I(-y % 1)
np.log(x) + np.power(x, 2) + np.clip(y, -1, 1)
center(x) * standardize(y) + scale(x ** 2, ddof=1)
bs(x, df=5) + bs(y, df=3, degree=2):h
bs(x, knots=knots)
cr(x, df=3, constraints='center') + cc(y, df=3, constraints='center')
te(cr(x, df=3), cc(y, df=3), constraints='center')
patsy.bs(x, df=3)
from_first(x)
cube(x) + abs(y)
x.apply(cube) + y.map(abs)
np.vander(x, 3)[:, :2]
np.column_stack([x, y]):h
pd.get_dummies(g, dtype=float).iloc[:, 1:]
g.str.upper() + k.astype(str) + flag.astype(int)
pd.cut(x, [0, 2, 3, 5])
g.isin(order[:2]) + I(k == 1)
Q('odd name') + Q("x"):g
Q(name)
Q(names[0].replace('u', 'x'))
X
X:h + x
X[:, 0] + X[:, 1:]
np.log(X)
bs(X[:, 2], df=3)
I(X @ by_number)
nested
single
vector + series
other
other[names] + x
other.u + other['v'] + other.x + x
other.iloc[:, 1:]
other.values
other.sum(axis=1)
data.x + data['g']
holder.values + I(x > holder.cut)
bag['u'] + I(x ** bag['power'])
I(x - means['x']) + I(y / means.y)
g.map(scores)
by_number[k]
np.interp(x, knots, by_number[:2])
""".strip().splitlines()


@pytest.mark.parametrize("right", FORMULAS)
def test_the_design_is_patsys(right):
    expected = patsy.dmatrix(right, data, return_type="dataframe").drop(columns="Intercept")
    model = crm.CoxPH.from_formula(f"{LEFT} ~ {right}", data)
    assert model.exog_names == list(expected.columns)
    assert_allclose(model.exog, expected, rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("right", ["X", "other", "np.log(X)[:, ::-1] + series"])
def test_the_callers_rows_are_dropped_with_the_datas(right):
    holes = data.assign(y=data.y.where(data.x > 1.5))
    expected = patsy.dmatrix(f"{right} + y".replace(" + series", ""), holes, return_type="dataframe")
    model = crm.CoxPH.from_formula(f"{LEFT} ~ {right} + y", holes)
    assert_allclose(model.exog[:, :3], expected.iloc[:, 1:4])


def test_a_table_of_the_callers_is_matched_by_index():
    shuffled, foreign = other.sample(frac=1, random_state=0), pl.DataFrame(X, ["u", "v", "w"])  # noqa: F841
    expected = crm.CoxPH.from_formula(f"{LEFT} ~ X", data).exog
    for right in ("shuffled", "shuffled.u + shuffled[['v', 'x']]", "foreign"):
        assert_allclose(crm.CoxPH.from_formula(f"{LEFT} ~ {right}", data).exog, expected)


def test_new_data_supply_a_matrix_by_its_name():
    res = crm.finegray(f"{LEFT} ~ X + other.u:y", data)
    in_a_dict = crm.finegray(f"{LEFT} ~ M + u:y", {**data.reset_index(), "M": X, "u": X[:, 0]})
    assert_allclose(in_a_dict.params, res.params)
    file = io.BytesIO()
    res.save(file, remove_data=True)
    assert X[:, 2].tobytes()[:8] not in file.getvalue()
    saved = crm.load(io.BytesIO(file.getvalue()))
    new = {"X": X[:4], "u": X[:4, 0], "y": data.y[:4].to_numpy()}
    assert_allclose(saved.predict(new, 1), in_a_dict.predict(times=1)[:4])
    with pytest.raises(crm.InputError, match=r"pass it in a dict.*\{'X': \.\.\.\}"):
        saved.predict(data, 1)


def test_the_data_named_in_the_formula_mean_the_new_data_in_a_prediction():
    res, expected = (crm.finegray(f"{LEFT} ~ {right}", data) for right in ("data.x", "x"))
    assert_allclose(res.predict({"x": 2.0}, 1), expected.predict({"x": 2.0}, 1))


def test_eval_env():
    def fit(**options):
        shift = np.sqrt  # noqa: F841
        return crm.finegray(f"{LEFT} ~ shift(x)", data, **options).params.iloc[0]

    shift = np.log
    with_log, with_root = (crm.finegray(f"{LEFT} ~ {name}(x)", data).params.iloc[0] for name in ("log", "sqrt"))
    assert fit() == fit(eval_env=0) == with_root
    assert fit(eval_env=1) == fit(eval_env={"shift": shift}) == with_log
    assert fit(eval_env=patsy.EvalEnvironment.capture()) == with_log
    for eval_env, message in (
        (-1, "Unknown function shift"),
        (10**6, "names no caller"),
        (-2, "names no"),
        ("", "must be"),
    ):
        with pytest.raises(crm.InputError, match=message):
            fit(eval_env=eval_env)


def test_every_call_with_a_formula_takes_eval_env():
    more = {"evaluate": {"models": np.full(N, 0.3), "times": 1}, "pseudo_values": {"times": 1}}
    more["treatment_effect"] = {"treatment": "flag", "times": 1}
    more["pseudo_regression"] = more["pseudo_values"]
    more["subgroups"] = {"effect": "secret(flag)", "by": "x > 0"}
    calls = [getattr(crm, name) for name in crm.__all__]
    calls = [getattr(call, "from_formula", call) for call in calls if callable(call)]
    calls = [call for call in calls if inspect.isroutine(call) and "formula" in inspect.signature(call).parameters]
    assert len(calls) >= 18
    for call in calls:
        options = {"formula": f"{LEFT} ~ secret(flag)", "data": data, **more.get(call.__name__, {})}
        call(**options, eval_env={"secret": np.logical_not})
        with pytest.raises(crm.InputError, match="secret"):
            call(**options)


def test_a_formula_of_very_many_terms():
    wide = np.random.default_rng(0).normal(size=(N, 1500))
    assert crm.CoxPH(data.time, wide, data.cause).exog_names[-2:] == ["x1499", "x1500"]
    assert_same_fit(*(crm.coxph(f"{LEFT} ~ {right}", data) for right in ("x + k + y - k + flag + x", "x + y + flag")))


@pytest.mark.parametrize("model", [crm.CoxPH, crm.FineGray, crm.CauseSpecific])
def test_drop_cols_is_refused_with_a_way_to_do_it(model):
    with pytest.raises(crm.InputError, match=r"C\(x.replace\('b', 'a'\)\)"):
        model.from_formula(f"{LEFT} ~ g", data, drop_cols=["g[T.b]"])
    pooled, alone = (
        model.from_formula(f"{LEFT} ~ {term}", data).fit() for term in ("C(g.replace('b', 'a'))", "I(g == 'c')")
    )
    assert_allclose(pooled.params, alone.params)
