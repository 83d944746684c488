"""Each subject's path through the states, and the paths that cannot have happened."""

import numpy as np
import pandas as pd

from crmodels.aliases import Label
from crmodels.exceptions import InputError, counted
from crmodels.formula.sample import Sample
from crmodels.numerics.arrays import Bools, Ints


class History:
    """Each subject's rows in order of time, to find the state during each and to name what is impossible.

    Parameters
    ----------
    sample : Sample
        The rows. A state is given as its position among `states`.
    states : list
        The labels.
    target : (n,) ndarray
        The state entered at the end of each row; −1 for none.
    ids, noun : Series and str
        How a message names each row's subject, as in "id 7".

    Attributes
    ----------
    order : (n,) ndarray
        The rows by subject, and then by time.
    previous : (n,) ndarray
        The subject's row before each. A subject's first row has itself.
    continued, joined : (n,) ndarray
        Which rows have one before them; and which of those start just when it ends.
    """

    def __init__(self, sample: Sample, states: list[Label], target: Ints, ids: pd.Series, noun: str) -> None:
        self.outcome = sample.outcome
        self.states = states
        self.target = target
        self.ids = ids
        self.noun = noun

        rows = np.arange(target.size)
        subjects = rows if sample.subjects is None else sample.subjects
        self.order = np.lexsort((self.outcome.exit, subjects))
        earlier, later = self.order[:-1], self.order[1:]
        same_subject = np.diff(subjects[self.order]) == 0
        self.previous = rows.copy()
        self.previous[later[same_subject]] = earlier[same_subject]
        self.continued = self.previous != rows
        self.joined = self.continued & (self.outcome.exit[self.previous] == self.outcome.entry)

    def follow(self) -> Ints:
        """The state during each row, when all start in the first."""
        self._refuse(
            self.continued & ~self.joined,
            "has a gap in its follow-up, or a row that was dropped, after which its state is unknown. Pass istate=",
        )
        entered = np.where(self.continued, self.target[self.previous], 0)[self.order]
        # A row that follows no move is in the state last entered. That is its own subject's, whose first row enters 0.
        last_entry = np.maximum.accumulate(np.where(entered >= 0, np.arange(entered.size), 0))
        origin = np.empty_like(entered)
        origin[self.order] = entered[last_entry]
        return origin

    def check_groups(self, groups: Ints) -> None:
        """Refuse a subject who is in more than one group."""
        self._refuse(groups != groups[self.previous], "changes its group")

    def check_starts(self, unused_ids: pd.Series) -> None:
        """Refuse a subject who enters late and has rows that are not used, since it may have moved in those."""
        if self.outcome.entry is None:
            return
        enters_late = ~self.continued & (self.outcome.grid[self.outcome.entry] > 0)
        self._refuse(
            enters_late & self.ids.isin(unused_ids).to_numpy(),
            "follows a row that was dropped or left out, so its state is unknown. Pass istate=",
        )

    def check_origins(self, origin: Ints) -> None:
        """Refuse a given state that does not follow from the row before."""
        state_at_exit = np.where(self.target >= 0, self.target, origin)
        unexplained = self.joined & (origin != state_at_exit[self.previous])
        self._refuse_state(unexplained, origin, "is in the state {state}, which it has not moved to")

    def check_moves(self, origin: Ints, absorbing: Ints) -> None:
        """Refuse a row in an absorbing state, and a move that goes nowhere."""
        self._refuse_state(np.isin(origin, absorbing), origin, "is followed in the absorbing state {state}")
        self._refuse_state(
            origin == self.target,
            origin,
            "moves from {state} to the same state. If nothing happens, the label is cencode",
        )

    def _refuse_state(self, bad: Bools, origin: Ints, problem: str) -> None:
        """`_refuse`, with the first bad row's state in place of {state}."""
        if bad.any():
            state = self.states[origin[bad.argmax()]]
            self._refuse(bad, problem.format(state=repr(state)))

    def _refuse(self, bad: Bools, problem: str) -> None:
        """Name the first subject with a bad row, if there is one."""
        if bad.any():
            row = int(bad.argmax())
            subject = self.ids.iloc[[row]].tolist()[0]  # a Python value, which prints without numpy's type
            who = f"{self.noun} {subject!r}, in its row that ends at {self.outcome.time[row]:g},"
            raise InputError(f"An impossible history in {counted(bad.sum(), 'row')}: {who} {problem}.")
