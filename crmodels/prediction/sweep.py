"""Many subjects' risks in time linear in subjects plus jumps. See "Risks for many subjects" in docs/methods.md."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from crmodels.formula.labels import combine
from crmodels.numerics.arrays import Bools, Floats, Ints, members
from crmodels.numerics.surrogate import surrogate
from crmodels.prediction.coordinates import Coordinates, Subjects
from crmodels.prediction.passages import Interpolation, Passage
from crmodels.prediction.timeline import Run, Timeline
from crmodels.progress import track


class Rule(NamedTuple):
    """Polynomials of this `degree` are good to 1e-12 while each u is below `reach`, and each v a quarter of it."""

    degree: int
    reach: float


# By the number of coordinates.
RULES = {
    1: Rule(14, 4.0),
    2: Rule(11, 1.15),
    3: Rule(9, 0.4),
    4: Rule(7, 0.12),
    5: Rule(6, 0.06),
    6: Rule(6, 0.05),
    7: Rule(5, 0.016),
}
MIN_ROWS = 1000  # in a sweep; fewer are not worth its proxies
NIL = 1e-18  # a survival with nothing left to lose
LARGEST_JUMP = 0.1  # as a share of `reach`, since a single step is less smooth than many


class Sweep:
    """Subjects on their way through a timeline.

    Attributes
    ----------
    risk, survival : (m,) ndarray
        Each one's θ and S at the start of its next passage.
    """

    def __init__(self, subjects: Subjects, timeline: Timeline) -> None:
        self.subjects = subjects
        self.rows = subjects.rows
        self.timeline = timeline
        self.risk = np.zeros(self.rows.size)
        self.survival = np.ones(self.rows.size)
        self.rule = RULES[subjects.n_coordinates]
        self.surrogate = surrogate(subjects.n_coordinates, self.rule.degree)

    def estimate(self) -> Floats:
        """θ, as subjects by times."""
        estimate = np.empty((self.rows.size, self.timeline.times.size), order="F")
        for time, passages in enumerate(self.intervals()):
            for _ in passages:
                pass
            estimate[:, time] = self.risk
        return estimate if self.timeline.form == "cumhaz" else np.clip(estimate, 0.0, 1.0)

    def intervals(self) -> Iterator[Iterator[Passage]]:
        """From the start, the passages that lead to each time. Members move on when the next one is asked for."""
        self.risk[:] = 0.0
        self.survival[:] = 1.0
        for run in track(self.timeline.intervals(), "time"):
            yield self._advance(run)

    def _advance(self, run: Run) -> Iterator[Passage]:
        for passage in track(self._passages(run, np.arange(self.rows.size)), "run of times"):
            yield passage
            gain, stay = passage.to_members(*passage.outcomes)
            survival = self.survival[passage.members]
            self.risk[passage.members] += survival * gain[:, 0]
            self.survival[passage.members] = survival * stay[:, 0]

    def _passages(self, run: Run, members: Ints) -> Iterator[Passage]:
        """Interpolate for those to whom the run is short, and halve it for the rest."""
        members = members[self.survival[members] > NIL]
        if not members.size or not run.size:
            return
        n_terms = self.surrogate.n_terms
        if members.size <= n_terms or run.size <= n_terms // 4 + len(run.hazards):
            yield Passage(run, members, self.rows[members])
            return

        coordinates = Coordinates(self.subjects, run)
        places = coordinates.of(members)
        near = self._within_reach(run, coordinates, places)
        # A proxy's jump costs about as much as two members' terms. Too few near members wait for a shorter run.
        if near.all() or near.sum() > n_terms + 2 * run.size:
            passage = Interpolation(run, members[near], coordinates, places.compress(near, axis=1), self.surrogate)
            if passage.accurate:
                yield passage
                members = members[~near]
        if members.size:
            for half in run.halves():
                yield from self._passages(half, members)

    def _within_reach(self, run: Run, coordinates: Coordinates, places: Floats) -> Bools:
        limits = np.full(len(places), self.rule.reach / 4)
        for k, shares in enumerate(coordinates.shares):
            limits[k] = self.rule.reach * LARGEST_JUMP / shares.max(initial=LARGEST_JUMP)
        if run.form == "cumhaz":  # which is linear in u
            limits[0] = np.inf
        return np.logical_and.reduce(np.abs(places) <= limits[:, None])


def plan_sweeps(rows: Ints, timeline: Timeline) -> tuple[list[Sweep], Ints]:
    """Sweeps for those rows for which that is cheaper than a pass of their own, and the other rows."""
    if rows.size < MIN_ROWS:
        return [], rows
    sweeps, others = [], [rows[:0]]
    for group in _sharing_functions(rows, timeline):
        subjects = Subjects(timeline.hazards, group)
        sweep = Sweep(subjects, timeline) if subjects.n_coordinates in RULES else None
        if sweep and timeline.size > (timeline.times.size + 10) * sweep.surrogate.n_terms / 4:
            sweeps.append(sweep)
        else:
            others.append(group)
    return (sweeps, np.concatenate(others)) if sweeps else ([], rows)


def _sharing_functions(rows: Ints, timeline: Timeline) -> list[Ints]:
    """The rows in large groups that have the same functions of time; none if those differ too much."""
    covariates = [hazard.covariates for hazard in timeline.hazards]
    arguments = [values for own in covariates for values in own.arguments]
    columns = [own.columns[column] for own in covariates for column in own.varying]
    if not columns:
        return [rows]
    # Where the columns take few values too, each group does without their coordinates.
    for keys in (arguments + columns, arguments):
        codes, examples = combine([pd.factorize(values[rows])[0] for values in keys], rows.size)
        if examples.size * MIN_ROWS <= rows.size:
            return [rows[group] for group in members(codes)]
    return []
