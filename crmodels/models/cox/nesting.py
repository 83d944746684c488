"""The likelihood-ratio test, and whether one model is a special case of another."""

from dataclasses import replace

import numpy as np
from scipy import special

from crmodels.exceptions import InputError, warn
from crmodels.followup.covariates import Covariates
from crmodels.models.base.criteria import Criteria
from crmodels.models.base.specification import Specification
from crmodels.models.hazard.profile_inference import ProfileInference
from crmodels.models.hazard.results import HazardResults
from crmodels.numerics.arrays import Floats, Ints, sum_by

# The rows and event times on which columns are compared.
MAX_ROWS = 20_000
MAX_TIMES = 12


def likelihood_ratio_test(large: HazardResults, small: HazardResults) -> tuple[float, float, int]:
    """The statistic, its p-value and its degrees of freedom; an error if the test is not valid."""
    if not isinstance(small, type(large)):
        raise InputError(f"The restricted model must also be a fitted {type(large.model).__name__}.")
    criteria = Criteria(large.model.spec, large.estimates)
    if obstacle := criteria.obstacle or Criteria(small.model.spec, small.estimates).obstacle:
        raise InputError(f"There is no likelihood-ratio test with {obstacle}. Use wald_test.")
    if criteria.dependent_events:
        warn("The likelihood-ratio test takes a subject's recurrent events as independent. wald_test does not.")
    if not _on_same_data(large, small):
        raise InputError(
            f"The two fits differ in their rows ({large.nobs:,} and {small.nobs:,}), events, strata or ties. "
            "If one dropped rows with missing values, drop those from both."
        )
    if bool(large.estimates.firth) != bool(small.estimates.firth):
        raise InputError("Only one of the two fits has Firth's correction. Pass firth=True to both, or to neither.")
    statistic = 0.0 if large.estimates.firth else 2 * (large.llf - small.llf)
    df = large.df_model - small.df_model
    if df <= 0 or statistic < -1e-6 or not is_nested(small.model.spec, large.model.spec):
        raise InputError(
            "The restricted model is not nested in this one. Call larger.compare_lr_test(smaller); "
            "if neither contains the other, compare their aic."
        )
    statistic = _penalized_statistic(large, small) if large.estimates.firth else max(statistic, 0.0)
    return statistic, float(special.chdtrc(df, statistic)), df


def _penalized_statistic(large: HazardResults, small: HazardResults) -> float:
    """Penalties of different sizes cannot be compared, so the larger model's is kept while coefficients are zero."""
    names, kept = large.model.spec.names, small.model.spec.names
    if not set(kept) <= set(names) or _offsets(large) != _offsets(small):
        raise InputError(
            "With Firth's correction the restricted model must be this one without some of its coefficients. "
            "For other hypotheses use wald_test."
        )
    dropped = np.flatnonzero([name not in kept for name in names])
    return ProfileInference(large.model, large.estimates).joint_statistic(dropped)


def _offsets(res: HazardResults) -> list[list[str]]:
    return [sorted(v.expression.code for v in design.offsets) for design in res.model.spec.designs]


def _on_same_data(one: HazardResults, other: HazardResults) -> bool:
    def facts(res: HazardResults) -> list[object]:
        strata = [sorted(v.expression.code for v in design.strata.variables) for design in res.model.spec.designs]
        return [res.model.failcodes, res.n_events, res.nobs, res.model.ties, strata]

    if facts(one) != facts(other):
        return False
    return _offsets(one) != _offsets(other) or bool(np.isclose(one.llnull, other.llnull, rtol=1e-11, atol=0))


def is_nested(small: Specification, large: Specification) -> bool:
    """Whether each column that only `small` names is a combination of those of `large`, as x is of a spline in x."""
    if not _keeps_sharing(small, large):
        return False
    for inner, outer in zip(small.equations, large.equations, strict=True):
        absent = [column for column, name in enumerate(inner.design.names) if name not in outer.design.names]
        if not absent and not (inner.design.offsets or outer.design.offsets):
            continue
        if small.sample is None or large.sample is None:
            warn("The fitted rows were removed, so it cannot be checked that these models are nested.")
            return True
        if not _spans(outer.covariates(large.sample), inner.covariates(small.sample), absent):
            return False
    return True


def _keeps_sharing(small: Specification, large: Specification) -> bool:
    """Whether a coefficient that the causes share in `large` is shared, or absent, in `small`."""
    counterparts: dict[int, set[int | None]] = {}
    for inner, outer in zip(small.equations, large.equations, strict=True):
        position = dict(zip(inner.design.names, inner.columns, strict=True))
        for name, column in zip(outer.design.names, outer.columns, strict=True):
            counterparts.setdefault(column, set()).add(position.get(name))
    return all(len(positions) == 1 for positions in counterparts.values())


def _spans(outer: Covariates, inner: Covariates, columns: list[int]) -> bool:
    """Whether some `columns` of `inner`, and the difference between the offsets, are combinations of `outer`'s."""
    n_times = inner.times.size if inner.varying or outer.varying else 1
    row_grid, time_grid = np.meshgrid(_spread(len(inner.exog), MAX_ROWS), _spread(n_times, MAX_TIMES))
    rows, times = row_grid.ravel(), time_grid.ravel()
    offsets = replace(inner, columns=[inner.offset - outer.offset], time_functions={})
    basis = _beyond_baseline(outer, rows, times)
    targets = np.hstack([_beyond_baseline(inner, rows, times)[:, columns], _beyond_baseline(offsets, rows, times)])
    residuals = targets - basis @ np.linalg.lstsq(basis, targets, rcond=None)[0]
    return not (np.linalg.norm(residuals, axis=0) > 1e-6).any()


def _spread(size: int, most: int) -> Ints:
    return np.linspace(0, size - 1, min(size, most)).astype(np.intp)


def _beyond_baseline(covariates: Covariates, rows: Ints, times: Ints) -> Floats:
    """Covariates at pairs of row and time, less their means by stratum and time, scaled to length one."""
    x = covariates.exog[rows]
    x[:, covariates.varying] = np.nan_to_num(covariates.varying_at(rows, times).T, posinf=0, neginf=0)
    _, cells = np.unique(covariates.strata[rows] * (times.max() + 1) + times, return_inverse=True)
    means = sum_by(cells, x, cells.max() + 1) / np.bincount(cells)[:, None]
    x -= means[cells]
    return x / np.maximum(np.linalg.norm(x, axis=0), 1e-300)
