"""From objects to states made of built-in values and arrays, and back."""

import importlib
import pickle
import sys
import types
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError
from crmodels.saving.columns import in_zone, typed, zone_or_name
from crmodels.saving.records import TAGS, build, field_names

PYTHON = "{}.{}".format(*sys.version_info)


@dataclass(frozen=True)
class _Unavailable:
    """A user's object that could not be loaded. Only what needs it fails."""

    python: str | None
    content: bytes
    reason: str
    module: str | None = None

    def __call__(self, *args: Any, **kwargs: Any) -> None:
        raise InputError(f"The formula uses a function of yours that could not be loaded: {self.reason}")


def encode(value: Any) -> Any:
    """Lists stay lists; anything else that is not plain becomes a tuple that starts with a tag."""
    if type(value) in TAGS:
        tag = TAGS[type(value)]
        return tag, {name: encode(getattr(value, name)) for name in field_names(tag)}
    if value is None or type(value) in (bool, int, float, str, bytes):
        return value
    match value:
        case np.ndarray() | np.generic() if value.dtype != object:
            return value
        case list():
            return [encode(item) for item in value]
        case tuple() if type(value) is tuple:
            return "tuple", encode(list(value))
        case dict() if type(value) is dict:
            return "dict", encode(list(value)), encode(list(value.values()))
        case pd.RangeIndex():
            return "range index", value.start, value.stop, value.step, encode(value.name)
        case pd.MultiIndex():
            return "multi-index", encode([value.get_level_values(k) for k in range(value.nlevels)])
        case pd.Index():
            return "index", _encode_values(value), encode(value.name)
        case pd.Series():
            return "series", _encode_values(value), encode(value.index)
        case pd.CategoricalDtype():
            return "categories", encode(value.categories), bool(value.ordered)
        case pd.Interval():
            return "interval", encode(value.left), encode(value.right), value.closed
        case pd.Timestamp():
            return "timestamp", value.to_datetime64(), encode(zone_or_name(value.tz))
        case pd.Timedelta():
            return "timedelta", value.to_timedelta64()
        case pd.Period():
            return "period by number", value.ordinal, value.freqstr
        case types.ModuleType():
            return "module", value.__name__
        case _Unavailable():
            return ("module", value.module) if value.module else ("object", value.python, value.content)
    return "object", *_dump(value)


def _encode_values(values: pd.Series | pd.Index) -> Any:
    match values.dtype:
        case np.dtype() if values.dtype != object:
            return values.to_numpy()
        case pd.CategoricalDtype():
            return "categorical", np.asarray(values.array.codes), encode(values.dtype)
        case pd.DatetimeTZDtype():
            times = pd.DatetimeIndex(values)
            return "zoned", times.tz_convert(None).to_numpy(), encode(zone_or_name(times.tz))
        case pd.PeriodDtype():
            periods = pd.PeriodIndex(values)
            return "periods", periods.asi8, periods.freqstr
        case pd.IntervalDtype():
            intervals = pd.IntervalIndex(values.array)
            return "intervals", encode(intervals.left), encode(intervals.right), intervals.closed
    codes, found = pd.factorize(values)
    missing = list(values.array[codes < 0][:1])  # as the last label, which has the code −1
    return "typed", codes, encode(found.tolist() + missing), str(values.dtype)


def _dump(value: Any) -> tuple[str | None, bytes]:
    """Pickle a user's object. If that takes in byte code, also give the Python that can run it."""
    try:
        content = pickle.dumps(value, protocol=4)
        if b"__main__" not in content:
            return None, content
    except Exception:  # a user's object may fail in any way
        pass
    try:
        import cloudpickle
    except ImportError:
        raise InputError(
            f"The formula uses {getattr(value, '__name__', value)!r}, which is not in an importable module. "
            "Saving it needs cloudpickle: pip install cloudpickle"
        ) from None
    try:
        return PYTHON, cloudpickle.dumps(value, protocol=4)
    except Exception as error:
        raise InputError(f"The formula uses {value!r}, which cannot be saved: {error}.") from None


def _undump(python: str | None, content: bytes) -> Any:
    if python not in (None, PYTHON):
        return _Unavailable(python, content, f"it was saved as byte code of Python {python}, and this is {PYTHON}.")
    try:
        return pickle.loads(content)
    except (ImportError, AttributeError) as error:
        return _Unavailable(python, content, f"{error}.")


def _module(name: str) -> Any:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        return _Unavailable(None, b"", f"{error}.", name)


DECODERS: dict[str, Callable[..., Any]] = {
    "tuple": tuple,
    "dict": lambda keys, values: dict(zip(keys, values, strict=True)),
    "range index": lambda start, stop, step, name: pd.RangeIndex(start, stop, step, name=name),
    "multi-index": pd.MultiIndex.from_arrays,
    "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
    "series": pd.Series,
    "categories": pd.CategoricalDtype,
    "categorical": lambda codes, dtype: pd.Categorical.from_codes(codes, dtype=dtype),
    "typed": typed,
    "zoned": in_zone,
    "periods": lambda ordinals, freq: pd.PeriodIndex.from_ordinals(ordinals, freq=freq),
    "intervals": pd.IntervalIndex.from_arrays,
    "interval": pd.Interval,
    "timestamp": lambda value, zone: in_zone(np.array([value]), zone)[0],
    "timedelta": pd.Timedelta,
    "period by number": lambda ordinal, freq: pd.Period(ordinal=ordinal, freq=freq),
    "module": _module,
    "object": _undump,
    # Written by formats before 6
    "coded": lambda codes, found: pd.Series(found + [None] * int((codes < 0).any())).array[codes],
    "period": pd.Period,
}


def decode(state: Any) -> Any:
    """The inverse of `encode`."""
    if isinstance(state, list):
        return [decode(item) for item in state]
    if not isinstance(state, tuple):
        return state
    tag, *content = state
    if tag in DECODERS:
        return DECODERS[tag](*map(decode, content))
    return build(tag, {name: decode(value) for name, value in content[0].items()})
