"""The times at which arms are compared."""

import numpy as np

from crmodels.aliases import Label, Times
from crmodels.exceptions import InputError
from crmodels.formula.design import Design
from crmodels.formula.sample import Sample
from crmodels.models.effects.comparison_design import Arms
from crmodels.numerics.arrays import Bools, Floats
from crmodels.numerics.quantiles import weighted_quantiles
from crmodels.report.arguments import read_times

N_TIMES, MAX_TIMES = 30, 1000
MIN_AT_RISK, LEAST_SHARE = 10, 0.05  # in each arm, at the last of the default times
MIN_EVENTS = 5  # in each arm, at the first


def given_times(times: Times) -> Floats:
    """The user's times, unless they are too many."""
    asked = read_times(times)
    if not 0 < asked.size <= MAX_TIMES:
        raise InputError(f"times needs 1 to {MAX_TIMES:,} values, not {asked.size:,}. Leave it out for whole curves.")
    return asked


def default_times(sample: Sample, arms: Arms, failcodes: list[Label], designs: list[Design]) -> Floats:
    """Event times of the cause, spaced evenly among them, where every arm has enough subjects to go on."""
    time, cases, copies = sample.outcome.time, sample.outcome.failed(failcodes), sample.copies

    def nth(values: Floats, rows: Bools, n: float) -> float:
        order = np.argsort(values[rows])
        return float(np.append(values[rows][order], np.inf)[np.cumsum(copies[rows][order]).searchsorted(n)])

    in_arms = [arms.codes == arm for arm in range(len(arms.levels))]
    start = max(nth(time, rows & cases, MIN_EVENTS) for rows in in_arms)
    stop = -max(nth(-time, rows, max(MIN_AT_RISK, LEAST_SHARE * copies[rows].sum())) for rows in in_arms)
    stop = min(stop, *(sample.outcome.horizons(design.strata.codes(sample.table)).min() for design in designs))
    between = cases & (time >= start) & (time <= stop)
    if not between.any():
        raise InputError("Some arm has too few events or subjects for a whole curve. Pass times=.")
    quantiles = weighted_quantiles(time[between], np.linspace(0, 1, N_TIMES), copies[between], copies[between].sum())
    event_times = np.unique(time[between])
    return np.unique(event_times[np.minimum(event_times.searchsorted(quantiles), event_times.size - 1)])
