"""Fine and Gray's risk sets as weighted start-stop rows."""

from typing import Any

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError, listing, user_facing
from crmodels.formula.frame import as_frame
from crmodels.formula.surv import CENCODE
from crmodels.models.finegray.model import FineGray
from crmodels.numerics.arrays import Floats, Ints, check_size
from crmodels.risksets.sets import Carried, RiskSets

ADDED = ["fgstart", "fgstop", "fgstatus", "fgwt"]


@user_facing
def finegray_data(
    formula: str,
    data: Any,
    failcode: Any = 1,
    *,
    ties: str = "breslow",
    cencode: Any = CENCODE,
    cengroup: Any = None,
    cenmodel: None = None,
    centime: Any = None,
    weights: Any = None,
    freq_weights: Any = None,
    id: Any = None,
    subset: Any = None,
    missing: str = "drop",
) -> pd.DataFrame:
    """The rows on which a weighted Cox model, with the same `ties`, is the Fine-Gray model.

    A subject with a competing event gets a further row each time that its weight changes, so the table grows with
    competing events × censoring times. Standard errors from it, clustered by subject, leave out the estimation of the
    weights.

    Parameters
    ----------
    formula, data, failcode, ties, cencode, cengroup, centime, weights, freq_weights, id, subset, missing
        As in `finegray`. The right side decides which rows are complete, and the strata.
    cenmodel : None
        Refused: each subject's weight would change at every censoring time.

    Returns
    -------
    DataFrame
        The data's columns and row labels, with `fgstart`, `fgstop`, `fgstatus` (1 for the event) and `fgwt` (case
        weights included). Without entry times follow-up starts at 0, or at −1 if any time is 0.

    Examples
    --------
    >>> rows = crm.finegray_data("Surv(time, cause) ~ age", crm.datasets.load("mgus2"))
    >>> res = crm.coxph("Surv(fgstart, fgstop, fgstatus) ~ age + cluster(id)", rows, weights="fgwt", ties="breslow")
    """
    if cenmodel is not None:
        raise InputError("With cenmodel each subject has a curve of weights of its own. Pass it to finegray itself.")
    data = as_frame(data)
    if taken := [name for name in ADDED if name in data.columns]:
        raise InputError(f"The data already have {listing(taken)}. Rename or drop such columns.")
    options = {"weights": weights, "freq_weights": freq_weights, "id": id, "subset": subset, "missing": missing}
    model = FineGray.from_formula(
        formula, data, failcode, ties=ties, cencode=cencode, cengroup=cengroup, centime=centime, **options
    )
    sample, outcome = model.rows, model.rows.outcome
    sets, n = model.risk_sets(model.design.strata.codes(sample.table)), len(sample.table)

    start = np.full(n, -1.0 if outcome.grid[0] == 0 else 0.0) if outcome.entry is None else outcome.grid[outcome.entry]
    pieces: list[tuple[Ints, Floats, Floats, Floats]]
    pieces = [(np.arange(n), start, outcome.grid[sets.unsort(sets.exit)], sample.case_weights)]
    for carried in sets.carried:
        pieces.append(_later_rows(sets, carried, outcome.grid, data.shape[1], sum(len(piece[0]) for piece in pieces)))
    rows, start, stop, weight = map(np.concatenate, zip(*pieces, strict=True))
    status, order = (
        np.append(outcome.failed(model.failcodes), np.zeros(rows.size - n, dtype=int)),
        np.argsort(rows, kind="stable"),
    )
    added = {name: values[order] for name, values in zip(ADDED, (start, stop, status, weight), strict=True)}
    return data.iloc[np.flatnonzero(sample.kept)[rows[order]]].assign(**added)


def _later_rows(
    sets: RiskSets, carried: Carried, grid: Floats, width: int, n_before: int
) -> tuple[Ints, Floats, Floats, Floats]:
    """For each carried row, one row for every run of later event times that have the same weight."""
    curve, rows = sets.curve(carried), carried.rows
    last = np.flatnonzero(np.append((np.diff(curve) != 0) | sets.first[1:], True))
    first_run, n_runs = np.searchsorted(last, sets.leave[rows]), np.searchsorted(last, sets.end[rows])
    n_runs -= first_run
    check_size(n_before + int(n_runs.sum()), width + len(ADDED), "The table", "Round the times, or pass fewer columns.")
    owner = np.repeat(np.arange(rows.size), n_runs)
    step = np.arange(owner.size) - (np.cumsum(n_runs) - n_runs)[owner]
    ends = last[first_run[owner] + step]
    start = np.where(step == 0, sets.exit[rows[owner]], np.roll(sets.rank[ends], 1))
    weight = (sets.weights[rows] * carried.inverse)[owner] * curve[ends]
    kept = weight > 0
    return sets.order[rows[owner]][kept], grid[start[kept]], grid[sets.rank[ends[kept]]], weight[kept]
