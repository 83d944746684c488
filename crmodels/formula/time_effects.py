"""A covariate's coefficient as a function of time."""

from dataclasses import dataclass

import numpy as np

from crmodels.exceptions import InputError, listing
from crmodels.formula.coding import Part
from crmodels.formula.design import Design
from crmodels.formula.expression import Expression
from crmodels.formula.timefunction import UserFunction
from crmodels.numerics.arrays import Floats


@dataclass(frozen=True)
class _MainColumn:
    """A column of the design that is no interaction.

    Its `effect` is the name that it would have without ``tt()``, so ``x`` and ``tt(x)`` have the same.
    """

    position: int
    part: Part
    covariate: Expression
    effect: str


def effect_contrasts(design: Design, name: str, times: Floats) -> dict[str, Floats]:
    """For each column of the term or coefficient `name`, the (times, p) matrix that gives its coefficient at `times`.

    That is its own coefficient plus those of its ``tt()`` terms, each times its g(t). Interactions are left out.
    See "Effects that change with time" in docs/methods.md.
    """
    columns = _main_columns(design)
    chosen = [column for column in columns if name in (column.covariate.name, column.effect)]
    if not chosen:
        effects = dict.fromkeys(column.effect for column in columns)
        raise InputError(f"There is no effect {name!r}. There are: {listing(effects)}.")

    asked = chosen[0].covariate
    for column in columns:
        factor = column.part.factor
        is_another_function = column.covariate.columns == asked.columns and column.covariate.name != asked.name
        if factor in design.times and is_another_function:
            raise InputError(f"{factor} bears on {name} but is another function of it. Write tt({asked.name}).")

    contrasts: dict[str, Floats] = {column.effect: np.zeros((times.size, len(design.columns))) for column in chosen}
    for column in chosen:
        contrasts[column.effect][:, column.position] = _multiplier(design, column.part, times)
    return contrasts


def _main_columns(design: Design) -> list[_MainColumn]:
    columns = []
    for position, column in enumerate(design.columns):
        if len(column.parts) != 1:
            continue
        part = column.parts[0]
        covariate = design.variables[part.factor].expression
        time_suffix = design.time_suffixes(part.factor)[part.time_column]
        level_suffix = column.name.removeprefix(part.factor).removesuffix(time_suffix)
        columns.append(_MainColumn(position, part, covariate, covariate.name + level_suffix))
    return columns


def _multiplier(design: Design, part: Part, times: Floats) -> Floats | float:
    """g(t), which multiplies the part's coefficient."""
    time = design.times.get(part.factor)
    if time is None:
        return 1.0
    if not isinstance(time, UserFunction):
        return time.values(times)[:, part.time_column]

    # The user's f(x, t) must be f(0, t) + x g(t). A factor's x is 0 or 1; a number is tried at other values too.
    is_factor = bool(design.variables[part.factor].levels)
    x = np.array([0.0, 1.0] if is_factor else [0.0, 1.0, -3.7, 0.4, 61.0])
    values = time(x[:, None], times)[..., part.time_column]
    slope = values[1] - values[0]
    if not np.allclose(values - values[0], np.outer(x, slope), rtol=1e-9, atol=1e-12):
        raise InputError(
            f"The tt= function of {part.factor} is not linear in x, or not finite, so it has no one coefficient."
        )
    return slope
