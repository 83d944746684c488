"""Fine and Gray's risk sets as weighted start-stop rows."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from crmodels.aliases import Data, Environment, Label, PerRow
from crmodels.exceptions import InputError, listing, user_facing
from crmodels.formula.sample import Sample
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE
from crmodels.models.finegray.model import FineGray
from crmodels.numerics.arrays import Floats, Ints, check_size
from crmodels.risksets.sets import Carried, RiskSets

ADDED = ["fgstart", "fgstop", "fgstatus", "fgwt"]


class Stays(NamedTuple):
    """Intervals of the sample's `rows` in the risk sets, each with one weight."""

    rows: Ints
    start: Floats
    stop: Floats
    weight: Floats


@user_facing
def finegray_data(
    formula: str,
    data: Data,
    failcode: Label = 1,
    *,
    ties: str = "breslow",
    cencode: Label = CENCODE,
    cengroup: PerRow | None = None,
    cenmodel: None = None,
    centime: PerRow | None = None,
    weights: PerRow | None = None,
    freq_weights: PerRow | None = None,
    id: PerRow | None = None,
    subset: PerRow | None = None,
    missing: str = "drop",
    eval_env: Environment = None,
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
    eval_env : optional
        As in `finegray`.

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
    source = Source(data, eval_env)
    if taken := [name for name in ADDED if name in source.frame.columns]:
        raise InputError(f"The data already have {listing(taken)}. Rename or drop such columns.")
    rows = RowOptions(
        cencode=cencode,
        weights=weights,
        freq_weights=freq_weights,
        id=id,
        subset=subset,
        missing=missing,
        cengroup=cengroup,
        centime=centime,
    )
    model = FineGray.read(formula, source, rows, failcode, ties)
    sample = model.spec.rows
    sets = model.risk_sets(model.spec.designs[0].strata.codes(sample.table))

    parts = [_followed(sample, sets)]
    for carried in sets.carried:
        n_before = sum(part.rows.size for part in parts)
        parts.append(_carried(sets, carried, sample.outcome.grid, source.frame.shape[1], n_before))
    stays = Stays(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))
    status = np.zeros(stays.rows.size, dtype=int)
    status[: len(sample.table)] = sample.outcome.failed(model.failcodes)

    order = np.argsort(stays.rows, kind="stable")
    added = {"fgstart": stays.start, "fgstop": stays.stop, "fgstatus": status, "fgwt": stays.weight}
    originals = source.frame.iloc[np.flatnonzero(sample.kept)[stays.rows[order]]]
    return originals.assign(**{name: values[order] for name, values in added.items()})


def _followed(sample: Sample, sets: RiskSets) -> Stays:
    """Each row's own follow-up."""
    outcome, n_rows = sample.outcome, len(sample.table)
    if outcome.entry is not None:
        start = outcome.grid[outcome.entry]
    else:
        start = np.full(n_rows, -1.0 if outcome.grid[0] == 0 else 0.0)
    return Stays(np.arange(n_rows), start, outcome.grid[sets.unsort(sets.exit)], sample.case_weights)


def _carried(sets: RiskSets, carried: Carried, grid: Floats, width: int, n_before: int) -> Stays:
    """For each carried row, one stay for every run of later event times that have the same weight."""
    curve, rows = sets.curve(carried), carried.rows
    run_ends = np.flatnonzero(np.append((np.diff(curve) != 0) | sets.first[1:], True))
    first_run = np.searchsorted(run_ends, sets.leave[rows])
    n_runs = np.searchsorted(run_ends, sets.end[rows]) - first_run
    check_size(n_before + int(n_runs.sum()), width + len(ADDED), "The table", "Round the times, or pass fewer columns.")

    owner = np.repeat(np.arange(rows.size), n_runs)
    number = np.arange(owner.size) - (np.cumsum(n_runs) - n_runs)[owner]  # among its owner's stays
    last_time = run_ends[first_run[owner] + number]
    stop = sets.rank[last_time]
    start = np.where(number == 0, sets.exit[rows[owner]], np.roll(stop, 1))
    weight = (sets.weights[rows] * carried.inverse)[owner] * curve[last_time]
    kept = weight > 0
    return Stays(sets.order[rows[owner]][kept], grid[start[kept]], grid[stop[kept]], weight[kept])
