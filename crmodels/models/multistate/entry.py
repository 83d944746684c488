"""The entry to multi-state curves, `multistate`, and the reading of histories."""

from typing import Any

import numpy as np
import pandas as pd
from pandas.api import types

from crmodels.curves.cohort import Cohort
from crmodels.exceptions import InputError, counted, listing, user_facing, warn
from crmodels.followup.gaps import Gaps, gap_message
from crmodels.formula.frame import plain
from crmodels.formula.labels import encode, find
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE
from crmodels.models.multistate.results import MultiStateResults
from crmodels.numerics.arrays import Bools, Ints

INITIAL = "start"
MAX_STATES = 50


@user_facing
def multistate(
    formula: str,
    data: Any,
    *,
    id: Any = None,
    initial: Any = None,
    istate: Any = None,
    absorbing: Any = None,
    cencode: Any = CENCODE,
    freq_weights: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> MultiStateResults:
    """Estimate the probability of being in each of several states, by Aalen and Johansen's method.

    Parameters
    ----------
    formula : str
        ``"Surv(start, stop, state) ~ groups"``. `state` is the one entered at `stop`, or `cencode` for none.
    data : DataFrame or dict
        The columns that the formula names. They are never changed.
    id : str, Series or array_like, optional
        The subject of each row. Without it each row is a subject.
    initial : label, optional
        The state in which everyone starts, "start" by default. Name it if subjects can return to it.
    istate : str, Series or array_like, optional
        The state during each row, in place of `initial`: for subjects who start in different states, or have gaps.
    absorbing : label or list, optional
        States, such as death, after which a row is an error.
    cencode, freq_weights, subset, missing
        As in `cuminc`.

    Returns
    -------
    MultiStateResults

    Examples
    --------
    >>> rows = {"id": [1, 1, 2], "start": [0, 2, 0], "stop": [2, 5, 4], "state": ["ill", "dead", "none"]}
    >>> fit = crm.multistate("Surv(start, stop, state) ~ 1", rows, id="id", initial="well", cencode="none")
    """
    if initial is not None and istate is not None:
        raise InputError("Give initial, the one state in which all start, or istate, the state during each row.")
    if types.is_list_like(initial):
        raise InputError("initial is one label. For subjects who start in different states pass istate=.")
    if initial is not None and find(initial, list(cencode) if types.is_list_like(cencode) else [cencode]) is not None:
        warn(
            f"initial={initial!r} is also the label for censored, so a return to that state is read as no move. "
            "If there are returns, give censoring a label of its own and pass it as cencode."
        )
    source = Source(data)
    rows = RowOptions(
        cencode=cencode, freq_weights=freq_weights, id=id, subset=subset, missing=missing, required={"istate": istate}
    )
    cohort = Cohort.read(formula, source, rows, None, first_events=False)
    sample, outcome = cohort.sample, cohort.sample.outcome
    if cohort.strata.variables or sample.clusters is not None:
        raise InputError("multistate takes groups, but not strata() or cluster(). Pass the subjects as id=.")
    given, starts = (
        (None, [INITIAL if initial is None else initial])
        if istate is None
        else encode(plain(source.per_row(istate, "istate")[sample.kept]))
    )
    states = [label for label in starts if find(label, outcome.causes) is None or istate is None]
    states += [label for label in outcome.causes if find(label, states) is None]
    if len(states) > MAX_STATES:
        raise InputError(
            f"There are {len(states):,} states, above the limit of {MAX_STATES}. Is a time in their place?"
        )
    target = np.append(-1, _positions(outcome.causes, states))[outcome.status]
    ends = [] if absorbing is None else list(absorbing) if types.is_list_like(absorbing) else [absorbing]
    ids = source.index.to_series() if id is None else source.per_row(id, "id")
    history = _History(cohort, states, target, ids[sample.kept], "row" if id is None else "id")
    if given is None and id is not None and outcome.entry is not None:
        late = (
            ~history.continued & (outcome.grid[outcome.entry] > 0) & ids[sample.kept].isin(ids[~sample.kept]).to_numpy()
        )
        history.refuse(
            late, target, "follows a row that was dropped or left out, so its state is unknown. Pass istate="
        )
    origin = history.follow() if given is None else history.confirm(_positions(starts, states)[given])
    history.refuse(np.isin(origin, _positions(ends, states)), origin, "is followed in the absorbing state {state}")
    history.refuse(
        origin == target, origin, "moves from {state} to the same state. If nothing happens, the label is cencode"
    )
    gaps = Gaps.of(sample.follow_up(cohort.group_codes), cohort.group_codes)
    if gaps.unseen.any():
        time, group = outcome.grid[gaps.emptied[gaps.unseen][0]], gaps.group[gaps.unseen][0]
        warn(gap_message(time, "Moves in the gap go unseen", cohort.where(group)))
    else:
        cohort.warn_of_thin_starts()
    return MultiStateResults(cohort, states, origin, target)


def _positions(labels: list[Any], states: list[Any]) -> Ints:
    if None in (found := [find(label, states) for label in labels]):
        raise InputError(f"There is no state {labels[found.index(None)]!r}. The states are {listing(states)}.")
    return np.array(found, dtype=np.intp)


class _History:
    """Each subject's rows in order of time, to find the state during each and to name what cannot have happened."""

    def __init__(self, cohort: Cohort, states: list[Any], target: Ints, ids: pd.Series, noun: str) -> None:
        sample, outcome = cohort.sample, cohort.sample.outcome
        self.states, self.target, self.ids, self.noun, self.times = states, target, ids, noun, outcome.time
        subjects = np.arange(target.size) if sample.subjects is None else sample.subjects
        self.order = np.lexsort((outcome.exit, subjects))
        later = np.diff(subjects[self.order]) == 0
        self.previous = np.arange(target.size)  # a subject's first row has itself
        self.previous[self.order[1:][later]] = self.order[:-1][later]
        self.continued = self.previous != np.arange(target.size)
        self.joined = self.continued & (outcome.exit[self.previous] == outcome.entry)
        self.refuse(cohort.group_codes != cohort.group_codes[self.previous], target, "changes its group")

    def follow(self) -> Ints:
        """The state during each row, when all start in the first."""
        problem = (
            "has a gap in its follow-up, or a row that was dropped, after which its state is unknown. Pass istate="
        )
        self.refuse(self.continued & ~self.joined, self.target, problem)
        entered = np.where(self.continued, self.target[self.previous], 0)[self.order]
        origin = np.empty_like(entered)
        origin[self.order] = entered[np.maximum.accumulate(np.where(entered >= 0, np.arange(entered.size), 0))]
        return origin

    def confirm(self, origin: Ints) -> Ints:
        """The given states, if each follows from the row before."""
        expected = np.where(self.target >= 0, self.target, origin)[self.previous]
        self.refuse(self.joined & (origin != expected), origin, "is in the state {state}, which it has not moved to")
        return origin

    def refuse(self, bad: Bools, state: Ints, problem: str) -> None:
        """Name the first subject with such a row."""
        if bad.any():
            row = bad.argmax()
            who = f"{self.noun} {self.ids.iloc[[row]].tolist()[0]!r}, in its row that ends at {self.times[row]:g},"
            problem = problem.format(state=repr(self.states[state[row]]))
            raise InputError(f"An impossible history in {counted(bad.sum(), 'row')}: {who} {problem}.")
