"""Random data and comparisons that the tests share."""

import numpy as np
import pandas as pd
from numpy.testing import assert_allclose


def random_cohort(seed, n=60, n_times=8):
    """Heavily tied data, events at time 0 included."""
    rng = np.random.default_rng(seed)
    time = rng.integers(0, n_times, n)
    return pd.DataFrame(
        {
            "time": time,
            "entry": rng.integers(0, time + 1) * rng.integers(0, 2, n),  # goes with time + 1
            "cause": rng.choice(4, n, p=[0.25, 0.4, 0.25, 0.1]),
            "x": rng.normal(size=n),
            "z": rng.integers(0, 2, n),
            "o": rng.normal(size=n) / 3,
            "s": rng.integers(0, 3, n),
            "site": rng.integers(0, 2, n),
            "family": rng.integers(0, n // 3, n),
            "w": rng.uniform(0.3, 3, n),
            "freq": rng.integers(1, 4, n),
        }
    )


def assert_same_fit(one, other, rtol=1e-9):
    assert_allclose(one.params, other.params, rtol=rtol)
    assert_allclose(one.cov_params(), other.cov_params(), rtol=rtol, atol=rtol * np.min(other.bse) ** 2)
    assert_allclose(one.llf, other.llf, rtol=rtol)


def numerical_influence(estimate, weights, step=1e-5):
    """The infinitesimal jackknife: the derivative of `estimate(weights)` in the log of each weight."""
    rows = []
    for bump in np.eye(len(weights)) * step:
        rows.append((np.ravel(estimate(weights * (1 + bump))) - np.ravel(estimate(weights * (1 - bump)))) / (2 * step))
    return np.array(rows)


def one_sided_influence(estimate, weights, step=1e-6):
    """`numerical_influence` from half as many estimates, with a relative error of at most about `step`."""
    start = np.ravel(estimate(weights))
    return np.array([np.ravel(estimate(weights * (1 + bump))) - start for bump in np.eye(len(weights)) * step]) / step


def split_rows(data, cut, start, stop):
    """Start-stop rows, in the order of R's survSplit. `part` is 2 after the cut."""
    data = data.assign(id=np.arange(len(data)))
    early, late = data[data[start] < cut].assign(part=1), data[data[stop] > cut].assign(part=2)
    early = early.assign(cause=early.cause * (early[stop] <= cut), **{stop: early[stop].clip(upper=cut)})
    late = late.assign(**{start: late[start].clip(lower=cut)})
    return pd.concat([early, late]).sort_values(["id", "part"]).reset_index(drop=True)


def open_ended():
    """Censoring all but ends follow-up at time 10, with half still free of events; yet the last subject has one."""
    cause = np.tile([0, 1, 0, 0, 0, 2, 0, 0, 0, 0], 20)
    cause[-1] = 1
    return pd.DataFrame({"time": np.arange(1, 201) / 20, "cause": cause, "x": np.sin(np.arange(200))})
