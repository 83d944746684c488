"""What the doubly robust estimator adds for censoring. See "Treatment effects" in docs/methods.md.

A subject's weight V is 1 / G while it is followed, zero once it is censored, and stays as it was after an event. The
term is I(τ) = −Σ Q(s) dV(s), where Q(s) = [θ(τ) − θ(s)] / S(s) is the risk that is left at s.

Sums over every subject and every time would not be linear in the rows, so in a large sample neighbouring times are
pooled into cells. V stays exact, and only Q is taken as the mean of its values at a cell's ends.
"""

from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from crmodels.followup.outcome import Outcome
from crmodels.formula.labels import combine
from crmodels.kernels.product_integral import PRODUCT, Steps, states_along
from crmodels.models.effects.dropout import Curve, Dropout, Slopes
from crmodels.numerics.arrays import BLOCK, Bools, Floats, Ints, chunks, cross, members, total_by
from crmodels.numerics.threads import stream
from crmodels.prediction.risk import Risk
from crmodels.prediction.timeline import MAX_LOG, Timeline
from crmodels.progress import track
from crmodels.risksets.influence import Gradient

MIN_CELLS = 128
EXACT_SIZE = 4_000_000  # subjects × times, up to which none are pooled
LEAST_SURVIVAL = 1e-10  # below which Q is lost in round-off, and is taken as zero


@dataclass(frozen=True)
class Cells:
    """The stretches of time of subjects who share their strata.

    Attributes
    ----------
    ends : (J,) ndarray
        The place on the grid at which each ends.
    steps : Steps
        For the product integral, with a jump of every hazard in every cell.
    log_hazard : (K, J) ndarray
        Each baseline's sum over each cell.
    of_jumps, shares : list of ndarray
        For each hazard, the cell of each of its jumps, and the jump's share of that sum.
    """

    ends: Ints
    steps: Steps
    log_hazard: Floats
    of_jumps: list[Ints]
    shares: list[Floats]

    @classmethod
    def of(cls, timeline: Timeline, curve: Curve, outcome: Outcome, most: int) -> "Cells":
        """About `most` cells, each with the same share of the hazards. Every time that is asked for ends one."""
        asked = outcome.reached(timeline.times)
        times = timeline.by_hazard(timeline.jump_times, axis=0)
        places = [outcome.grid.searchsorted(own) for own in times]
        logs = [hazard.baseline.log_hazard[jumps] for hazard, jumps in timeline.parts]
        tops = [own.max(initial=-np.inf) for own in logs]
        sizes = [np.exp(own - top) for own, top in zip(logs, tops, strict=True)]
        lost = curve.places <= asked[-1]
        ends, pooled = _cut([*places, curve.places[lost]], [*sizes, np.diff(curve.cumhaz)[lost]], asked, most)

        of_jumps: list[Ints] = [ends.searchsorted(own) for own in places]
        totals = [total_by(cell, size, ends.size) for cell, size in zip(of_jumps, sizes, strict=True)]
        shares = [size / total[cell] for size, total, cell in zip(sizes, totals, of_jumps, strict=True)]
        wanted, turns = [], []
        for (hazard, jumps), cell, share, own in zip(timeline.parts, of_jumps, shares, times, strict=True):
            wanted.append(total_by(cell, share * hazard.worth(own), ends.size))
            turns.append(np.ones(ends.size, dtype=np.intp))
            turns[-1][cell] = np.where(pooled[cell], 1, hazard.baseline.turns(jumps))
        order = np.arange(len(places) * ends.size).reshape(len(places), -1).T.ravel()
        bounds = len(places) * np.arange(ends.size + 1)
        steps = Steps(order, bounds, np.ones_like(pooled), pooled, np.concatenate(wanted), np.concatenate(turns))
        with np.errstate(divide="ignore"):
            return cls(ends, steps, np.log(totals) + np.array(tops)[:, None], of_jumps, shares)


