"""Whether one model is a special case of another."""

from dataclasses import replace
from typing import Any

import numpy as np

from crmodels.exceptions import warn
from crmodels.followup.covariates import Covariates
from crmodels.numerics.arrays import Floats, Ints, sum_by

MAX_ROWS, MAX_TIMES = 20_000, 12


def is_nested(small: Any, large: Any) -> bool:
    """Whether each column that only `small` names is a combination of those of `large`, as x is of a spline in x."""
    if not _keeps_sharing(small, large):
        return False
    for one, other in zip(small.hazards, large.hazards, strict=True):
        absent = [a for a, name in enumerate(one.design.names) if name not in other.design.names]
        if not absent and not (one.design.offsets or other.design.offsets):
            continue
        if one.sample is None or other.sample is None:
            warn("The fitted rows were removed, so it cannot be checked that these models are nested.")
            return True
        ours, theirs = one.covariates(), other.covariates()
        n_times = one.rows.outcome.event_times(one.failcodes).size if ours.varying or theirs.varying else 1
        rows, times = map(np.ravel, np.meshgrid(_spread(len(ours.exog), MAX_ROWS), _spread(n_times, MAX_TIMES)))
        fixed = replace(ours, columns=[ours.offset - theirs.offset], time_functions={})
        x = _beyond_baseline(theirs, rows, times)
        y = np.hstack([_beyond_baseline(ours, rows, times)[:, absent], _beyond_baseline(fixed, rows, times)])
        if (np.linalg.norm(y - x @ np.linalg.lstsq(x, y, rcond=None)[0], axis=0) > 1e-6).any():
            return False
    return True


def _keeps_sharing(small: Any, large: Any) -> bool:
    """Whether a coefficient that the causes share in `large` is shared, or absent, in `small`."""
    found: dict[int, set[int | None]] = {}
    for one, ours, other, theirs in zip(small.hazards, small.columns, large.hazards, large.columns, strict=True):
        position = dict(zip(one.design.names, ours, strict=True))
        for name, joint in zip(other.design.names, theirs, strict=True):
            found.setdefault(joint, set()).add(position.get(name))
    return all(len(positions) == 1 for positions in found.values())


def _spread(size: int, most: int) -> Ints:
    return np.linspace(0, size - 1, min(size, most)).astype(np.intp)


def _beyond_baseline(covariates: Covariates, rows: Ints, times: Ints) -> Floats:
    """Covariates at pairs of row and time, less their means by stratum and time, scaled to length one."""
    x = covariates.exog[rows]
    x[:, covariates.varying] = np.nan_to_num(covariates.varying_at(rows, times).T, posinf=0, neginf=0)
    cells = np.unique(covariates.strata[rows] * (times.max() + 1) + times, return_inverse=True)[1]
    x -= (sum_by(cells, x, cells.max() + 1) / np.bincount(cells)[:, None])[cells]
    return x / np.maximum(np.linalg.norm(x, axis=0), 1e-300)
