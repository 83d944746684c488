"""Arguments and summary lines that all results share."""

from collections.abc import Callable, Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from crmodels.exceptions import InputError, listing
from crmodels.formula.sample import Counts
from crmodels.numerics.arrays import Bools, Floats
from crmodels.numerics.threads import each

QUANTITY_NAMES = {
    "cif": "Cumulative incidence",
    "survival": "Probability of no event",
    "cumhaz": "Cumulative hazard",
    "hazard": "Hazard",
    "one_minus_km": "Probability",
    "conditional": "Probability, given no competing event",
    "time_lost": "Mean time lost",
    "cloglog": "log(−log(1 − incidence))",
}


def cause_name(cause: Any) -> str:
    """A cause's label where it stands alone: "Cause 2", but "Relapse"."""
    return (
        f"Cause {cause}" if str(cause).replace("+", "").lstrip("-").isdigit() or isinstance(cause, bool) else str(cause)
    )


def row_names(index: pd.Index) -> list[Any]:
    """Row labels where they stand alone: "Row 0", but "Treated"."""
    return [f"Row {label}" for label in index] if index.dtype.kind in "iu" else list(index)


def named(models: Any, pattern: str) -> dict[str, Any]:
    """One model, a list or a dict, by name. `pattern` makes a name of a number."""
    if isinstance(models, Mapping):
        return {str(name): model for name, model in models.items()}
    return {
        pattern.format(k): each for k, each in enumerate(models if isinstance(models, list | tuple) else [models], 1)
    }


def chosen_coefficients(name: str | None, names: list[str], terms: dict[str, list[int]]) -> list[int]:
    """The positions of a coefficient or of a term's; with None, of all."""
    if name not in (None, *names, *terms):
        raise InputError(f"There is no coefficient or term {name!r}. The coefficients are {listing(names)}.")
    return list(range(len(names))) if name is None else [names.index(name)] if name in names else terms[name]


def read_times(times: Any, name: str = "times") -> Floats:
    """Times to report at, in the order given. Durations become days, as they do in the data."""
    values = pd.Series(times if np.ndim(times) == 1 else np.ravel(times))
    if values.dtype.kind == "m":
        values = values / pd.Timedelta(days=1)
    array = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
    if values.dtype.kind in "bM" or np.ndim(times) > 1 or not (np.isfinite(array) & (array >= 0)).all():
        raise InputError(f"{name} must be a number or a list of numbers, finite and not negative; got {times!r}.")
    return array


def round_times(end: float) -> Floats:
    """Up to five round times, up to `end`."""
    if end == 0:
        return np.zeros(1)
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(end / 6))
    step = steps[end / steps < 6][0]
    return step * np.arange(1, int(end / step) + 1)


def read_ticks(times: Any, end: float) -> tuple[Floats, float]:
    """A plot's ticks and where it stops: at the last of the user's `times`, or else at `end`."""
    if times is None:
        return np.append(0.0, round_times(end)), end
    if not (ticks := np.unique(read_times(times))).size:
        raise InputError("times needs at least one time.")
    return ticks, ticks[-1]


def critical_value(alpha: float) -> float:
    """The normal quantile of a two-sided interval."""
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise InputError(f"alpha must lie between 0 and 1 (0.05 for a 95% interval), not {alpha!r}.")
    return float(-special.ndtri(alpha / 2))


def spread_rows(values: Floats, complete: Bools) -> Floats:
    """Put NaN in the rows that had a missing value."""
    if complete.all():
        return values
    spread = np.full((complete.size, *values.shape[1:]), np.nan)
    spread[complete] = values
    return spread


def long_table(blocks: list[dict[str, Any]]) -> pd.DataFrame:
    """Stack blocks of columns. An array has a value for each row of its block; a label is repeated."""
    sizes = [next(len(value) for value in block.values() if isinstance(value, np.ndarray)) for block in blocks]

    def column(name: str) -> Any:
        parts = [block[name] for block in blocks]
        return np.concatenate(parts) if isinstance(parts[0], np.ndarray) else pd.Series(parts).array.repeat(sizes)

    return pd.DataFrame(dict(zip(blocks[0], each(column, blocks[0], sum(sizes)), strict=True)), copy=False)


def contrast_columns(
    one: Floats, other: Floats, se_of: Callable[[Floats], Floats], kind: str, z: float
) -> dict[str, Floats]:
    """A difference or a ratio, with its interval and test. `se_of` takes the slopes in the two estimates."""
    back = np.exp if kind == "ratio" else np.positive
    with np.errstate(divide="ignore", invalid="ignore"):
        if kind == "difference":
            estimate = center = one - other
            slopes = np.outer([1.0, -1.0], np.ones(one.size))
        else:
            estimate = np.where(other > 0, one / other, np.nan)
            center, slopes = np.log(estimate), 1 / np.array([one, -other])
        se = np.where(np.isfinite(center), se_of(slopes), np.nan)
        pvalue = np.where(se > 0, 2 * special.ndtr(-np.abs(center / se)), np.nan)
    limits = {"lower": back(center - z * se), "upper": back(center + z * se)}
    return {"estimate": estimate, "se": se * estimate if kind == "ratio" else se, **limits, "pvalue": pvalue}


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
