"""A user's script, whose types an editor must see. `test_editors.py` gives it to pyright and to Jedi."""

from typing import assert_type

import pandas as pd
from matplotlib.axes import Axes

import crmodels as crm

data = crm.datasets.load("mgus2")
formula = "Surv(time, cause) ~ age + sex"
new = {"age": [60, 80], "sex": "F"}

res = crm.finegray(formula, data, failcode=1, weights=data.age / 70, subset=data.age > 40)
assert_type(res, crm.FineGrayResults)
assert_type(res.params, pd.Series)
assert_type(res.predict(new, times=[60, 120]), pd.DataFrame)
assert_type(res.cov_params(), pd.DataFrame)
assert_type(res.get_prediction(new, 60).summary_frame(), pd.DataFrame)
assert_type(res.standardize("sex", 60), crm.StandardizedResults)
assert_type(res.wald_test_terms().table, pd.DataFrame)
assert_type(res.summary(), crm.Summary)
assert_type(res.plot(), Axes)
assert_type(res.ratio_curve("age", [70, 80], reference=60, at={"sex": "F"}), pd.DataFrame)
assert_type(res.plot_ratio("age"), Axes)
assert_type(res.model, crm.FineGray)

both = crm.cause_specific(formula, data)
assert_type(both, crm.CauseSpecificResults)
assert_type(both[1], crm.CoxPHResults)
assert_type(both[1].params, pd.Series)
assert_type(both.predict(new, 60, failcode=2), pd.DataFrame)

assert_type(crm.coxph(formula, data), crm.CoxPHResults)
assert_type(crm.coxph(formula, data, firth=True).conf_int(method="profile"), pd.DataFrame)
assert_type(crm.FineGray.from_formula(formula, data).fit(), crm.FineGrayResults)
assert_type(crm.CoxPH(data.time, data[["age"]], data.cause).fit(), crm.CoxPHResults)
lasso = assert_type(crm.FineGray.from_formula(formula, data).fit_regularized(0.01), crm.PenalizedResults)
assert_type(lasso.predict(new, times=[60, 120]), pd.DataFrame)
effect = assert_type(crm.treatment_effect(formula, data, "sex", [60, 120]), crm.TreatmentEffect)
assert_type(effect.contrast("ratio"), pd.DataFrame)
assert_type(crm.parametric(formula, data), crm.ParametricResults)
assert_type(crm.pseudo_regression(formula, data, times=[120]), crm.PseudoResults)
assert_type(crm.aalen_additive(formula, data), crm.AdditiveResults)
assert_type(crm.cuminc("Surv(time, cause) ~ sex", data), crm.CumIncResults)
assert_type(crm.multistate("Surv(time, cause) ~ sex", data), crm.MultiStateResults)
ev = assert_type(crm.evaluate({"Fine-Gray": res}, "Surv(time, cause)", data, 120), crm.Evaluation)
assert_type(ev.calibration_slope, pd.DataFrame)
assert_type(ev.net_benefit([0.1, 0.2]), pd.DataFrame)
pooled = crm.pool(crm.finegray(formula, data.assign(age=data.age + k * data.death)) for k in (0, 1))
assert_type(pooled, crm.PooledResults)
assert_type(pooled.fmi, pd.Series)
assert_type(pooled.standardize("sex", 60).contrast(), pd.DataFrame)
assert_type(crm.compare([res, both]), crm.Comparison)
assert_type(res.table(univariable=True), crm.RegressionTable)
assert_type(crm.subgroups(formula, data, "sex", by="age > 70"), crm.SubgroupResults)
