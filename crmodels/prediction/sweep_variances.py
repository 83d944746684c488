"""The variances of all a sweep's risks, from some tens of influence functions.

The subjects' gradients in the increments all lie very near a space of few dimensions. A basis of that space has an
influence function for each vector, and a subject's variance is a quadratic form in its coefficients. See "Risks for
many subjects" in docs/methods.md.
"""

import itertools

import numpy as np
from scipy import linalg

from crmodels.numerics.arrays import BLOCK, Bools, Floats, Ints, chunks
from crmodels.numerics.subspace import far_apart, orthonormal_basis
from crmodels.numerics.threads import each
from crmodels.numerics.units import Units
from crmodels.prediction.coordinates import Subjects
from crmodels.prediction.sweep import Sweep
from crmodels.prediction.sweep_gradients import CoefficientProbes
from crmodels.prediction.timeline import Timeline, at_start
from crmodels.progress import track
from crmodels.risksets.influence import ModelInfluence

ROWS_PER_TIME = 200  # that a basis must serve to cost less than their own influence functions
N_EXAMPLES = 48  # the subjects from whom a basis is first drawn
TOGETHER = 8  # examples in one pass over the jumps
MAX_BASIS = 300  # vectors, after which no more examples are taken; the subjects that are missed get a second basis
N_CHECKS = 4  # random directions outside the basis, along which each gradient must vanish
TOLERANCE = 3e-9  # of a gradient, relative to its length
BASIS_TOLERANCE = 1e-11  # of an example's, which is finer since other subjects lie between the examples
ROUND_OFF = 1e-13  # of a gradient, relative to the risk


def variances_over(sweep: Sweep, model: ModelInfluence, units: Units) -> tuple[Floats, Floats, Bools]:
    """θ and its variance, as subjects by times; and for which subjects the variances can be trusted."""
    estimate = sweep.estimate()
    variance = np.zeros(estimate.shape)
    trusted = np.ones(sweep.rows.size, dtype=bool)
    for time in track(range(estimate.shape[1]), "time"):
        timeline = sweep.timeline.until(time)
        left = np.arange(sweep.rows.size if timeline.size else 0)
        while left.size:  # the few whom a basis misses get one of their own
            own_sweep = Sweep(Subjects(timeline.hazards, sweep.rows[left]), timeline)
            variance[left, time], spanned = _variances(own_sweep, estimate[left, time], model, units)
            if not spanned.any():
                break
            left = left[~spanned]
        trusted[left] = False
    return estimate, variance, trusted


def _variances(sweep: Sweep, estimate: Floats, model: ModelInfluence, units: Units) -> tuple[Floats, Bools]:
    """The variances at a timeline's only time, and whose gradients the basis spans."""
    timeline = sweep.timeline
    # The logarithm of an increment of m events has a variance near 1 / m, so this scale makes lengths standard errors.
    scale = 1 / np.sqrt(timeline.n_events)
    basis = _basis(sweep.subjects, timeline, scale)
    cov = units.covariance(_influence(basis / scale, timeline, model))  # a gradient is a mixture of these rows

    checks = np.random.default_rng(0).normal(size=(N_CHECKS, timeline.size))
    checks -= (checks @ basis.T) @ basis
    probes = CoefficientProbes(sweep.subjects, timeline)
    slopes = linalg.block_diag(*(model.parts[hazard.number].slope[jumps] for hazard, jumps in timeline.parts))
    tables: list[Floats] = [basis.T * scale[:, None], checks.T * scale[:, None], probes.table, slopes]
    del basis, slopes  # each is as long as the jumps
    in_basis, in_checks, in_probes, in_slopes = _gradients_times(tables, sweep, estimate)

    # The coefficients act both directly and by moving the baseline.
    in_params = np.zeros((estimate.size, model.params.size), order="F")
    by_hazard = np.split(in_slopes, np.cumsum([hazard.params.size for hazard in timeline.hazards])[:-1], axis=1)
    for k, hazard in enumerate(timeline.hazards):
        in_params[:, model.columns[hazard.number]] += probes.in_params(k, in_probes) - by_hazard[k]

    variance, lengths = np.empty((2, estimate.size))
    for some in chunks(estimate.size, 16):
        coefficients = np.hstack([in_basis[some], in_params[some]])
        variance[some] = np.einsum("ia,ia->i", coefficients @ cov, coefficients)
        lengths[some] = np.linalg.norm(in_basis[some], axis=1)
    spanned = np.abs(in_checks).max(axis=1) <= TOLERANCE * lengths + ROUND_OFF * estimate
    return np.maximum(variance, 0.0), spanned


def _basis(subjects: Subjects, timeline: Timeline, scale: Floats) -> Floats:
    """Orthonormal rows that span the scaled gradients of unlike subjects, taken until more of them add little."""
    candidates = far_apart(np.vstack([subjects.linear, subjects.loadings]))
    basis = np.empty((0, timeline.size))
    while len(basis) < MAX_BASIS:
        examples = subjects.rows[list(itertools.islice(candidates, N_EXAMPLES))]
        more = orthonormal_basis(_gradients(examples, timeline) * scale, basis, BASIS_TOLERANCE)
        basis = np.vstack([basis, more])
        if len(more) < 0.75 * N_EXAMPLES:  # a quarter of them were nothing new
            break
    return basis


def _gradients(rows: Ints, timeline: Timeline) -> Floats:
    """The derivatives of these subjects' last θ in the logarithms of the increments, as subjects by jumps."""
    gradients = np.empty((rows.size, timeline.size))

    def fill(some: slice) -> None:
        estimate, (a, b) = timeline.differentiate(timeline.increments(rows[some]), at_start(rows[some].size))
        gradients[some] = a.T - estimate * b.T

    each(fill, chunks(rows.size, BLOCK // TOGETHER), gradients.size)
    return gradients


def _influence(gradients: Floats, timeline: Timeline, model: ModelInfluence) -> Floats:
    """The rows' influence through the baselines alone, for each of these `gradients`; and then on the coefficients."""
    n_rows, n_params = model.on_params.shape
    influence = np.zeros((n_rows, len(gradients) + n_params), order="F")
    influence[:, len(gradients) :] = model.on_params
    for (hazard, jumps), own in zip(timeline.parts, timeline.by_hazard(gradients, axis=1), strict=True):
        part = model.parts[hazard.number]
        for some in track(list(chunks(len(own), 2**12)), "batch"):
            in_baseline = np.zeros((len(part.hazards), len(own[some])), order="F")
            in_baseline[jumps] = own[some].T
            influence[:, some] += part.on_baseline(in_baseline)
    return influence


def _gradients_times(tables: list[Floats], sweep: Sweep, estimate: Floats) -> list[Floats]:
    """Each subject's gradient of its `estimate`, times each of these tables of jumps by probes."""
    ends = np.cumsum([table.shape[1] for table in tables])
    sums = np.zeros((sweep.rows.size, ends[-1]))
    for passages in sweep.intervals():
        for passage in passages:
            jumps = sweep.timeline.numbers(passage.run)
            probes = np.hstack([table[jumps] for table in tables])
            (of_a, of_b), _ = passage.summed_factors(probes)
            for some in chunks(passage.members.size, 32):
                members = passage.members[some]
                a, b = passage.to_members(of_a, of_b, some)
                still_to_gain = estimate[members] - sweep.risk[members]
                sums[members] += sweep.survival[members, None] * a - still_to_gain[:, None] * b
    return np.split(sums, ends[:-1], axis=1)
