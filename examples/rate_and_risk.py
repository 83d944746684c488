"""A treatment that leaves the rate of cause 1 alone, yet raises its risk, by preventing cause 2."""

import numpy as np

import crmodels as crm

effects = {"treated": [0, np.log(1 / 3)]}  # log hazard ratios on causes 1 and 2
data = crm.simulate.cause_specific({"treated": [0, 1] * 2500}, [0.1, 0.3], effects, accrual=4, followup=6, rng=1)

table = crm.compare_hazards("Surv(time, cause) ~ treated", data)
print(table)

rates = np.array([0.4, 0.2])  # of any event, in each arm
print("True risk of cause 1 by time 6:", (0.1 / rates * (1 - np.exp(-6 * rates))).round(3))
print(crm.cuminc("Surv(time, cause) ~ treated", data, failcode=1).incidence(6))
