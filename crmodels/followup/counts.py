"""The table of counts behind every curve and every test."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from crmodels.kernels.curve_sums import CENSORED, COMPETING, EVENTS, SURVIVORS, aalen_johansen, tally, tally_in_order
from crmodels.numerics.arrays import Bools, Floats, Ints, count_until, is_constant, members, n_codes, take
from crmodels.numerics.spans import cover
from crmodels.numerics.threads import each

FEW_GROUPS = 8  # up to which a pass over the rows for each group is quicker than a sort


def divide(top: Floats | float, bottom: Floats) -> Floats:
    """The quotient, with zero where `bottom` is zero: a time with no one at risk adds nothing."""
    quotient = np.zeros(np.broadcast_shapes(np.shape(top), bottom.shape))
    return np.divide(top, bottom, out=quotient, where=bottom != 0)


def before(values: Floats, start: float) -> Floats:
    """A step function just before each of its times."""
    first = np.full((1, *values.shape[1:]), start)
    return np.concatenate([first, values])[:-1]


def distinct(places: Ints) -> Ints:
    """The distinct places, ascending. Faster than numpy's `unique`, which hashes."""
    if not _is_ascending(places):
        places = np.sort(places)
    return places.compress(run_starts(places))


def _is_ascending(places: Ints) -> bool:
    return not (places[1:] < places[:-1]).any()


def run_starts(values: np.ndarray) -> Bools:
    """Which values differ from the one before."""
    starts = np.ones(values.size, dtype=bool)
    np.not_equal(values[1:], values[:-1], out=starts[1:])
    return starts


def from_end(values: Floats) -> Floats:
    """Sums from each time on."""
    return np.cumsum(values[::-1], axis=0)[::-1]


@dataclass(frozen=True)
class CountTable:
    """Weights by time for one cause; with a second axis, by time and group.

    At each time Y are at risk, d have the event and e a competing event. See "Curves" in docs/methods.md.

    Attributes
    ----------
    events, competing, censored : ndarray
        The weight that ends each way: d, e and the censored.
    survivors : ndarray
        The weight at risk that has no event, the censored included. Held in place of the number at risk so
        that, whatever the weights' round-off, it is exactly zero when everyone fails.
    """

    events: Floats
    competing: Floats
    censored: Floats
    survivors: Floats

    @classmethod
    def of(cls, groups: list["FollowUp"], causes: list[int], steps: Ints) -> "CountTable":
        """The table of several groups at the same `steps`. Events of `causes` are of interest; the others compete."""
        counts = np.zeros((4, len(groups), steps.size))

        def count_group(group: int) -> None:
            groups[group].count(counts[:, group], causes, steps)

        each(count_group, range(len(groups)), steps.size)
        return cls(*(by_group.T for by_group in counts))

    def swapped(self) -> "CountTable":
        """The table for the competing events. It starts with what this one has worked out for both."""
        other = CountTable(self.competing, self.events, self.censored, self.survivors)
        if "at_risk" in vars(self):
            vars(other)["at_risk"] = self.at_risk
        if "_curves" in vars(self):
            vars(other)["_curves"] = self.survival, *self.incidences[::-1]
        return other

    @cached_property
    def at_risk(self) -> Floats:
        """Y, the weight at risk."""
        at_risk = self.events + self.competing
        at_risk += self.survivors
        return at_risk

    @cached_property
    def hazards(self) -> Floats:
        """d / Y and e / Y, along a last axis."""
        return divide(np.stack([self.events, self.competing], axis=-1), self.at_risk[..., None])

    @cached_property
    def staying(self) -> Floats:
        """The fraction of those at risk that has no event."""
        return np.where(self.at_risk > 0, divide(self.survivors, self.at_risk), 1.0)

    @property
    def survival(self) -> Floats:
        """S = Π (1 − (d + e) / Y), the Kaplan-Meier curve of all events, for one group."""
        return self._curves[0]

    @property
    def incidences(self) -> tuple[Floats, Floats]:
        """F = Σ S⁻ d / Y and R = Σ S⁻ e / Y, the Aalen-Johansen incidences of the event and the rest, for one group."""
        return self._curves[1], self._curves[2]

    @cached_property
    def _curves(self) -> tuple[Floats, Floats, Floats]:
        curves = np.empty((3, self.events.size))  # numpy, unlike numba, asks for large pages, which fill sooner
        aalen_johansen(curves, self.events, self.competing, self.survivors)
        return curves[0], curves[1], curves[2]


@dataclass(frozen=True)
class FollowUp:
    """Some rows of a sample. Times are places on the outcome's grid, and no delayed entry is −1.

    Attributes
    ----------
    rows, entry, exit, status, weights : (n,) ndarray
        The rows' numbers in the sample, and their data.
    starts, ends : (n,) ndarray
        False where a row continues another of the same subject; and where, with no event, it is continued by one.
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
        return FollowUp(*(take(values, rows) for values in fields))

    def split(self, groups: Ints) -> list["FollowUp"]:
        """The rows of each group, in their order."""
        n_groups = n_codes(groups)
        if n_groups == 1:
            return [self]
        size = groups.size // n_groups
        if n_groups <= FEW_GROUPS:
            return each(lambda group: self.take(np.flatnonzero(groups == group)), range(n_groups), size)
        return each(self.take, members(groups), size)

    def reweight(self, weights: Floats) -> "FollowUp":
        """The same rows with other weights."""
        return replace(self, weights=weights)

    @property
    def delayed(self) -> bool:
        """Whether anyone enters after someone has left. Rows that only split follow-up do not."""
        if is_constant(self.entry):
            return False
        last_entry = self.entry[self.starts].max()
        first_exit = self.exit[self.ends].min()
        return bool(last_entry >= first_exit)

    @cached_property
    def steps(self) -> Ints:
        """The distinct times of events and censorings."""
        return distinct(self.exit if is_constant(self.ends) else self.exit[self.ends])

    def table(self, causes: list[int], steps: Ints | None = None) -> CountTable:
        """Count at `steps`, by default the rows' own. Events of `causes` are of interest; the others compete."""
        counts = np.zeros((4, self.steps.size if steps is None else steps.size))
        if steps is None and is_constant(self.entry) and is_constant(self.ends) and _is_ascending(self.exit):
            tally_in_order(counts, self.exit, self.endings(causes), self.weights)
        else:
            self.count(counts, causes, self.steps if steps is None else steps)
        return CountTable(*counts)

    def count(self, counts: Floats, causes: list[int], steps: Ints) -> None:
        """Fill the rows of `counts`, which hold zeros, with the fields of a `CountTable`."""
        start = count_until(steps, self.entry)
        stop = count_until(steps, self.exit)
        # `tally` also moves `stop` back for those who fail, which leaves start:stop the steps that a row survives.
        tally(counts, stop, steps, self.exit, self.endings(causes), self.ends, self.weights)
        counts[SURVIVORS] = cover(start, stop, self.weights, steps.size)

    def endings(self, causes: list[int]) -> Ints:
        """How each row ends: as one of the EVENTS, COMPETING or CENSORED."""
        n_causes = int(self.status.max(initial=0))
        by_cause = [EVENTS if cause in causes else COMPETING for cause in range(1, n_causes + 1)]
        return np.array([CENSORED, *by_cause], dtype=np.uint8).take(self.status)

    def at_risk(self, places: Ints) -> Floats:
        """The weight with entry < place ≤ exit, at ascending places."""
        start = count_until(places, self.entry)
        stop = count_until(places, self.exit)
        return cover(start, stop, self.weights, places.size)
