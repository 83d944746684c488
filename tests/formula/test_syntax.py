"""What names in a formula mean, and what is said when they mean nothing."""

import numpy as np
import pytest
from helpers import assert_same_fit

import crmodels as crm


@pytest.mark.parametrize(
    ("formula", "renamed", "names"),
    [
        ("Hist(tied, cause) ~ factor(site) + x", {}, ["factor(site)[T.2]", "x"]),
        ("Surv(tied, event=cause) ~ as.factor(site) + x", {}, ["as.factor(site)[T.2]", "x"]),
        ("Surv(exit.time, cause) ~ C(site) + log.x", {"tied": "exit.time", "x": "log.x"}, ["C(site)[T.2]", "log.x"]),
        ("Surv(`a b`, cause) ~ C(site) + `x (mg)`", {"tied": "a b", "x": "x (mg)"}, ["C(site)[T.2]", "x (mg)"]),
        ("Surv(T, cause) ~ C(C) + t", {"tied": "T", "site": "C", "x": "t"}, ["C(C)[T.2]", "t"]),
        ("Surv(tied, cause) ~ C(class) + Q('x-1')", {"site": "class", "x": "x-1"}, ["C(class)[T.2]", "Q('x-1')"]),
        ("Surv(tied, cause) ~ C(site)\n  + größe", {"x": "größe"}, ["C(site)[T.2]", "größe"]),
    ],
)
def test_spellings(cohort, formula, renamed, names):
    res = crm.finegray(formula, cohort.rename(columns=renamed))
    assert_same_fit(res, crm.finegray("Surv(tied, cause) ~ C(site) + x", cohort))
    assert list(res.params.index) == names
    assert res.t_test(f"{names[1]} = 0").effect == res.params.iloc[1]


def test_our_names_come_before_the_callers(cohort):
    expected = crm.finegray("Surv(tied, cause) ~ C(site) + cr(x, df=3, constraints='center') + log(w)", cohort)
    C = cr = log = x = Surv = len  # noqa: F841
    res = crm.finegray("Surv(tied, cause) ~ C(site) + cr(x, df=3, constraints='center') + log(w)", cohort)
    assert_same_fit(res, expected)


def test_the_callers_functions_and_arrays(cohort):
    cohort.loc[5, "z"] = np.nan
    square, extra, knots = (lambda v: v * v), cohort.w[::-1], [0.0]  # noqa: F841
    res = crm.finegray("Surv(tied, cause) ~ square(w) + extra + z + bs(x, knots=knots)", cohort)
    assert_same_fit(res, crm.finegray("Surv(tied, cause) ~ I(w**2) + w + z + bs(x, knots=[0])", cohort))


@pytest.mark.parametrize("term", ["I(n**4)", "I(n * n * n * n)"])
def test_integers_do_not_overflow(cohort, term):
    cohort["n"] = cohort.family * 10_000
    res = crm.finegray(f"Surv(tied, cause) ~ {term}", cohort)
    np.testing.assert_allclose(res.model.exog[:, 0], (1.0 * cohort.n) ** 4)


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("Surv(tied, cause) ~ famly", "Did you mean 'family'"),
        ("Surv(Tied, cause) ~ x", "Did you mean 'tied'"),
        ("Surv(tied, cause) ~ `famly`", "Did you mean 'family'"),
        ("Surv(tied, cause) ~ id", "no such column"),
        ("Surv(tied, cause) ~ z^2", r"I\(x\*\*2\)"),
        ("Surv(tied, cause) ~ x + x**2", r"write I\(x\*\*2\)"),
        ("Surv(tied, cause) ~ (x + z)^2", r"\*\*"),
        ("Surv(tied, cause) ~ poly(x, 2)", r"x \+ I\(x\*\*2\)"),
        ("Surv(tied, cause) ~ .", "List the terms"),
        ("Surv(tied, cause) ~ x +", "Cannot read the formula"),
        ("Surv(tied, cause) ~ log(x", "Cannot read the formula"),
        ("Surv(tied, cause) ~ C(g, Treatment('q'))", "Cannot apply a contrast"),
        ("Surv(tied, cause) ~ C(g, [1, 2])", "Cannot apply a contrast"),
        ("Surv(tied, cause) ~ log(z)", r"log\(z\) is not finite in \d+ rows \(the first is row"),
        ("Surv(tied, cause) ~ pd.cut(x, [0, 1, 2])", "has no value in"),
        ("Surv(tied, cause) ~ cohort.w_", "Cannot evaluate cohort.w_"),
        ("Surv(tied, cause) ~ x.mean()", "one value for each"),
        ("Surv(tied, cause) ~ x:strata(g)", "interaction"),
        ("Surv(tied, cause) ~ x + offset(g)", "column of numbers"),
        ("Surv(tied, cause) ~ x + (1 | site)", "no random effects"),
        ("Surv(tied, cause) ~ C(site, Treatment(0))", "not among its levels, which are 1, 2"),
        ("tied ~ x", r"must be Surv\(time, cause\)"),
        ("Surv(tied) ~ x", r"must be Surv\(time, cause\)"),
        ("x + z", r"needs one Surv\(\)"),
    ],
)
def test_mistakes(cohort, formula, message):
    with pytest.raises(crm.InputError, match=message):
        crm.finegray(formula, cohort)


def test_labels_are_never_run(cohort):
    res = crm.finegray("Surv(tied, cause) ~ g", cohort.assign(g=cohort.g.replace({"b": "exit() + {1/0}"})))
    assert "g[T.exit() + {1/0}]" in res.params
    assert res.wald_test_terms().table.df_constraint["g"] == 2
