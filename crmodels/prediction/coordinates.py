"""The few numbers by which subjects differ over a run. See "Risks for many subjects" in docs/methods.md."""

import numpy as np

from crmodels.kernels.proxies import proxy_increments
from crmodels.numerics.arrays import Floats, Ints, cross
from crmodels.prediction.timeline import MAX_LOG, Hazard, Run


class Subjects:
    """Rows that share their functions of time, so that log dΛ = linear + level(s) + Σ loading × bend(s).

    Attributes
    ----------
    rows : (m,) ndarray
        Their numbers.
    linear : (K, m) ndarray
        For each hazard, the part of the linear predictor that does not change with time.
    loadings : (C, m) ndarray
        The distinct covariates in ``tt()`` terms, less their medians. One that is the same for all is left out.
    """

    def __init__(self, hazards: list[Hazard], rows: Ints) -> None:
        self.rows = rows
        self.linear = np.array([hazard.linear[rows] for hazard in hazards])
        loadings: list[Floats] = []
        self._multiples: dict[tuple[int, int], tuple[float, int | None]] = {}  # a column's median, and its loading
        for hazard in hazards:
            for column in hazard.covariates.varying:
                values = hazard.covariates.columns[column][rows]
                median = float(np.median(values))
                self._multiples[hazard.number, column] = median, _find_or_add(values - median, loadings)
        self.loadings = np.array(loadings).reshape(len(loadings), rows.size)

    @property
    def n_coordinates(self) -> int:
        """K + C."""
        return len(self.linear) + len(self.loadings)

    def functions(self, hazard: Hazard, jumps: slice) -> Floats:
        """What multiplies each of a hazard's varying columns, as columns by jumps."""
        times = hazard.baseline.time_number[jumps]
        functions = hazard.covariates.time_functions.values()
        values = [np.broadcast_to(function(self.rows[:1], times), times.shape) for function in functions]
        return np.array(values).reshape(len(values), times.size)

    def level_and_bends(self, hazard: Hazard, jumps: slice) -> tuple[Floats, Floats]:
        """The functions of time in log dΛ, at these jumps."""
        level = hazard.baseline.log_hazard[jumps].copy()
        bends = np.zeros((len(self.loadings), level.size))
        for column, function in zip(hazard.covariates.varying, self.functions(hazard, jumps), strict=True):
            median, loading = self._multiples[hazard.number, column]
            effect = hazard.params[column] * function
            level += median * effect
            if loading is not None:
                bends[loading] += effect
        return level, bends


def _find_or_add(values: Floats, known: list[Floats]) -> int | None:
    """The place of `values` among the `known`, which gain them if they are new; None if they are all zero."""
    if not values.any():
        return None
    for place, other in enumerate(known):
        if np.array_equal(values, other):
            return place
    known.append(values)
    return len(known) - 1


class Coordinates:
    """Over a run, a subject's increments of hazard k are u[k] × share(s) × exp(Σ v × bend(s)).

    The shares sum to 1 and the bends lie within ±1. So u is about the subject's cumulative hazard over the run, and v
    the most that each of its loadings moves the linear predictor from the middle of the run.
    """

    def __init__(self, subjects: Subjects, run: Run) -> None:
        self.subjects = subjects
        self._log_totals = np.full(len(run.hazards), -np.inf)
        self._middles = np.zeros((len(run.hazards), len(subjects.loadings)))
        shares, centred = [], []
        for k, (hazard, jumps) in enumerate(run.parts):
            level, bends = subjects.level_and_bends(hazard, jumps)
            top = level.max(initial=-np.inf)
            relative = np.exp(level - top)
            if level.size:
                self._log_totals[k] = top + np.log(relative.sum())
                self._middles[k] = (bends.min(axis=1) + bends.max(axis=1)) / 2
            shares.append(relative / relative.sum())
            centred.append(bends - self._middles[k][:, None])
        self.largest_shares = np.array([own.max(initial=0) for own in shares])
        self._hazard = np.arange(len(run.hazards)).repeat(run.sizes)
        self._shares = np.concatenate(shares)
        self._bends = np.hstack(centred)
        self._half_ranges = np.abs(self._bends).max(axis=1, initial=1e-200)[:, None]
        self._bends /= self._half_ranges

    def of(self, members: Ints) -> Floats:
        """u and then v, with a column for each of these subjects."""
        loadings = self.subjects.loadings.take(members, axis=1)
        log_u = self.subjects.linear.take(members, axis=1) + self._log_totals[:, None]
        if loadings.size:
            log_u += cross(self._middles.T, loadings)
        return np.vstack([np.exp(np.minimum(log_u, MAX_LOG)), loadings * self._half_ranges])

    def increments(self, coordinates: Floats, jumps: Ints) -> Floats:
        """dΛ of subjects who have these columns of coordinates, as these of the run's jumps by subjects."""
        u, v = np.split(coordinates, [self._log_totals.size])
        return proxy_increments(u, v, self._hazard[jumps], self._shares[jumps], self._bends.take(jumps, axis=1))
