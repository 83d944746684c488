"""The parts of a pandas column that are not plain values: its type, and its time zone."""

import ast
import datetime as dt
import re
from typing import Any

import numpy as np
import pandas as pd

from crmodels.numerics.arrays import Ints


def zone_or_name(zone: dt.tzinfo | None) -> dt.tzinfo | str | None:
    """The name of a zone of pytz, which may be absent on loading. Others stay, as pandas 2 reads any name as pytz's."""
    return getattr(zone, "zone", None) or zone


def in_zone(utc: np.ndarray, zone: dt.tzinfo | str | None) -> pd.DatetimeIndex:
    """Times as they are in a zone; with None, as they stand."""
    if isinstance(zone, str):
        zone = _from_dateutil_repr(zone)
    return pd.DatetimeIndex(utc, tz="UTC").tz_convert(zone)


def _from_dateutil_repr(name: str) -> dt.tzinfo | str:
    """Formats before 6 held dateutil's zones as they print."""
    call = re.fullmatch(r"tz(file|offset|utc)\((.*)\)", name)
    if call is None:
        return name
    arguments = ast.literal_eval(f"[{call[2]}]")
    if call[1] == "file":
        return "dateutil/" + arguments[0].rpartition("zoneinfo/")[2]
    return dt.timezone(dt.timedelta(seconds=arguments[1] if arguments else 0))


def typed(codes: Ints, labels: list[Any], dtype: str) -> pd.Index:
    """The labels at these codes, in the type of that name if this installation has it."""
    values = np.fromiter(labels, dtype=object, count=len(labels))[codes]
    objects = pd.Index(values, dtype=object, tupleize_cols=False)
    if dtype == "object":
        return objects
    try:
        # To pandas 2, "str" means making text of everything, even of what is missing.
        return objects.infer_objects() if dtype == "str" else objects.astype(dtype)
    except (ImportError, TypeError, NotImplementedError):
        return objects.infer_objects()
