"""The table of counts behind every curve and every test."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crmodels.core.arrays import Bools, Floats, Ints, total_by


def divide(top: Floats | float, bottom: Floats) -> Floats:
    """The quotient, with zero where `bottom` is zero: a time with no one at risk adds nothing."""
    return np.divide(top, bottom, out=np.zeros(np.broadcast_shapes(np.shape(top), bottom.shape)), where=bottom != 0)


def before(values: Floats, start: float) -> Floats:
    """A step function just before each of its times."""
    return np.concatenate([np.full((1, *values.shape[1:]), start), values])[:-1]


def distinct(places: Ints) -> Ints:
    """The distinct places, ascending. Faster than numpy's `unique`, which hashes."""
    places = np.sort(places)
    return places[np.diff(places, prepend=-1) > 0]


def from_end(values: Floats) -> Floats:
    """Sums from each time on."""
    return np.cumsum(values[::-1], axis=0)[::-1]


@dataclass(frozen=True)
class CountTable:
    """Weights by time for one cause; with a second axis, by time and group.

    Attributes
    ----------
    events, competing, censored : ndarray
        The weight that ends each way.
    survivors : ndarray
        The weight at risk that has no event, the censored included. Held in place of the number at risk so
        that, whatever the weights' round-off, it is exactly zero when everyone fails.
    """

    events: Floats
    competing: Floats
    censored: Floats
    survivors: Floats

    @classmethod
    def side_by_side(cls, tables: list["CountTable"]) -> "CountTable":
        """The tables of several groups at the same times."""
        columns = [(each.events, each.competing, each.censored, each.survivors) for each in tables]
        return cls(*map(np.column_stack, zip(*columns, strict=True)))

    @cached_property
    def at_risk(self) -> Floats:
        """Y."""
        return self.survivors + self.events + self.competing

    @cached_property
    def hazards(self) -> Floats:
        """d / Y and e / Y, along a last axis."""
        return divide(np.stack([self.events, self.competing], axis=-1), self.at_risk[..., None])

    @cached_property
    def staying(self) -> Floats:
        """The fraction of those at risk that has no event."""
        return np.where(self.at_risk > 0, divide(self.survivors, self.at_risk), 1.0)

    @cached_property
    def survival(self) -> Floats:
        """S, the Kaplan-Meier curve of all events."""
        return np.cumprod(self.staying, axis=0)

    @cached_property
    def incidences(self) -> tuple[Floats, Floats]:
        """F and R, the Aalen-Johansen incidences of the event and of the competing events."""
        jumps = before(self.survival, 1.0)[..., None] * self.hazards
        event, competing = np.moveaxis(np.minimum(np.cumsum(jumps, axis=0), 1.0), -1, 0)
        return np.where((self.survival == 0) & (competing == 0), 1.0, event), competing


@dataclass(frozen=True)
class FollowUp:
    """Some rows of a sample. Times are places on the outcome's grid, and no delayed entry is −1.

    Attributes
    ----------
    rows, entry, exit, status, weights : (n,) ndarray
        The rows' numbers in the sample, and their data.
    starts, ends : (n,) ndarray
        False where a row continues, or is continued by, another of the same subject.
    """

    rows: Ints
    entry: Ints
    exit: Ints
    status: Ints
    weights: Floats
    starts: Bools
    ends: Bools

    def take(self, rows: Ints) -> "FollowUp":
        """Some of these rows."""
        fields = (self.rows, self.entry, self.exit, self.status, self.weights, self.starts, self.ends)
        return FollowUp(*(values[rows] for values in fields))  # type: ignore[arg-type]

    def reweight(self, weights: Floats) -> "FollowUp":
        """The same rows with other weights."""
        return replace(self, weights=weights)

    @property
    def delayed(self) -> bool:
        """Whether anyone enters after someone has left. Rows that only split follow-up do not."""
        return bool(self.entry[self.starts].max() >= self.exit[self.ends].min())

    @cached_property
    def steps(self) -> Ints:
        """The distinct times of events and censorings."""
        return distinct(self.exit[self.ends])

    def table(self, causes: list[int], steps: Ints | None = None) -> CountTable:
        """Count at `steps`, by default the rows' own. Events of `causes` are of interest; the others compete."""
        steps = self.steps if steps is None else steps
        if steps.size:
            last = np.searchsorted(steps, self.exit, side="right") - 1
            ending = self.ends & (steps[last] == self.exit)
        else:
            last, ending = np.full(self.exit.size, -1), np.zeros(self.exit.size, dtype=bool)
        way = np.where(self.status == 0, 2, ~np.isin(self.status, causes))
        ended = total_by((3 * last + way)[ending], self.weights[ending], 3 * steps.size).reshape(-1, 3)
        first, stop = np.searchsorted(steps, self.entry, side="right"), last + 1 - (ending & (self.status > 0))
        return CountTable(ended[:, 0], ended[:, 1], ended[:, 2], covering(first, stop, self.weights, steps.size))

    def at_risk(self, places: Ints) -> Floats:
        """The weight with entry < place ≤ exit, at ascending places."""
        first, stop = (np.searchsorted(places, times, side="right") for times in (self.entry, self.exit))
        return covering(first, stop, self.weights, places.size)


def covering(first: Ints, stop: Ints, weights: Floats, size: int) -> Floats:
    """For each j below `size`, the weight of the rows with ``first <= j < stop``; exactly zero if there are none."""
    weight, count = (
        from_end(total_by(stop, w, size + 1) - total_by(first, w, size + 1))[1:] for w in (weights, np.ones(stop.size))
    )
    return np.where(count > 0, weight, 0.0)
