"""The fits whose saved files are kept here, one file for each format version.

Run this to write those of the current version. Files that exist are never written again: they stand for
what users have on disk.
"""

import pickle
from pathlib import Path

import pandas as pd

import crmodels as crm
from crmodels.saving.records import VERSION

FOLDER = Path(__file__).parent


def data():
    cohort = pd.read_csv(FOLDER.parent / "reference" / "cohort.csv")
    return cohort.assign(g=pd.Categorical(cohort.g, ["c", "b", "a"]), arm=cohort.z.map({0: "old", 1: "new"}))


def finegray():
    # Every stateful transform of patsy's is here, since their attributes are saved.
    formula = (
        "Surv(tied, cause) ~ C(g, Sum) + arm + bs(x, df=4) + center(freq) + standardize(entry) + offset(w / 10)"
        " + te(cr(w, df=3), cc(family, df=2), constraints='center') + tt(x, cr(t, df=2, constraints='center'))"
        " + strata(site) + cluster(family)"
    )
    return crm.finegray(formula, data(), cengroup="site", weights="w")


def finegray_without_data():
    res = crm.finegray("Surv(tied, cause) ~ pd.cut(x, [-9, 0, 9]) + z + tt(z)", data(), failcode=[1, 3])
    res.remove_data()
    return res


def cuminc():
    return crm.cuminc("Surv(entry, time, cause) ~ arm + cluster(family)", data(), weights="w", subset=data().x < 2)


def coxph():
    return crm.coxph(
        "Surv(tied_entry, tied, cause) ~ x + arm", data(), [1, 2, 3], cov_type="bootstrap", cov_kwds={"n_boot": 20}
    )


def cause_specific():
    formulas = {1: "Surv(tied, cause) ~ x + arm", 2: "Surv(tied, cause) ~ x + strata(g)", 3: "Surv(tied, cause) ~ 1"}
    return crm.cause_specific(formulas, data(), shared="x", freq_weights="freq")


def finegray_with_cenmodel():
    return crm.finegray("Surv(tied, cause) ~ x + arm", data(), cenmodel="x + strata(site)")


def penalized():
    model = crm.CauseSpecific.from_formula("Surv(time, cause) ~ x + arm + w + g", data(), shared="w")
    return model.fit_regularized("1se", 0.5, "arm", cv="g", alphas=[0.2, 0.05, 0.01, 0.002])


def firth_without_data():
    res = crm.cause_specific("Surv(tied, cause) ~ x + arm", data(), shared="x", firth=True)
    res.remove_data()
    return res


def treatment_effect():
    return crm.treatment_effect("Surv(tied, cause) ~ x + arm + g", data(), "g", [2, 4], cenmodel="x", bands=True)


def subgroups():
    return crm.subgroups("Surv(tied, cause) ~ x + arm", data(), "arm", ["g", "x > 0"])


def pooled():
    imputed = [data().assign(x=lambda d, k=k: d.x.mask(d.index % 5 == 0, d.x.shift(-k))) for k in (1, 2, 3)]
    return crm.pool(crm.cause_specific("Surv(tied, cause) ~ x + arm", each) for each in imputed)


def pooled_prediction():
    return pooled().get_prediction(data().head(2), [1, 4])


def pooled_standardized():
    return pooled().standardize("arm", [1, 4])


def prediction():
    return cause_specific().get_prediction(data().head(2), [1, 4], bands=True)


def standardized():
    return cause_specific().standardize("arm", [1, 4])


def pseudo_regression():
    formula = "Surv(tied, cause) ~ x + arm + tt(x, C(t)) + cluster(family)"
    return crm.pseudo_regression(formula, data(), [1, 2, 4], link="logit", cengroup="site")


def evaluation():
    models = {"rates": cause_specific(), "given": data().w / 4}
    return crm.evaluate(models, "Surv(tied, cause) ~ site", data(), 4, cv=3, weights="w")


def validation():
    res = crm.finegray("Surv(time, cause) ~ x + arm", data())
    return crm.evaluate(res, "Surv(time, cause)", data(), 3, cenmodel="x + strata(site)", bootstrap=10)


def parametric():
    dist = {1: "weibull", 2: "gompertz", 3: "piecewise"}
    return crm.parametric("Surv(entry, time, cause) ~ x + arm", data(), dist, breaks=[2], weights="w")


def additive():
    return crm.aalen_additive("Surv(tied, cause) ~ center(x) + g", data())


def multistate():
    rows = pd.read_csv(FOLDER.parent / "reference" / "states.csv")
    return crm.multistate("Surv(start, stop, to) ~ arm", rows, id="id", initial="well", cencode="none")


CASES = {
    case.__name__: case
    for case in (
        finegray,
        finegray_without_data,
        finegray_with_cenmodel,
        coxph,
        cause_specific,
        cuminc,
        prediction,
        standardized,
        pseudo_regression,
        evaluation,
        validation,
        parametric,
        additive,
        multistate,
        subgroups,
        treatment_effect,
        penalized,
        pooled,
        pooled_prediction,
        pooled_standardized,
        firth_without_data,
    )
}

if __name__ == "__main__":
    for name, case in CASES.items():
        if not (path := FOLDER / f"{name}.v{VERSION}.pkl").exists():
            path.write_bytes(pickle.dumps(case(), protocol=4))
