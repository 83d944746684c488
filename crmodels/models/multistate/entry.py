"""The entry to multi-state curves: `multistate`."""

import numpy as np
from pandas.api import types

from crmodels.aliases import Data, Environment, Label, PerRow
from crmodels.curves.cohort import Cohort
from crmodels.exceptions import InputError, counted, listing, user_facing, warn
from crmodels.followup.gaps import Gaps, gap_message
from crmodels.formula.frame import plain
from crmodels.formula.labels import as_number, encode, find
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE
from crmodels.models.multistate.history import History
from crmodels.models.multistate.results import MultiStateResults
from crmodels.numerics.arrays import Ints

INITIAL = "start"
MAX_STATES = 50


@user_facing
def multistate(
    formula: str,
    data: Data,
    *,
    id: PerRow | None = None,
    initial: Label = None,
    istate: PerRow | None = None,
    absorbing: Label = None,
    cencode: Label = CENCODE,
    freq_weights: PerRow | None = None,
    subset: PerRow | None = None,
    missing: str = "drop",
    eval_env: Environment = None,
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
    eval_env : optional
        As in `finegray`.

    Returns
    -------
    MultiStateResults

    Examples
    --------
    >>> rows = {"id": [1, 1, 2], "start": [0, 2, 0], "stop": [2, 5, 4], "state": ["ill", "dead", "none"]}
    >>> fit = crm.multistate("Surv(start, stop, state) ~ 1", rows, id="id", initial="well", cencode="none")
    """
    _check_initial(initial, istate, cencode)
    source = Source(data, eval_env)
    rows = RowOptions(
        cencode=cencode, freq_weights=freq_weights, id=id, subset=subset, missing=missing, required={"istate": istate}
    )
    cohort = Cohort.read(formula, source, rows, None, first_events=False)
    sample, outcome = cohort.sample, cohort.sample.outcome
    if cohort.strata.variables or sample.clusters is not None:
        raise InputError(
            "multistate takes groups, but not strata() or cluster(). Write ~ site for ~ strata(site). Rows of one "
            "subject are joined by id=; the standard errors cannot allow for larger clusters."
        )

    if istate is None:
        states = _all_states([INITIAL if initial is None else initial], outcome.causes)
        history = _read_history(cohort, states, source, id)
        if id is not None:
            history.check_starts(unused_ids=source.per_row(id, "id")[~sample.kept])
        origin = history.follow()
    else:
        codes, labels = encode(plain(source.per_row(istate, "istate")[sample.kept]))
        never_entered = [label for label in labels if find(label, outcome.causes) is None]
        states = _all_states(never_entered, outcome.causes)
        history = _read_history(cohort, states, source, id)
        origin = _positions(labels, states)[codes]
    if cencode is CENCODE:
        _check_state_0(history, origin, refuse=istate is not None)
    if istate is not None:
        history.check_origins(origin)
    history.check_moves(origin, absorbing=_positions([] if absorbing is None else _as_list(absorbing), states))

    _warn_of_late_entry(cohort)
    return MultiStateResults(cohort, states, origin, history.target)


def _check_initial(initial: Label, istate: PerRow | None, cencode: Label) -> None:
    if initial is None:
        return
    if istate is not None:
        raise InputError("Give initial, the one state in which all start, or istate, the state during each row.")
    if types.is_list_like(initial):
        raise InputError("initial is one label. For subjects who start in different states pass istate=.")
    if as_number(initial) != 0 and find(initial, _as_list(cencode)) is not None:  # for 0 see `_check_state_0`
        warn(
            f"initial={initial!r} is also the label for censored, so a return to that state is read as no move. "
            "If there are returns, give censoring a label of its own and pass it as cencode."
        )


def _check_state_0(history: History, origin: Ints, refuse: bool) -> None:
    """With the default `cencode`, a 0 at the end of a stay in another state might be a return to the state 0."""
    zero = find(CENCODE, history.states)
    if zero is None or not (n_unclear := np.sum((history.target < 0) & (origin != zero))):
        return
    message = (
        f"0 is a state, and by default also the label for censored. In {counted(n_unclear, 'row')} a stay in another "
        "state ends in 0, which could be a return. If no one returns, pass cencode=0. Otherwise give censoring a "
        "label of its own, and pass that as cencode."
    )
    if refuse:
        raise InputError(message)
    warn(f"{message} Here 0 is read as censored.")


def _as_list(labels: Label) -> list[Label]:
    """One label or several."""
    return list(labels) if types.is_list_like(labels) else [labels]


def _all_states(first: list[Label], entered: list[Label]) -> list[Label]:
    """The states that come `first` in the tables, and then the others that are `entered`."""
    states = first + [label for label in entered if find(label, first) is None]
    if len(states) > MAX_STATES:
        raise InputError(
            f"There are {len(states):,} states, above the limit of {MAX_STATES}. Is a time in their place?"
        )
    return states


def _positions(labels: list[Label], states: list[Label]) -> Ints:
    """Where each label is among the states."""
    positions = []
    for label in labels:
        position = find(label, states)
        if position is None:
            hint = " By default 0 means censored: pass the label that does as cencode." * (as_number(label) == 0)
            raise InputError(f"There is no state {label!r}. The states are {listing(states)}.{hint}")
        positions.append(position)
    return np.array(positions, dtype=np.intp)


def _read_history(cohort: Cohort, states: list[Label], source: Source, id: PerRow | None) -> History:
    """The subjects' rows, each subject within one group. Without `id`, messages name a row by its label."""
    sample = cohort.sample
    target_by_status = np.append(-1, _positions(sample.outcome.causes, states))
    target = target_by_status[sample.outcome.status]
    if id is None:
        history = History(sample, states, target, source.index.to_series()[sample.kept], "row")
    else:
        history = History(sample, states, target, source.per_row(id, "id")[sample.kept], "id")
    history.check_groups(cohort.group_codes)
    return history


def _warn_of_late_entry(cohort: Cohort) -> None:
    """Warn if some group's risk set empties before others enter, or else if one starts thin."""
    gaps = Gaps.of(cohort.sample.follow_up(cohort.group_codes), cohort.group_codes)
    if gaps.unseen.any():
        first = gaps.unseen.argmax()
        time = cohort.sample.outcome.grid[gaps.emptied[first]]
        message = gap_message(time, "Moves in the gap go unseen", cohort.where(gaps.group[first]))
        warn(f"{message} If some have moved by then, pass istate= too.")
    else:
        cohort.warn_of_thin_starts()
