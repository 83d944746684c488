"""How the follow-up of a group ends: because it was closed, or because everyone has had an event."""

import numpy as np

from crmodels.followup.counts import CountTable, FollowUp, divide
from crmodels.followup.outcome import last_exits
from crmodels.numerics.arrays import Ints, count_until, total_by

NEVER = np.iinfo(np.intp).max


def last_places(rows: FollowUp, groups: Ints) -> Ints:
    """The last place at which a row of any weight is followed, in each group."""
    return last_exits(np.where(rows.weights > 0, rows.exit, 0), groups)


def closings(rows: FollowUp, groups: Ints) -> Ints:
    """The place after which each group's follow-up has ended; `NEVER` if no one in it was lost to censoring."""
    censored = total_by(groups, rows.weights * (rows.ends & (rows.status == 0)))
    return np.where(censored > 0, last_places(rows, groups), NEVER)


def still_followed(table: CountTable) -> float:
    """G at the end: the chance of not being censored at any of the table's times."""
    return float(np.prod(1 - divide(table.censored, table.survivors)))


def expected_beyond(some: FollowUp, everyone: FollowUp) -> float:
    """How many of `some` rows would be followed past their last time, if they were censored as `everyone` is.

    From each time, that is those at risk times the chance of neither an event nor censoring until the end.
    """
    steps = everyone.steps[: count_until(everyone.steps, some.exit.max(keepdims=True))[0]]
    own, pooled = some.table([], steps), everyone.table([], steps)
    staying = own.staying * (1 - divide(pooled.censored, pooled.at_risk))
    to_the_end = np.cumprod(staying[::-1])[::-1]
    return float(np.max(own.at_risk * to_the_end, initial=0))
