"""Arguments and summary lines that all results share."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from crmodels.core.arrays import Floats
from crmodels.exceptions import InputError
from crmodels.formula.sample import Counts


def read_times(times: Any) -> Floats:
    """Times to report at, in the order given. Durations become days, as they do in the data."""
    values = pd.Series(times if np.ndim(times) == 1 else np.ravel(times))
    if values.dtype.kind == "m":
        values = values / pd.Timedelta(days=1)
    array = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
    if values.dtype.kind in "bM" or np.ndim(times) > 1 or not (np.isfinite(array) & (array >= 0)).all():
        raise InputError(f"times must be a number or a list of numbers, finite and not negative; got {times!r}.")
    return array


def critical_value(alpha: float) -> float:
    """The normal quantile of a two-sided interval."""
    if not 0 < alpha < 1:
        raise InputError(f"alpha must lie between 0 and 1 (0.05 for a 95% interval), not {alpha!r}.")
    return float(-special.ndtri(alpha / 2))


def long_table(blocks: list[dict[str, Any]]) -> pd.DataFrame:
    """Stack blocks of columns. An array has a value for each row of its block; a label is repeated."""
    sizes = [next(len(value) for value in block.values() if isinstance(value, np.ndarray)) for block in blocks]
    columns = {}
    for name, first in blocks[0].items():
        parts = [block[name] for block in blocks]
        labels = not isinstance(first, np.ndarray)
        columns[name] = pd.Series(parts).array.repeat(sizes) if labels else np.concatenate(parts)
    return pd.DataFrame(columns, copy=False)


def count_facts(counts: Counts, of_interest: list[Any]) -> list[tuple[str, str]]:
    """The lines of a summary that describe the data."""
    facts = [("Subjects", counts.n_subjects)]
    if counts.nobs != counts.n_subjects:
        facts.append(("Rows", counts.nobs))
    by_cause = list(zip(counts.causes, counts.n_events, strict=True))
    facts += [(f"Events, cause {cause}", n) for cause, n in by_cause if cause in of_interest]
    facts += [(f"Competing, cause {cause}", n) for cause, n in by_cause if cause not in of_interest]
    facts += [("Censored", counts.n_censored), ("Rows dropped (missing)", counts.n_dropped)]
    return [(label, f"{n:,}") for label, n in facts]
