"""Whatever saves must load: every kind of label and of index."""

import datetime as dt
import enum
import io
import uuid
from decimal import Decimal
from fractions import Fraction
from pathlib import PurePosixPath
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from dateutil import tz
from pandas.testing import assert_frame_equal

import crmodels as crm

N = 90


class Arm(enum.Enum):
    A, B, C = range(3)


class Place(NamedTuple):
    country: str
    number: int


ZONES = {
    "zoneinfo": ZoneInfo("Europe/Paris"),
    "dateutil": tz.gettz("Europe/Paris"),
    "dateutil UTC": tz.tzutc(),
    "dateutil offset": tz.tzoffset("IST", 19800),
    "dateutil local": tz.tzlocal(),
    "UTC": dt.UTC,
    "offset": dt.timezone(dt.timedelta(hours=-3, minutes=-30)),
    "named offset": dt.timezone(dt.timedelta(hours=2), "EST"),
}
# Each makes so many distinct values.
KINDS = {
    **{
        f"zone: {name}": lambda n, zone=zone: pd.date_range("2020-10-25", periods=n, freq="h", tz=zone)
        for name, zone in ZONES.items()
    },
    "dates": lambda n: pd.date_range("2020-01-01", periods=n),
    "seconds, long ago": lambda n: pd.Index(np.datetime64("1500-01-01", "s") + np.arange(n)).tz_localize("UTC"),
    "python dates": lambda n: [dt.date(2020, 1, 1) + dt.timedelta(k) for k in range(n)],
    "clock times": lambda n: [dt.time(k // 60, k % 60) for k in range(n)],
    "durations": lambda n: pd.to_timedelta(np.arange(n), "D"),
    "months": lambda n: pd.period_range("1500-01", periods=n, freq="M"),
    "fiscal quarters": lambda n: pd.period_range("2020Q1", periods=n, freq="Q-MAR"),
    "intervals": lambda n: pd.interval_range(0, periods=n, closed="left"),
    "intervals of dates": lambda n: pd.interval_range(pd.Timestamp("2020", tz=ZONES["dateutil"]), periods=n),
    "nullable integers": lambda n: pd.array(2**60 + np.arange(n), "Int64"),
    "small integers": lambda n: np.arange(n, dtype=np.uint8),
    "huge integers": lambda n: [10**30 + k for k in range(n)],
    "nullable floats": lambda n: pd.array(np.arange(n) / 4, "Float32"),
    "text": lambda n: pd.array([f"é\n{k}" for k in range(n)], "string"),
    "text as objects": lambda n: pd.Index([f"a{k}" for k in range(n)], dtype=object),
    "Arrow text": lambda n: pd.array([f"a{k}" for k in range(n)], "large_string[pyarrow]"),
    "Arrow integers": lambda n: pd.array(range(n), "int32[pyarrow]"),
    "Arrow dates": lambda n: pd.array(pd.date_range("2020", periods=n).date, "date32[pyarrow]"),
    "Arrow times": lambda n: pd.array(pd.date_range("2020", periods=n, tz="CET"), "timestamp[us, tz=CET][pyarrow]"),
    "bytes": lambda n: [b"%d" % k for k in range(n)],
    "decimals": lambda n: [Decimal(k) / 10 for k in range(n)],
    "fractions": lambda n: [Fraction(k, 7) for k in range(n)],
    "uuids": lambda n: [uuid.UUID(int=k) for k in range(n)],
    "paths": lambda n: [PurePosixPath(f"a/{k}") for k in range(n)],
    "tuples": lambda n: pd.Index([("a", k) for k in range(n)], tupleize_cols=False),
    "named tuples": lambda n: pd.Index([Place("a", k) for k in range(n)], tupleize_cols=False),
    "enums": lambda n: [list(Arm)[k % 3] for k in range(n)],
    "mixed": lambda n: [k if k % 2 else f"a{k}" for k in range(n)],
    "ordered categories": lambda n: pd.Categorical(range(n), categories=range(n, -1, -1), ordered=True),
    "categories of dates": lambda n: pd.Categorical(list(pd.date_range("2020", periods=n, tz=ZONES["dateutil"]))),
}


@pytest.fixture(scope="module")
def data():
    rng = np.random.default_rng(0)
    return pd.DataFrame({"time": rng.exponential(size=N), "cause": rng.integers(0, 3, N), "x": rng.normal(size=N)})


def reloaded(res):
    file = io.BytesIO()
    res.save(file)
    file.seek(0)
    return crm.load(file)


@pytest.mark.filterwarnings("ignore::crmodels.SmallSampleWarning")
@pytest.mark.parametrize("kind", KINDS)
def test_labels_come_back(data, kind):
    labels = pd.Series(KINDS[kind](3))
    data = data.assign(g=labels.array[np.arange(N) % 3])
    res = crm.finegray("Surv(time, cause) ~ x + C(g)", data)
    back = reloaded(res)
    assert str(back) == str(res)
    assert_frame_equal(back.predict(data, 1), res.predict(data, 1))
    assert_frame_equal(back.standardize("g", 1).summary_frame(), res.standardize("g", 1).summary_frame())

    curves = crm.cuminc("Surv(time, cause) ~ C(g)", data)
    assert_frame_equal(reloaded(curves).incidence(1), curves.incidence(1))
    res = crm.cause_specific("Surv(time, cause) ~ x + strata(g)", data)
    assert_frame_equal(reloaded(res).baseline_cumhaz(failcode=1), res.baseline_cumhaz(failcode=1))
    assert_frame_equal(reloaded(res).predict(data, 1, failcode=1), res.predict(data, 1, failcode=1))


@pytest.mark.parametrize("shape", ["plain", "with a gap", "in two levels"])
@pytest.mark.parametrize("kind", KINDS)
def test_an_index_comes_back(data, kind, shape):
    index = pd.Index(KINDS[kind](N), name=("a", 1), tupleize_cols=False)
    if shape == "with a gap":
        index = index.where(np.arange(N) != 4)
    elif shape == "in two levels":
        index = pd.MultiIndex.from_arrays([np.arange(N) // 2, index])
    res = crm.coxph("Surv(time, cause) ~ x", data.set_axis(index))
    assert_frame_equal(reloaded(res).dfbeta, res.dfbeta, check_freq=False)
    prediction = res.get_prediction(times=1, which="cumhaz")
    assert_frame_equal(reloaded(prediction).summary_frame(), prediction.summary_frame())
