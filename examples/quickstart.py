"""Progression from MGUS to a plasma cell malignancy, when most patients die of something else first."""

import pandas as pd

import crmodels as crm

data = crm.datasets.load("mgus2")  # cause: 0 censored, 1 progression, 2 death
data["years"] = data.time / 12

print(crm.cuminc("Surv(years, cause) ~ sex", data).summary(times=[5, 10]), end="\n\n")

res = crm.finegray("Surv(years, cause) ~ C(sex) + mspike + age + tt(age)", data, failcode=1)
print(res.summary())

print("\nTests by term")
print(res.wald_test_terms())

print("\nRisk of progression within 5 and 10 years, for a woman of 70, by the size of the serum spike")
new = {"sex": "F", "age": 70, "mspike": [0.5, 1.5, 2.5]}
print(res.get_prediction(pd.DataFrame(new, index=new["mspike"]), times=[5, 10]).summary_frame().round(3))
