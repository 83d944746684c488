"""The imputed data sets as one, in which each row counts 1/m. Counts and quantiles in tables come from it.

Nothing is estimated from it.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from crmodels.formula.sample import Counts, Sample
from crmodels.formula.variable import Table
from crmodels.models.base.specification import Specification


def stacked_specification(specs: Sequence[Specification]) -> Specification:
    """The model that all have, on the rows of all. It has none if any has lost its own."""
    counts = _mean_counts([spec.counts for spec in specs])
    sample = _stacked_sample(specs, counts) if all(spec.sample for spec in specs) else None
    changing = list(dict.fromkeys(name for spec in specs for name in spec.changing))
    return replace(
        specs[0], sample=sample, counts=counts, changing=changing, selected=any(spec.selected for spec in specs)
    )


def _mean_counts(counts: list[Counts]) -> Counts:
    """The numbers of events differ if causes were imputed."""
    return replace(
        counts[0],
        n_events=np.mean([each.n_events for each in counts], axis=0).round().astype(int).tolist(),
        n_censored=round(np.mean([each.n_censored for each in counts])),
        notes=list(dict.fromkeys(note for each in counts for note in each.notes)),
    )


def _stacked_sample(specs: Sequence[Specification], counts: Counts) -> Sample:
    samples, m = [spec.rows for spec in specs], len(specs)
    first = samples[0]
    shares = np.concatenate([sample.copies for sample in samples]) / m
    outcome = replace(
        first.outcome,
        exit=np.tile(first.outcome.exit, m),
        entry=None if first.outcome.entry is None else np.tile(first.outcome.entry, m),
        status=np.concatenate([sample.outcome.status for sample in samples]),
    )
    subjects = None
    if first.subjects is not None:  # one who is in another level in each imputation is a share of each
        subjects = np.concatenate([first.subjects + k * len(first.table) for k in range(m)])
    table = Table(_stacked_columns(samples), pd.RangeIndex(shares.size), shares)
    _keep_own_values(table, specs)
    return Sample(table, np.tile(first.kept, m), outcome, None, shares, subjects, None, None, None, counts)


def _stacked_columns(samples: list[Sample]) -> dict[str, pd.Series]:
    names = samples[0].table.columns
    return {name: pd.concat([sample.table.columns[name] for sample in samples], ignore_index=True) for name in names}


def _keep_own_values(table: Table, specs: Sequence[Specification]) -> None:
    """A variable that depends on the other rows, such as a cut at quartiles, might come out otherwise in the stack."""
    for k, design in enumerate(specs[0].designs):
        for name, variable in design.variables.items():
            if not variable.rowwise:
                values = [spec.designs[k].variables[name].values(spec.rows.table) for spec in specs]
                table.known[id(variable)] = variable, np.concatenate(values)
