"""A covariate's coefficient as a function of time."""

import numpy as np

from crmodels.exceptions import InputError, listing
from crmodels.formula.coding import Part
from crmodels.formula.design import Design
from crmodels.formula.timefunction import UserFunction
from crmodels.numerics.arrays import Floats


def effect_contrasts(design: Design, name: str, times: Floats) -> dict[str, Floats]:
    """For each column of the term or coefficient `name`, the (times, p) matrix that gives its coefficient at `times`.

    That is its own coefficient plus those of its ``tt()`` terms. Interactions are left out.
    """
    mains = []
    for a, column in enumerate(design.columns):
        if len(column.parts) == 1:
            part = column.parts[0]
            base, time = design.variables[part.factor].expression, design.times.get(part.factor)
            suffix = column.name.removeprefix(part.factor).removesuffix(time.suffixes[part.time_column] if time else "")
            mains.append((a, part, base, base.name + suffix))
    if not (chosen := [main for main in mains if name in (main[2].name, main[3])]):
        raise InputError(
            f"There is no effect {name!r}. There are: {listing(dict.fromkeys(main[3] for main in mains))}."
        )
    asked = chosen[0][2]
    for _, part, base, _ in mains:
        if part.factor in design.times and base.name != asked.name and base.columns == asked.columns:
            raise InputError(f"{part.factor} bears on {name} but is another function of it. Write tt({asked.name}).")
    contrasts: dict[str, Floats] = {label: np.zeros((times.size, len(design.columns))) for *_, label in chosen}
    for a, part, _, label in chosen:
        contrasts[label][:, a] = _multiplier(design, part, times)
    return contrasts


def _multiplier(design: Design, part: Part, times: Floats) -> Floats | float:
    time = design.times.get(part.factor)
    if time is None:
        return 1.0
    if not isinstance(time, UserFunction):
        return time.values(times)[:, part.time_column]
    x = np.array([0.0, 1.0, -3.7, 0.4, 61.0])[: 2 if design.variables[part.factor].levels else None]
    values = time(x[:, None], times)[..., part.time_column]
    if not np.allclose(values - values[0], np.outer(x, values[1] - values[0]), 1e-9, 1e-12):
        raise InputError(
            f"The tt= function of {part.factor} is not linear in x, or not finite, so it has no one coefficient."
        )
    return values[1] - values[0]
