"""The size and power of a study with competing risks."""

from crmodels.planning.power import cost_of_ignoring, plot_power, required_events, solve_power
from crmodels.planning.rates import Hazards, event_probability, hazards_from_cif, hazards_from_km
from crmodels.planning.trials import simulate_power

__all__ = [
    "Hazards",
    "cost_of_ignoring",
    "event_probability",
    "hazards_from_cif",
    "hazards_from_km",
    "plot_power",
    "required_events",
    "simulate_power",
    "solve_power",
]