def _cut(places: list[Ints], sizes: list[Floats], asked: Ints, most: int) -> tuple[Ints, Bools]:
    """Where the cells end, and which hold several times, given the `places` and `sizes` of each baseline's jumps."""
    distinct, position = np.unique(np.concatenate([*places, asked]), return_inverse=True)
    if distinct.size <= most:
        return distinct, np.zeros(distinct.size, dtype=bool)
    shares = [size / size.sum() for size in sizes]
    mass = total_by(position[: -asked.size], np.concatenate(shares), distinct.size)
    mass *= (most - 0.5) / mass.sum()
    is_end = np.diff(np.floor(np.cumsum(mass)), prepend=0) > 0
    is_end[:-1] |= mass[1:] >= 1  # a time with very many events is a cell of its own
    is_end[position[-asked.size :]] = True
    return distinct[is_end], np.diff(np.flatnonzero(is_end), prepend=-1) > 1


class Terms(NamedTuple):
    """For some subjects: I by time, and the derivatives of its weighted sum.

    Those are in the logarithms of each hazard's cells and of each subject's relative risks; and for censoring, in Λ at
    the start of each cell and the end of the last, in each subject's log s through those, and in its s Λ at exit.
    """

    values: Floats
    in_cells: Floats
    in_linear: Floats
    in_cumhaz: Floats
    in_relative_risk: Floats
    at_exit: Floats


