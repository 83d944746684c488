"""The gradient of an average over a sweep's subjects, whose own gradients are far too many to hold.

A passage has the factors (a, b) within its run. For a subject who enters that with θ₀ and S₀, the derivative of a
later θ(t) in the logarithm of an increment is S₀ a − (θ(t) − θ₀) b.
"""

import numpy as np
from scipy import linalg

from crmodels.numerics.arrays import Floats, add_rows, dot
from crmodels.prediction.coordinates import Subjects
from crmodels.prediction.sweep import Sweep
from crmodels.prediction.timeline import Run
from crmodels.risksets.influence import Gradient


def average_over(sweep: Sweep, shares: Floats) -> tuple[Floats, list[Gradient]]:
    """Each subject's θ, and for each hazard the gradient of Σ shares × θ."""
    timeline, n_times = sweep.timeline, sweep.timeline.times.size
    estimate = sweep.estimate()
    probes = CoefficientProbes(sweep.subjects, timeline)
    in_jumps = np.zeros((timeline.size, n_times))
    in_params = [np.zeros((hazard.params.size, n_times)) for hazard in timeline.hazards]
    sums_of_a, sums_of_b = np.zeros((2, probes.table.shape[1], sweep.rows.size)).swapaxes(1, 2)

    for time, passages in enumerate(sweep.intervals()):
        for passage in passages:
            members, jumps = passage.members, timeline.numbers(passage.run)
            share, survival, risk = (values.take(members)[:, None] for values in (shares, sweep.survival, sweep.risk))
            still_to_gain = estimate.T[time:].take(members, axis=1).T - risk
            weights = passage.to_proxies(share * survival, share * still_to_gain)
            over_jumps, over_members = passage.summed_factors(probes.table[jumps], weights)
            in_jumps[jumps, time:] += over_members
            a, b = passage.to_members(*over_jumps)
            # S₀ a − (θ − θ₀) b = (S₀ a + θ₀ b) − θ b, so two running sums serve every later time.
            add_rows(sums_of_a, members, survival * a + risk * b)
            add_rows(sums_of_b, members, b)

        sums = sums_of_a - estimate[:, [time]] * sums_of_b
        for k, own in enumerate(in_params):
            own[:, time] = dot(shares, probes.in_params(k, sums))

    parts = zip(timeline.parts, timeline.by_hazard(in_jumps, axis=0), in_params, strict=True)
    return estimate, [Gradient(hazard.number, jumps, baseline, params) for (hazard, jumps), baseline, params in parts]


class CoefficientProbes:
    """What to sum a subject's derivatives in the increments against, to get those in the coefficients.

    A coefficient moves the logarithm of each increment by its covariate, times its function of time if it has one.

    Attributes
    ----------
    table : (jumps, probes) ndarray
        For each hazard, at its own jumps: a column of ones, and its functions of time.
    """

    def __init__(self, subjects: Subjects, run: Run) -> None:
        self._rows = subjects.rows
        self._hazards = run.hazards
        blocks = []
        for hazard, jumps in run.parts:
            functions = subjects.functions(hazard, jumps)
            blocks.append(np.column_stack([np.ones(functions.shape[1]), *functions]))
        self._first_probes = np.cumsum([0, *(block.shape[1] for block in blocks)])
        self.table = linalg.block_diag(*blocks)

    def in_params(self, k: int, sums: Floats) -> Floats:
        """The subjects' derivatives in the k-th hazard's coefficients, from their `sums` against the table."""
        covariates = self._hazards[k].covariates
        probe = np.full(len(covariates.columns), self._first_probes[k])
        probe[covariates.varying] += 1 + np.arange(len(covariates.varying))
        by_probe = {own: sums[:, own].copy() for own in set(probe)}
        derivatives = np.empty((self._rows.size, probe.size), order="F")
        for column, values in enumerate(covariates.columns):
            derivatives[:, column] = values[self._rows] * by_probe[probe[column]]
        return derivatives
