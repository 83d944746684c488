"""On any small data and any formula: finite numbers, one of our warnings or one of our errors."""

import contextlib
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import crmodels as crm

SEEDED = settings(
    derandomize=True, database=None, deadline=None, max_examples=300, suppress_health_check=list(HealthCheck)
)
VALUES = {
    "time": [0.0, 1.0, 1.0, 2.0, 2.5, 3.0, 7.0, 1e6, np.nan],
    "cause": [0, 1, 1, 2, 3],
    "x": [0.0, 1.0, -1.5, 0.3, 2.0, 1e-9, 500.0],
    "z": [0, 1],
    "g": ["a", "b", "c"],
    "w": [1.0, 2.0, 0.0, 1e-6, 1e4],
    "n": [1, 2, 7],
}
TERMS = [
    "x",
    "z",
    "g",
    "C(z)",
    "x:g",
    "tt(z)",
    "tt(x, log1p(t))",
    "strata(g)",
    "cluster(n)",
    "offset(x / 100)",
    "bs(x, df=3)",
]
PIECES = [
    *TERMS,
    *"+-*/:(),~^|.`'",
    "**",
    "1",
    "0",
    "t",
    "tt",
    "C",
    "log",
    "strata",
    "Surv",
    " ",
    "time",
    "[",
    "]",
    "=",
]
LEFT = st.sampled_from(["Surv(time, cause)", "Surv(time, cause > 0)", "Surv(z * time / 2, time + 1, cause)"])
ROWS = st.sampled_from([{}, {}, {"weights": "w"}, {"freq_weights": "n"}])


@st.composite
def tables(draw):
    """Each column takes a few of its values, so that constants, ties and empty cells are common."""
    n, rng = draw(st.integers(1, 30)), np.random.default_rng(draw(st.integers(0, 2**32)))
    return pd.DataFrame({k: rng.choice(rng.choice(v, rng.integers(1, 3 * len(v))), n) for k, v in VALUES.items()})


@contextlib.contextmanager
def only_ours():
    """Collect our warnings and pass over our errors; anything else fails the test."""
    with warnings.catch_warnings(record=True) as caught, contextlib.suppress(crm.InputError):
        warnings.simplefilter("error")
        for category in (crm.DataWarning, crm.ConvergenceWarning):
            warnings.simplefilter("always", category)
        yield caught


def check(caught, table):
    assert caught or np.isfinite(np.asarray(table, dtype=float)).all()


@pytest.mark.slow
@SEEDED
@given(tables(), LEFT, st.sampled_from(["1", "z", "g", "z + strata(g)", "z + cluster(n)"]), ROWS)
def test_curves(data, left, right, rows):
    with only_ours() as caught:
        fit = crm.cuminc(f"{left} ~ {right}", data, **rows)
        assert str(fit)
        for curve in (fit.incidence, fit.survival, fit.cumhaz, fit.one_minus_km, fit.time_lost):
            table = curve([0, 1, 5], extend=True)
            if any("lost in round-off" in str(each.message) for each in caught):
                table = table.dropna(subset="se")
            lower, estimate, upper = table[["lower", "estimate", "upper"]].to_numpy().T
            assert ((lower >= 0) & (lower <= estimate) & (estimate <= upper)).all()
        assert fit.conditional().estimate.dropna().between(0, 1).all()
        assert (fit.quantile().estimate.dropna() >= 0).all()
        assert (fit.risk_table().iloc[:, 2:] >= 0).all(axis=None)
        assert fit.contrast([0, 2], "ratio").pvalue.dropna().between(0, 1).all()
    for test in (crm.gray_test, crm.logrank_test, crm.pepe_mori_test):
        with only_ours() as caught:
            check(caught, test(f"{left} ~ {right}", data, **rows))


@pytest.mark.slow
@SEEDED
@given(
    tables(),
    LEFT,
    st.lists(st.sampled_from(TERMS), min_size=1, max_size=2),
    ROWS,
    st.sampled_from(
        [
            (crm.coxph, {}),
            (crm.cause_specific, {}),
            *((crm.finegray, k) for k in ({}, {"cengroup": "z"}, {"cenmodel": "z"})),
        ]
    ),
)
def test_regressions(data, left, terms, rows, model):
    with only_ours() as caught:
        res = model[0](f"{left} ~ {' + '.join(terms)}", data, **rows, **model[1])
        assert str(res)
        check(caught, res.summary_frame().iloc[:, :4])
        check(caught, res.wald_test_terms().table)
        check(caught, res.dfbeta)
        with contextlib.suppress(crm.InputError):
            check(caught, res.test_proportional())
        table = res.get_prediction(times=[0, 2], extend=True).summary_frame()
        assert table.estimate.between(0, 1).all()
        check(caught, table)
        check(caught, res.standardize("z", 2, extend=True).summary_frame())


@SEEDED
@given(
    st.lists(st.sampled_from(PIECES), max_size=6),
    st.sampled_from(["", " + "]),
    st.sampled_from([crm.coxph, crm.cuminc]),
)
def test_formulas(pieces, glue, function):
    rng = np.random.default_rng(0)
    data = pd.DataFrame({name: rng.choice(values, 60) for name, values in VALUES.items()})
    with only_ours():
        assert str(function("Surv(time, cause) ~ " + glue.join(pieces), data))