class Augmentation:
    """I for some `rows`, who are all in one arm, and the derivatives of its sum with these `weights`.

    Attributes
    ----------
    values : (n, T) ndarray
        I, which is zero for the other rows.
    gradients : list of Gradient
        In the model of the outcome.
    slopes : Slopes
        In the model of censoring, other than through each row's weight at its exit.
    at_exit : (n, T) ndarray
        In the logarithm of that weight.
    """

    def __init__(self, risk: Risk, dropout: Dropout, rows: Ints, weights: Floats) -> None:
        self._risk, self._dropout, self._weights = risk, dropout, weights
        self._outcome = dropout.sample.outcome
        n_times = risk.times.size
        self.values, self.at_exit, in_linear = np.zeros((3, risk.n_rows, n_times))
        self.slopes = Slopes(in_linear, [np.zeros((curve.cumhaz.size, n_times)) for curve in dropout.curves])
        self._gradients: dict[tuple[int, int, int], Gradient] = {}

        strata = [hazard.covariates.strata for hazard in risk.hazards] + [dropout.strata]
        codes, _ = combine([own[rows] for own in strata], rows.size)
        for group in track(members(codes), "stratum"):
            *of_outcome, of_censoring = (own[rows[group[0]]] for own in strata)
            timeline = Timeline.of(risk.hazards, risk.form, np.array(of_outcome), risk.times)
            self._add(rows[group], timeline, of_censoring)

    @property
    def gradients(self) -> list[Gradient]:
        """See the class."""
        return list(self._gradients.values())

    def _add(self, rows: Ints, timeline: Timeline, stratum: int) -> None:
        """Add some rows that share their strata."""
        curve = self._dropout.curves[stratum]
        most = max(MIN_CELLS, EXACT_SIZE // self._dropout.sample.counts.nobs)
        cells = Cells.of(timeline, curve, self._outcome, most)
        n_steps = np.append(0, curve.n_steps(cells.ends))
        in_cells = np.zeros((*cells.log_hazard.shape, timeline.times.size))
        in_params = [np.zeros((hazard.params.size, timeline.times.size)) for hazard in timeline.hazards]

        blocks = [rows[some] for some in chunks(rows.size, cells.ends.size)]
        found = stream(partial(self._terms, cells, curve.cumhaz[n_steps]), blocks, 4 * BLOCK)
        for block, terms in zip(track(blocks, "block of subjects"), found, strict=True):
            self.values[block], self.at_exit[block] = terms.values, terms.at_exit
            self.slopes.in_linear[block] = terms.in_relative_risk
            np.add.at(self.slopes.in_cumhaz[stratum], n_steps, terms.in_cumhaz)
            in_cells += terms.in_cells
            for total, hazard, in_linear in zip(in_params, timeline.hazards, terms.in_linear, strict=True):
                total += cross(hazard.covariates.exog[block], in_linear)

        for k, (hazard, jumps) in enumerate(timeline.parts):
            in_jumps = in_cells[k][cells.of_jumps[k]] * cells.shares[k][:, None]
            gradient, key = Gradient(hazard.number, jumps, in_jumps, in_params[k]), (k, jumps.start, jumps.stop)
            self._gradients[key] = gradient.plus(self._gradients.get(key))

    def _terms(self, cells: Cells, cumhaz: Floats, rows: Ints) -> Terms:
        """Tables here are cells by subjects. `cumhaz` is Λ of censoring at the start of each, and at the end."""
        weights, relative_risk = self._weights[rows], self._dropout.relative_risk[rows]
        stops = cells.ends.searchsorted(self._outcome.reached(self._risk.times), side="right")
        by_then = 1.0 * (np.arange(cells.ends.size)[:, None] < stops)

        linear = np.array([hazard.linear[rows] for hazard in self._risk.hazards])
        increments = np.exp(np.minimum(cells.log_hazard[:, :, None] + linear[:, None], MAX_LOG))
        factors = np.empty((2, increments.size // rows.size, rows.size))
        risk, survival = states_along(increments.reshape(-1, rows.size), cells.steps, PRODUCT, factors)
        final = risk[stops].T

        def summed(a: Floats, b: Floats) -> Floats:
            """a − θ(τ) b over the subjects, in the cells up to each τ."""
            return ((a @ weights)[:, None] - b @ (final * weights[:, None])) * by_then

        def of_each(a: Floats, b: Floats, factor: Floats | float = 1.0) -> Floats:
            """The same over the cells, each times its `factor`."""
            probes = by_then * np.reshape(factor, (-1, 1))
            return a.T @ probes - final * (b.T @ probes)

        # In a cell, Q = θ(τ) c − d. An event at a single time comes before its censorings.
        earlier = 0.5 * cells.steps.pooled[:, None]
        inverse = (survival > LEAST_SURVIVAL) / np.maximum(survival, LEAST_SURVIVAL)
        at_start, at_end = earlier * inverse[:-1], (1 - earlier) * inverse[1:]
        c, d = at_start + at_end, at_start * risk[:-1] + at_end * risk[1:]

        # V falls in each cell from `before` to `after`, and for an event to its weight at exit.
        exit, subjects = self._outcome.exit[rows], np.arange(rows.size)
        followed = np.append(-1, cells.ends)[:, None] < exit
        held = followed * np.exp(np.minimum(cumhaz[:, None] * relative_risk, MAX_LOG))
        before, after = held[:-1], held[1:]
        last = np.minimum(cells.ends.searchsorted(exit), cells.ends.size - 1)
        fails = (self._outcome.status[rows] > 0) & (exit <= cells.ends[-1])
        at_event = fails * np.exp(self._dropout.cumhaz[rows])
        fall: Floats = before - after
        fall[last, subjects] -= at_event

        # Each fall adds the risk that is left, so a later cell's hazards count by the sum of the falls over S.
        carried = fall * at_start
        carried[1:] += (fall * at_end)[:-1]
        factors = factors.reshape(2, *increments.shape) * np.cumsum(carried, axis=0)

        starting, ending = (before * -d, before * -c), (after * d, after * c)
        in_cumhaz = np.zeros((cumhaz.size, stops.size))
        in_cumhaz[:-1] += summed(*(part * relative_risk for part in starting))
        in_cumhaz[1:] += summed(*(part * relative_risk for part in ending))
        in_relative_risk = of_each(*starting, cumhaz[:-1]) + of_each(*ending, cumhaz[1:])
        left_at_exit = (final * c[last, subjects, None] - d[last, subjects, None]) * by_then[last]
        return Terms(
            values=-of_each(fall * d, fall * c),
            in_cells=np.array([summed(a, b) for a, b in zip(*factors, strict=True)]),
            in_linear=np.array([of_each(a, b) for a, b in zip(*factors, strict=True)]) * weights[:, None],
            in_cumhaz=in_cumhaz,
            in_relative_risk=in_relative_risk * (weights * relative_risk)[:, None],
            at_exit=-left_at_exit * (weights * at_event)[:, None],
        )
