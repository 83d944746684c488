"""Long tables of estimates, with a row for each group and time."""

from collections.abc import Callable, Collection, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from crmodels.aliases import Label
from crmodels.kernels.curve_sums import fill_runs
from crmodels.numerics.arrays import Bools, Floats
from crmodels.numerics.rubin import t_pvalue
from crmodels.numerics.threads import each


class Runs(NamedTuple):
    """A column that is flat for long: the value `by_run`, and which rows are the `starts` of runs."""

    by_run: Floats
    starts: Bools

    def to_numpy(self) -> Floats:
        """The value in each row."""
        values = np.empty(self.starts.size)
        fill_runs(values, self.by_run, self.starts)
        return values


def long_table(blocks: Sequence[Mapping[str, np.ndarray | Runs | Label]], whole: Collection[str] = ()) -> pd.DataFrame:
    """Stack blocks of columns. An array or `Runs` has a value for each row of its block; a label is repeated.

    The columns that are named in `whole` hold whole numbers, and become integers.
    """
    sizes = [max(len(value) for value in block.values() if isinstance(value, np.ndarray)) for block in blocks]

    def stack(name: str) -> np.ndarray | pd.api.extensions.ExtensionArray:
        parts: list[Any] = [block[name] for block in blocks]
        if name in whole:
            return np.concatenate(parts, dtype=np.int64, casting="unsafe")
        if isinstance(parts[0], np.ndarray):
            return np.concatenate(parts)
        if isinstance(parts[0], Runs):
            by_run, starts = zip(*parts, strict=True)
            return Runs(np.concatenate(by_run), np.concatenate(starts)).to_numpy()
        return pd.Series(parts).array.repeat(sizes)

    names = list(blocks[0])
    columns = each(stack, names, sum(sizes))
    return pd.DataFrame(dict(zip(names, columns, strict=True)), copy=False)


def contrast_columns(
    one: Floats,
    other: Floats,
    se_of: Callable[[Floats], Floats],
    kind: str,
    z: Floats | float,
    df: Floats | None = None,
) -> dict[str, Floats]:
    """A difference or a ratio, with its interval and test. `se_of` takes the slopes in the two estimates.

    The interval reaches `z` standard errors each way. The test is on the normal distribution, or on t with `df`.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        se = se_of(contrast_slopes(one, other, kind))
        if kind == "difference":
            return {"estimate": one - other} | _test_columns(one - other, se, z, df)
        estimate = np.where(other > 0, one / other, np.nan)
        of_log = _test_columns(np.log(estimate), se, z, df)
    limits = {"lower": np.exp(of_log["lower"]), "upper": np.exp(of_log["upper"])}
    return {"estimate": estimate, "se": of_log["se"] * estimate, **limits, "pvalue": of_log["pvalue"]}


def contrast_slopes(one: Floats, other: Floats, kind: str) -> Floats:
    """Those of a difference, or of the logarithm of a ratio, in its two estimates."""
    if kind == "difference":
        return np.outer([1.0, -1.0], np.ones(one.size))
    with np.errstate(divide="ignore"):
        return 1 / np.array([one, -other])


def _test_columns(estimate: Floats, se: Floats, z: Floats | float, df: Floats | None) -> dict[str, Floats]:
    se = np.where(np.isfinite(estimate), se, np.nan)
    pvalue = 2 * special.ndtr(-np.abs(estimate / se)) if df is None else t_pvalue(estimate / se, df)
    pvalue = np.where(se > 0, pvalue, np.nan)
    return {"se": se, "lower": estimate - z * se, "upper": estimate + z * se, "pvalue": pvalue}
