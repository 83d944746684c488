"""The formulas for power against 4,000 simulated studies each: python tests/simulations/planning.py"""

from crmodels import planning

STUDY = {"control": planning.hazards_from_km(0.5, 0.4, at=3), "accrual": 3, "followup": 2}
DESIGNS = {
    "ratio 0.5": (0.5, {}),
    "ratio 0.75": (0.75, {}),
    "ratio 0.7, 2:1, competing ratio 1.5, dropout": (
        0.7,
        {"allocation": 2 / 3, "competing_ratio": 1.5, "dropout": 0.1},
    ),
    "subdistribution ratio 0.7": (0.7, {"target": "subdistribution"}),
    "ratio 1.3 per SD, R² 0.3": (1.3, {"sd": 1, "r2": 0.3}),
}

if __name__ == "__main__":
    for name, (ratio, design) in DESIGNS.items():
        nobs = round(planning.solve_power(ratio, None, 0.8, **STUDY, **design))
        table = planning.simulate_power(ratio, nobs, n_sim=4000, **STUDY, **design)
        print(name, nobs, (100 * table.power).round(1).to_dict(), flush=True)
