"""Many subjects' risks in time linear in subjects plus jumps. See "Risks for many subjects" in docs/methods.md."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from crmodels.formula.labels import combine
from crmodels.kernels.product_integral import NIL
from crmodels.numerics.arrays import Bools, Floats, Ints, members
from crmodels.numerics.surrogate import surrogate
from crmodels.prediction.coordinates import Coordinates, Subjects
from crmodels.prediction.passages import Interpolation, Passage
from crmodels.prediction.timeline import Run, Timeline
from crmodels.progress import track


class Rule(NamedTuple):
    """Polynomials of this `degree` err by about 1e-12 while each u is below `reach`, and each v a quarter of it."""

    degree: int
    reach: float


# By the number of coordinates.
RULES = {
    1: Rule(14, 4.0),
    2: Rule(11, 1.15),
    3: Rule(10, 0.65),
    4: Rule(7, 0.12),
    5: Rule(6, 0.06),
    6: Rule(6, 0.05),
    7: Rule(5, 0.016),
}
MIN_ROWS = 1000  # in a sweep; fewer are not worth its proxies
FEW_GROUPS = 4  # that are swept one by one, to spare a coordinate
TERMS_PER_JUMP = 4  # of a polynomial, that cost a subject as much as one jump of its own
USUAL_HALVINGS = 10  # the runs that a subject meets, beyond one for each time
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
        self._known: dict[tuple[int, ...], tuple[list[Run], Floats]] = {}

    def estimate(self) -> Floats:
        """θ, as subjects by times."""
        estimate = np.empty((self.rows.size, self.timeline.times.size), order="F")
        for time, passages in enumerate(self.intervals()):
            for _ in passages:  # to go through them moves the subjects on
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
        """The caller sees `risk` and `survival` as at the start of a passage; the next is chosen after the update."""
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
        may_be_one_time = run.size <= len(run.hazards)
        cheaper_one_by_one = members.size <= n_terms or run.size * TERMS_PER_JUMP <= n_terms
        if may_be_one_time or cheaper_one_by_one:
            yield Passage(run, members, self.rows[members])
            return

        coordinates = Coordinates(self.subjects, run)
        places = coordinates.of(members)
        near = self._within_reach(run, coordinates, places)
        # A proxy's jump costs about as much as two members' terms. Too few near members wait for a shorter run.
        if near.all() or near.sum() > n_terms + 2 * run.size:
            passage = Interpolation(run, members[near], coordinates, places.compress(near, axis=1), self.surrogate)
            self._remember(passage)
            if passage.accurate:
                yield passage
                members = members[~near]
        if members.size:
            for half in run.halves():
                yield from self._passages(half, members)

    def _remember(self, passage: Interpolation) -> None:
        """Each time through, the sweep meets the same passages. Their proxies are integrated only the first time."""
        ends = tuple(end for jumps in passage.run.jumps for end in (jumps.start, jumps.stop))
        if ends not in self._known:
            self._known[ends] = passage.pieces, passage.states
        passage.pieces, passage.states = self._known[ends]

    def _within_reach(self, run: Run, coordinates: Coordinates, places: Floats) -> Bools:
        u_limits = self.rule.reach / np.maximum(1, coordinates.largest_shares / LARGEST_JUMP)
        if run.form == "cumhaz":  # which is linear in u
            u_limits[:] = np.inf
        v_limits = np.full(len(self.subjects.loadings), self.rule.reach / 4)
        limits = np.concatenate([u_limits, v_limits])
        return np.logical_and.reduce(np.abs(places) <= limits[:, None])


def plan_sweeps(rows: Ints, timeline: Timeline) -> tuple[list[Sweep], Ints]:
    """Sweeps for those rows for which that is cheaper than a pass of their own, and the other rows."""
    groups = _sharing_functions(rows, timeline) if rows.size >= MIN_ROWS else None
    if groups is None:
        return [], rows
    sweeps, others = [], [rows[:0]]
    for group in groups:
        subjects = Subjects(timeline.hazards, group)
        if _worth_sweeping(subjects.n_coordinates, timeline):
            sweeps.append(Sweep(subjects, timeline))
        else:
            others.append(group)
    return sweeps, np.sort(np.concatenate(others))


def _worth_sweeping(n_coordinates: int, timeline: Timeline) -> bool:
    if n_coordinates not in RULES:
        return False
    n_terms = math.comb(n_coordinates + RULES[n_coordinates].degree, n_coordinates)
    return (timeline.times.size + USUAL_HALVINGS) * n_terms < timeline.size * TERMS_PER_JUMP


def _sharing_functions(rows: Ints, timeline: Timeline) -> list[Ints] | None:
    """The rows in groups that have the same functions of time; None if those would average under `MIN_ROWS`."""
    covariates = [hazard.covariates for hazard in timeline.hazards]
    arguments = [values for own in covariates for values in own.arguments]
    columns = [own.columns[column] for own in covariates for column in own.varying]
    if not columns:
        return [rows]
    # A group that shares its varying columns too has no coordinates for them, but every group has proxies of its own.
    by_columns = _large_groups(rows, arguments + columns)
    if by_columns and (len(by_columns) <= FEW_GROUPS or Subjects(timeline.hazards, rows).n_coordinates not in RULES):
        return by_columns
    return _large_groups(rows, arguments)


def _large_groups(rows: Ints, keys: list[Floats]) -> list[Ints] | None:
    codes, examples = combine([pd.factorize(values[rows])[0] for values in keys], rows.size)
    return [rows[group] for group in members(codes)] if examples.size * MIN_ROWS <= rows.size else None
