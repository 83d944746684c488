"""The predicted risks of the rows to be scored: from our results, from anyone's table, or by cross-validation."""

from typing import Any

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError, SmallSampleWarning, TiesWarning, listing, quiet
from crmodels.formula.frame import offenders
from crmodels.formula.labels import as_number
from crmodels.formula.sample import Sample, changes_within
from crmodels.formula.source import Source
from crmodels.formula.surv import select_causes
from crmodels.models.base.results import RegressionResults
from crmodels.numerics.arrays import Floats, Ints
from crmodels.progress import track


def read_risks(name: str, model: Any, data: Source, times: Floats, failcode: Any) -> Floats:
    """A risk for each row of the data and each time; NaN where there is none."""
    if isinstance(model, RegressionResults):
        new = model.model.spec.new_rows(data.frame)
        risks = new.spread(model._incidence(new.table, times, failcode))
    else:
        columns = [data.per_row(each, f"The risks of {name!r}") for each in _columns(name, model, times)]
        if any(each.dtype.kind not in "biuf" for each in columns):
            raise InputError(f"The risks of {name!r} must be numbers.")
        risks = np.column_stack([each.to_numpy(float, na_value=np.nan) for each in columns])
        if (bad := ((risks < 0) | (risks > 1 + 1e-12)).sum(axis=1) > 0).any():
            raise InputError(f"The risks of {name!r} are not probabilities in {offenders(bad, data.index, risks)}.")
    # To drop a row that lacks only a late risk would change the scores at the earlier times.
    unknown = np.isnan(risks)
    empty = unknown.all(axis=1) if not isinstance(model, RegressionResults) else ~new.complete
    if (lacking := unknown[~empty].any(axis=0) | empty.all()).any():
        raise InputError(
            f"{name!r} has no risk at time {times[lacking][0]:g} for some rows or all. Its follow-up, or a stratum's, "
            "may end before then: choose earlier times."
        )
    return risks


def _columns(name: str, risks: Any, times: Floats) -> list[Any]:
    """A table's columns are matched by time if they are labelled with times, and else by position."""
    if isinstance(risks, pd.DataFrame):
        labels = np.array([as_number(label) for label in risks.columns], dtype=float)
        columns, matches = (
            [values for _, values in risks.items()],
            np.isclose(times[:, None], labels, rtol=1e-9, atol=0),
        )
        if not np.isnan(labels).any() and not np.array_equal(labels, np.arange(times.size)):
            if not matches.any(axis=1).all():
                raise InputError(
                    f"The risks of {name!r} are at the times {listing(risks.columns)}, not {times.tolist()}."
                )
            return [columns[k] for k in matches.argmax(axis=1)]
    elif isinstance(risks, str) or np.ndim(risks) == 1:
        columns = [risks]
    elif np.ndim(risks) == 2:
        columns = list(np.asarray(risks).T)
    else:
        raise InputError(
            f"{name!r} must be a fitted crmodels regression, or predicted risks with a row for each of the data's and "
            f"a column for each time; not {type(risks).__name__}."
        )
    if len(columns) != times.size:
        raise InputError(f"The risks of {name!r} need a column for each of the {times.size} times, not {len(columns)}.")
    return columns


def draw_folds(sample: Sample, n_folds: Any, rng: Any) -> Ints:
    """Each row's fold. A cluster stays together, and otherwise every fold has its share of each cause."""
    units, rng = sample.units(), np.random.default_rng(rng)
    if not isinstance(n_folds, int | np.integer) or not 2 <= n_folds <= units.copies.size:
        raise InputError(f"cv must be a number of folds, from 2 to {units.copies.size:,}; not {n_folds!r}.")
    order = rng.permutation(units.copies.size)
    if units.index is None:
        order = order[np.argsort(sample.outcome.status[order], kind="stable")]
    folds = np.empty(order.size, dtype=np.intp)
    folds[order] = np.arange(order.size) % n_folds
    return folds if units.index is None else folds[units.index]


def cross_validate(
    name: str, res: RegressionResults, whole: Floats, sample: Sample, folds: Ints, times: Floats, failcode: Any
) -> Floats:
    """Each row's risks from the model fitted without its fold. `whole` has those of the fit itself."""
    model, risks = res.model.spec, np.empty((folds.size, times.size))
    rows = model.rows.positions_of(sample, f"To be cross-validated, {name!r}")
    causes, outcome = select_causes(failcode, sample.outcome.causes), model.rows.outcome
    same = (outcome.failed(select_causes(failcode, outcome.causes))[rows] == sample.outcome.failed(causes)).all()
    if not same or not np.allclose(res._incidence(model.rows.table.take(rows), times, failcode), whole):
        raise InputError(
            f"To be cross-validated, {name!r} must be fitted to these data, but covariates or causes differ."
        )
    clusters = None if model.counts.strata_as_clusters else model.rows.clusters
    if clusters is not None and changes_within(clusters[rows], folds).any():
        raise InputError(
            f"{name!r} has clusters, which the folds must not split. Name them here too: "
            "'Surv(time, cause) ~ cluster(id)'."
        )
    for fold in track(range(folds.max() + 1), "fold"):
        left_out = np.zeros(len(model.rows.table), dtype=bool)
        left_out[own := rows[folds == fold]] = True
        try:
            with quiet(TiesWarning, SmallSampleWarning):  # the whole fit has said these
                refitted = res.model.without(left_out).fit()
                risks[folds == fold] = refitted._incidence(model.rows.table.take(own), times, failcode)
        except InputError as error:
            raise InputError(f"{name!r} cannot be fitted without fold {fold + 1}. {error}") from None
    return risks
