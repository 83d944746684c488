"""What in a sample makes estimates or their intervals untrustworthy, whatever the model."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from crmodels.aliases import Label
from crmodels.exceptions import SmallSampleWarning, counted, warn
from crmodels.followup.counts import FollowUp, divide, from_end
from crmodels.followup.endings import expected_beyond, last_places, still_followed
from crmodels.followup.outcome import Outcome
from crmodels.formula.design import Design
from crmodels.formula.sample import Sample
from crmodels.formula.variable import Table
from crmodels.numerics.arrays import Bools, Ints, constant, dot, take, total_by
from crmodels.numerics.spans import cover
from crmodels.numerics.units import Units

# Below these, simulated 95% intervals from a sandwich cover less than about 90% of the time.
MIN_EVENTS = 10
MIN_CLUSTERS = 20
MIN_WEIGHTED = 50  # events, if their weights halve their worth: the rare heavy ones may be missing from the sample
MAX_MISSING = 10  # subjects expected where there is none: by chance, once in 20,000


def tied_share(sample: Sample) -> float:
    """The share of the others at risk who leave at the same time as an event, on average over the events."""
    outcome, size = sample.outcome, sample.outcome.grid.size
    if outcome.entry is None and size > 0.99 * sample.counts.nobs:
        return 0.0
    rows = sample.follow_up()
    events = total_by(rows.exit, sample.copies * (rows.status > 0), size)
    if outcome.entry is None:
        leaving = total_by(rows.exit, sample.copies, size)
        at_risk = from_end(leaving)
    else:
        leaving = total_by(rows.exit, sample.copies * rows.ends, size)
        at_risk = cover(rows.entry + 1, rows.exit + 1, sample.copies, size)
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


class EarlyClosing(NamedTuple):
    """The `rows` of a level of `variable` whose follow-up ends at `place`, with a sentence that says so."""

    variable: str
    rows: Ints
    place: int
    description: str


def early_closings(
    sample: Sample, design: Design, groups: Ints | None, until: Callable[[], int]
) -> Iterator[EarlyClosing]:
    """The levels of covariates that close before the place `until`, and far earlier than their censoring group."""
    groups = constant(0, len(sample.table)) if groups is None else groups
    for name, codes, levels in _factors(design, sample.table):
        everyone = sample.follow_up().reweight(sample.copies)
        cells = groups * len(levels) + codes
        last = last_places(everyone, cells)
        group_last = last_places(everyone, groups).repeat(len(levels))[: last.size]
        early = (last < group_last) & (total_by(cells, sample.copies) > MAX_MISSING)
        for cell in np.flatnonzero(early & (last < until())) if early.any() else ():
            group, level = divmod(cell, len(levels))
            rows = np.flatnonzero(cells == cell)
            if expected_beyond(everyone.take(rows), everyone.take(np.flatnonzero(groups == group))) > MAX_MISSING:
                time = sample.outcome.grid[last[cell]]
                said = f"Follow-up ends at time {time:g} where {name} is {levels[level]!r}, but goes on for the others."
                yield EarlyClosing(name, rows, last[cell], said)


def all_closings(sample: Sample, designs: list[Design], groups: Ints) -> list[EarlyClosing]:
    """The `early_closings` of some designs, at any time."""
    end = sample.outcome.grid.size
    return [closing for design in designs for closing in early_closings(sample, design, groups, lambda: end)]


def closed_rows(sample: Sample, closings: list[EarlyClosing]) -> Bools:
    """The rows that are there when their level closes. A model of censoring would take that for the level's effect."""
    closed = np.zeros(len(sample.table), dtype=bool)
    for closing in closings:
        closed[closing.rows] |= sample.outcome.exit[closing.rows] == closing.place
    return closed


def _factors(design: Design, table: Table) -> Iterator[tuple[str, Ints, list[Label]]]:
    """The name, codes and levels of each covariate that is a factor, or a number with two values."""
    for variable in design.variables.values():
        name, values = variable.expression.name, variable.values(table)
        if variable.levels:
            yield name, values, variable.levels
        elif variable.width == 1 and len(set(values[:20, 0].tolist())) <= 2:  # which spares most columns a full pass
            low, high = values.min(), values.max()
            if ((values == low) | (values == high)).all():
                yield name, 1 * (values[:, 0] > low), [int(x) if x % 1 == 0 else float(x) for x in (low, high)]


def warn_of_open_end(rows: FollowUp, outcome: Outcome, latest: float, where: str = "") -> None:
    """Warn if the `latest` time asked for is past follow-up that censoring all but ended, yet that ends in an event.

    A product-limit curve then hands that one subject all the probability that was left, as if it were complete.
    """
    last = rows.exit.max()
    if outcome.ahead(np.array(latest)) <= last:
        return
    table = rows.table([])
    left = table.survival[-2] if table.survival.size > 1 else 1.0
    if table.survivors[-1] == 0 and left > 0.05 and still_followed(table) < 0.1:
        warn(
            f"Follow-up{where} ends at time {outcome.grid[last]:g}, when its last subject has an event and stands for "
            f"{left:.0%} of all. Do not trust estimates at later times.",
            SmallSampleWarning,
        )
