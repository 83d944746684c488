"""Where, under delayed entry, a risk set empties before others enter, or starts thin."""

from dataclasses import dataclass

import numpy as np

from crmodels.followup.counts import FollowUp
from crmodels.numerics.arrays import Bools, Floats, Ints, constant, is_constant, n_codes, stable_order, take, total_by

THIN = 10  # subjects at risk
MAX_HIDDEN = 0.03  # of the cumulative hazard of any event, while fewer are
START_LATER = (
    "To describe those still at risk at a later time t0, use Surv(np.maximum(entry, t0), exit, cause) with "
    "subset=data['exit'] > t0."
)


@dataclass(frozen=True)
class Gaps:
    """Each occasion on which everyone in a group has left by the time that the next subject enters.

    Attributes
    ----------
    group : ndarray
        Whose it is. The gaps are in order of group, and then of time.
    emptied, refilled : ndarray
        The places on the grid at which the last one leaves, and the next enters. They may be the same.
    all_failed : ndarray
        Whether the last to leave all had an event, which takes a product-limit curve to zero for good.
    """

    group: Ints
    emptied: Ints
    refilled: Ints
    all_failed: Bools

    @classmethod
    def of(cls, rows: FollowUp, groups: Ints | None = None) -> "Gaps":
        """The gaps of the rows that have a weight; within `groups`, if they are given."""
        if is_constant(rows.entry):
            none = np.empty(0, dtype=np.intp)
            return cls(none, none, none, none > 0)
        groups = constant(0, rows.exit.size) if groups is None else groups
        # A row that continues another comes before those who enter then, since its subject has never left.
        order = _order_by(groups, 2 * (rows.entry + 1) + rows.starts)
        order = order.compress(take(rows.weights, order) > 0)
        rows, groups = rows.take(order), take(groups, order)

        # Places are doubled, so that a censoring comes after the events at its time. Groups follow one another.
        origin = 2 * (rows.exit.max(initial=0) + 1) * groups
        reached = np.maximum.accumulate(origin + 2 * rows.exit + (rows.status == 0))
        emptied, censored = np.divmod(reached[:-1] - origin[1:], 2)
        found = rows.starts[1:] & (emptied >= 0) & (emptied <= rows.entry[1:])
        return cls(groups[1:][found], emptied[found], rows.entry[1:][found], censored[found] == 0)

    @property
    def unseen(self) -> Bools:
        """Which gaps have a length, so that events in them go unseen."""
        return self.refilled > self.emptied

    def first_times(self, grid: Floats, n_groups: int) -> Floats:
        """For each group, the time after which its curves cannot be trusted; infinity if there is none."""
        spoilt, times = self.unseen | self.all_failed, np.full(n_groups, np.inf)
        np.minimum.at(times, self.group[spoilt], grid[self.emptied[spoilt]])
        return times


def thin_starts(rows: FollowUp, grid: Floats, groups: Ints | None = None) -> Floats:
    """For each group, until when so few have entered that events weigh heavily or go unseen; NaN if they do not.

    That is so if one of the first ten has an event before the tenth enters, or if at the rate of the first ten events
    that stretch holds much hazard. The rows' weights must be frequencies.
    """
    groups = constant(0, rows.exit.size) if groups is None else groups
    size = n_codes(groups)
    if is_constant(rows.entry):
        return np.full(size, np.nan)
    entry, exit = np.append(0.0, grid)[rows.entry + 1], grid[rows.exit]
    entrants, events = rows.weights * rows.starts, rows.weights * (rows.status > 0)
    by_entry = _order_by(groups, rows.entry + 1)
    opened, filled, later = (_reaching(n, entry, entrants, groups, by_entry) for n in (1, THIN, 3 * THIN))
    tenth = _reaching(THIN, exit, events, groups, _order_by(groups, rows.exit))

    exposure = total_by(groups, rows.weights * np.maximum(np.minimum(exit, take(tenth, groups)) - entry, 0), size)
    hidden = (filled - opened) * THIN > MAX_HIDDEN * exposure
    seen = total_by(groups, events * (exit <= take(filled, groups)) * (entry < take(filled, groups)), size) > 0
    return np.where((hidden | seen) & ~np.isnan(later), filled, np.nan)


def _order_by(groups: Ints, keys: Ints) -> Ints:
    order = stable_order(keys)
    return order.take(stable_order(take(groups, order)))


def _reaching(count: int, times: Floats, weights: Floats, groups: Ints, order: Ints) -> Floats:
    """For each group, the time at which its weights, taken in `order`, add up to `count`; NaN if they never do."""
    totals = total_by(groups, weights)
    positions = np.cumsum(take(weights, order)).searchsorted(np.cumsum(totals) - totals + count)
    return np.where(totals >= count, times[order.take(positions, mode="clip")], np.nan)


def thin_message(time: float, where: str = "") -> str:
    """What every model says of a thin start."""
    return (
        f"Fewer than {THIN} subjects{where} have entered before time {time:g}. Early events weigh heavily or go "
        f"unseen, so curves may be biased and their intervals too narrow. {START_LATER}"
    )


def gap_message(time: float, consequence: str, where: str = "") -> str:
    """What every model says of a gap. `where` names the group, as in " in group 'A'"."""
    return f"The risk set{where} empties at time {time:g}, before others enter. {consequence}. {START_LATER}"
