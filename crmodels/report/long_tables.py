"""Long tables of estimates, with a row for each group and time."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import pandas as pd
from scipy import special

from crmodels.aliases import Label
from crmodels.numerics.arrays import Floats
from crmodels.numerics.threads import each


def long_table(blocks: Sequence[Mapping[str, np.ndarray | Label]]) -> pd.DataFrame:
    """Stack blocks of columns. An array has a value for each row of its block; a label is repeated."""
    sizes = [max(len(value) for value in block.values() if isinstance(value, np.ndarray)) for block in blocks]

    def stack(name: str) -> np.ndarray | pd.api.extensions.ExtensionArray:
        parts = [block[name] for block in blocks]
        if isinstance(parts[0], np.ndarray):
            return np.concatenate(parts)
        return pd.Series(parts).array.repeat(sizes)

    names = list(blocks[0])
    columns = each(stack, names, sum(sizes))
    return pd.DataFrame(dict(zip(names, columns, strict=True)), copy=False)


def contrast_columns(
    one: Floats, other: Floats, se_of: Callable[[Floats], Floats], kind: str, z: float
) -> dict[str, Floats]:
    """A difference or a ratio, with its interval and test. `se_of` takes the slopes in the two estimates."""
    with np.errstate(divide="ignore", invalid="ignore"):
        if kind == "difference":
            estimate = one - other
            slopes = np.outer([1.0, -1.0], np.ones(one.size))
            return {"estimate": estimate} | _normal_columns(estimate, se_of(slopes), z)
        estimate = np.where(other > 0, one / other, np.nan)
        of_log = _normal_columns(np.log(estimate), se_of(1 / np.array([one, -other])), z)
    limits = {"lower": np.exp(of_log["lower"]), "upper": np.exp(of_log["upper"])}
    return {"estimate": estimate, "se": of_log["se"] * estimate, **limits, "pvalue": of_log["pvalue"]}


def _normal_columns(estimate: Floats, se: Floats, z: float) -> dict[str, Floats]:
    se = np.where(np.isfinite(estimate), se, np.nan)
    pvalue = np.where(se > 0, 2 * special.ndtr(-np.abs(estimate / se)), np.nan)
    return {"se": se, "lower": estimate - z * se, "upper": estimate + z * se, "pvalue": pvalue}
