"""What in a sample makes estimates or their intervals untrustworthy, whatever the model."""

import numpy as np

from crmodels.exceptions import SmallSampleWarning, counted, warn
from crmodels.followup.counts import divide
from crmodels.formula.sample import Sample
from crmodels.numerics.arrays import Ints, constant, dot, take, total_by
from crmodels.numerics.spans import cover
from crmodels.numerics.units import Units

# Below these, simulated 95% intervals from a sandwich cover less than about 90% of the time.
MIN_EVENTS = 10
MIN_CLUSTERS = 20
MIN_WEIGHTED = 50  # events, if their weights halve their worth: the rare heavy ones may be missing from the sample


def tied_share(sample: Sample) -> float:
    """The share of the others at risk who leave at the same time as an event, on average over the events."""
    outcome, size = sample.outcome, sample.outcome.grid.size
    if outcome.entry is None and size > 0.99 * sample.counts.nobs:
        return 0.0
    rows = sample.follow_up()
    leaving = total_by(rows.exit, sample.copies * rows.ends, size)
    events = total_by(rows.exit, sample.copies * (rows.status > 0), size)
    first = constant(0, rows.exit.size) if outcome.entry is None else rows.entry + 1
    at_risk = cover(first, rows.exit + 1, sample.copies, size)
    return dot(events, divide(leaving - 1, at_risk - 1)) / max(events.sum(), 1)


def effective_units(units: Units, events: Ints) -> float:
    """The number of equal, independent units that would say as much as those that have these `events` (Kish)."""
    present, unit = events, np.arange(events.size)
    if units.index is not None:
        present, unit = np.unique(units.index[events], return_inverse=True)
    totals, copies = total_by(unit, take(units.weights, events)), take(units.copies, present)
    return dot(copies, totals) ** 2 / dot(copies, totals**2)


def warn_if_few(sample: Sample, events: Ints, which: str = "", least: int = MIN_EVENTS) -> None:
    """Warn if a robust variance rests on too few `events`, which are rows. `which` describes them: " by time 5"."""
    if not events.size:
        return
    n_events = subjects = take(sample.copies, events).sum()
    if sample.weights is not None or sample.subjects is not None:
        subjects = effective_units(sample.unclustered(), events)
    if sample.clusters is not None and round(clusters := effective_units(sample.units(), events)) < MIN_CLUSTERS:
        number = counted(np.unique(sample.clusters[events]).size, "cluster")
        reason = f"The events{which} lie in {number}, which count like {clusters:.0f} of equal size"
    elif sample.weights is not None and subjects < min(MIN_WEIGHTED, n_events / 2):
        reason = f"The weights are so unequal that the {n_events:,.0f} events{which} count like {subjects:.0f}"
    elif n_events < least:
        reason = f"There {'is' if n_events == 1 else 'are'} only {counted(n_events, 'event')}{which}"
    elif round(subjects) < MIN_EVENTS:
        reason = f"The {n_events:,.0f} events{which} count like {subjects:.0f} independent ones"
    else:
        return
    warn(f"{reason}. That is too few for these standard errors: expect intervals to be too narrow.", SmallSampleWarning)
