"""The size of a trial in which many patients die before they can relapse."""

import math

from crmodels import planning

# Under standard care 30% relapse within three years, and 25% die first. Treatment should cut the rate by 40%.
control = planning.hazards_from_cif(event=0.30, competing=0.25, at=3)
study = {"control": control, "accrual": 3, "followup": 2, "dropout": 0.02}

events = math.ceil(planning.required_events(hazard_ratio=0.6, power=0.9))
nobs = math.ceil(planning.solve_power(hazard_ratio=0.6, power=0.9, **study))
print(f"For 90% power: {events} events among {nobs} patients.")

cost = planning.cost_of_ignoring(0.6, power=0.9, **study)
print(f"Ignoring the deaths gives {math.ceil(cost.nobs_ignoring)} patients, and a power of {cost.power_achieved:.0%}.")

print(planning.simulate_power(0.6, nobs, tests=["logrank", "gray"], n_sim=200, **study))
