"""Reading the arguments that all results share."""

import difflib
from collections.abc import Collection, Iterable, Mapping, Sequence, Sized
from numbers import Real
from typing import Any, TypeVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from crmodels.aliases import Times
from crmodels.exceptions import InputError, counted, listing
from crmodels.numerics.arrays import Floats, check_size

MAX_PROBABILITIES = 1000
MAX_TIMES = 20_000_000

Model = TypeVar("Model")


def named(models: Model | Sequence[Model] | Mapping[Any, Model], pattern: str) -> dict[str, Any]:
    """One model, a list or a dict, by name. `pattern` makes a name of a number."""
    if isinstance(models, Mapping):
        return {str(name): model for name, model in models.items()}
    listed = models if isinstance(models, list | tuple) else [models]
    return {pattern.format(number): model for number, model in enumerate(listed, 1)}


def chosen_coefficients(name: str | None, names: list[str], terms: dict[str, list[int]]) -> list[int]:
    """The positions of a coefficient or of a term's; with None, of all."""
    if name is None:
        return list(range(len(names)))
    if name in names:
        return [names.index(name)]
    if name in list(terms):
        return terms[name]
    raise InputError(f"There is no coefficient or term {name!r}. The coefficients are {listing(names)}.")


def check_count(times: object, name: str) -> None:
    """Refuse more times than any result could hold, before a range is turned into numbers."""
    if isinstance(times, Sized) and np.iterable(times) and len(times) > MAX_TIMES:
        raise InputError(f"{name} has {len(times):,} values, above the limit of {MAX_TIMES:,}. Pass fewer.")


def read_times(times: Times, name: str = "times") -> Floats:
    """Times to report at, in the order given. Durations become days, as they do in the data."""
    given: Any = times
    check_count(given, name)
    values = pd.Series(given if np.ndim(given) == 1 else np.ravel(given))
    if values.dtype.kind == "m":
        values = pd.to_timedelta(values) / pd.Timedelta(days=1)
    array = pd.to_numeric(values, errors="coerce").to_numpy(float, na_value=np.nan)
    if values.dtype.kind in "bM" or np.ndim(given) > 1 or not (np.isfinite(array) & (array >= 0)).all():
        raise InputError(f"{name} must be a number or a list of numbers, finite and not negative; got {times!r}.")
    return array


def read_probabilities(values: ArrayLike, name: str) -> Floats:
    """One or more numbers from 0 to 1, in the order given."""
    if isinstance(values, Sized) and np.iterable(values) and len(values) > MAX_PROBABILITIES:
        raise InputError(f"{name} has {len(values):,} values, above the limit of {MAX_PROBABILITIES:,}.")
    numbers = np.atleast_1d(values)
    if numbers.ndim > 1 or not numbers.size or numbers.dtype.kind not in "iuf" or not np.all(abs(numbers - 0.5) <= 0.5):
        raise InputError(f"{name} must be numbers from 0 to 1, as 0.2 for 20%; not {values!r:.60}.")
    return numbers.astype(float)


def result_times(times: Times | None, default: Floats, n_rows: int) -> Floats:
    """The times of a result that has `n_rows` numbers at each, unless that is too large."""
    chosen = default if times is None else read_times(times)
    check_size(n_rows, chosen.size, "The result", "Pass fewer times=, or fewer rows at once.")
    return chosen


def round_times(end: float) -> Floats:
    """Up to five round times, up to `end`."""
    if end == 0:
        return np.zeros(1)
    steps = np.array([1, 2, 5, 10]) * 10 ** np.floor(np.log10(end / 6))
    step = steps[end / steps < 6][0]
    return step * np.arange(1, int(end / step) + 1)


def read_ticks(times: Times | None, end: float) -> tuple[Floats, float]:
    """A plot's ticks and where it stops: at the last of the user's `times`, or else at `end`."""
    if times is None:
        return np.append(0.0, round_times(end)), end
    if not (ticks := np.unique(read_times(times))).size:
        raise InputError("times needs at least one time.")
    return ticks, ticks[-1]


def check_percent(percent: bool, which: str) -> None:
    """Refuse percentages of what is no probability."""
    if percent and which in ("cumhaz", "hazard", "time_lost", "cloglog"):
        raise InputError(f"which={which!r} is not a probability, so leave out percent=True.")


def critical_value(alpha: float) -> float:
    """The normal quantile of a two-sided interval."""
    if not isinstance(alpha, Real) or not 0 < float(alpha) < 1:
        raise InputError(f"alpha must lie between 0 and 1 (0.05 for a 95% interval), not {alpha!r}.")
    return float(-special.ndtri(alpha / 2))


def read_xname(xname: Iterable[object] | None, names: list[str]) -> list[str]:
    """The labels to show for the coefficients `names`."""
    if xname is None:
        return names
    is_list = isinstance(xname, Iterable) and not isinstance(xname, str | Mapping | set)
    labels = [str(label) for label in xname] if is_list else None
    if labels is None or len(labels) != len(names):
        raise InputError(f"xname must be a list of {counted(len(names), 'label')}, in the order of {listing(names)}.")
    return labels


def confidence_level(alpha: float) -> str:
    """As in "95%"."""
    critical_value(alpha)
    return f"{100 * (1 - alpha):g}%"


def read_digits(digits: int | None, default: int, least: int = 1) -> int:
    """The number of decimals."""
    if digits is None:
        return default
    if not isinstance(digits, int) or not least <= digits <= 15:
        raise InputError(f"digits must be a whole number, at least {least} and at most 15, not {digits!r}.")
    return digits


def check_rename(rename: Mapping[Any, str], known: Collection[Any]) -> None:
    """Refuse a key that looks misspelt. Others may be for another table, since one dict serves a whole paper."""
    if not isinstance(rename, Mapping):
        raise InputError(f"rename must be a dict, such as {{'sex': 'Sex', ('sex', 'M'): 'Male'}}, not {rename!r}.")
    unused = {key.lower(): key for key in known if isinstance(key, str) and key not in rename}
    for key in rename:
        if key in known:
            continue
        near: list[Any]
        if isinstance(key, tuple):
            near = [own for own in known if isinstance(own, tuple) and own[:1] == key[:1]]
        else:
            near = [unused[name] for name in difflib.get_close_matches(str(key).lower(), unused, 1, cutoff=0.8)]
        if near:
            raise InputError(f"rename has {key!r}, which this table does not. It has {listing(sorted(near, key=str))}.")
