"""The joint coefficients of several causes, some of them shared."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from crmodels.exceptions import InputError, listing
from crmodels.formula.design import Design
from crmodels.formula.surv import select_causes
from crmodels.formula.timefunction import TimeExpression
from crmodels.numerics.arrays import Ints


def join_coefficients(causes: list[Any], designs: list[Design], shared: Any) -> tuple[list[str], list[Ints]]:
    """The names of the joint coefficients, and which of them each cause has."""
    owners: dict[str, list[Any]] = {}
    for name, among in _requests(shared, causes).items():
        found = {}
        for cause, design in zip(causes, designs, strict=True):
            if columns := [c.name for c in design.columns if _bare(name) in (_bare(c.term), _bare(c.name))]:
                found[cause] = columns
                _check_time(design, columns)
        sharers = list(found) if among is None else among
        if len(sharers) < 2 or any(cause not in found for cause in sharers):
            terms = dict.fromkeys(term for design in designs for term in design.terms)
            raise InputError(
                f"To be shared, {name!r} must be in two or more causes' formulas. The terms are {listing(terms)}."
            )
        if any(found[cause] != found[sharers[0]] for cause in sharers):
            raise InputError(f"{name!r} cannot be shared: the causes' formulas give it different columns.")
        owners |= dict.fromkeys(found[sharers[0]], sharers)

    names: dict[str, int] = {}
    indices: list[Ints] = []
    for cause, design in zip(causes, designs, strict=True):
        joint = [
            joint_name(name, owners[name] if cause in owners.get(name, []) else [cause], causes)
            for name in design.names
        ]
        indices.append(np.array([names.setdefault(name, len(names)) for name in joint], dtype=np.intp))
    return list(names), indices


def joint_name(name: str, owners: list[Any], causes: list[Any]) -> str:
    """``age:cause[1]`` for one cause, ``age:cause[1,2]`` for some, and ``age`` for all of several."""
    return name if 1 < len(owners) == len(causes) else f"{name}:cause[{','.join(map(str, owners))}]"


def _requests(shared: Any, causes: list[Any]) -> dict[str, list[Any] | None]:
    if isinstance(shared, Mapping):
        return {name: select_causes(among, causes) for name, among in shared.items()}
    names = [] if shared is None else list(shared) if isinstance(shared, list | tuple | set) else [shared]
    if not all(isinstance(name, str) for name in names):
        raise InputError("shared must name terms: 'age', ['age', 'C(sex)'], or {'age': [1, 2]} for some causes only.")
    return dict.fromkeys(names)


def _bare(name: str) -> str:
    return name.replace(" ", "")


def _check_time(design: Design, names: list[str]) -> None:
    for part in (part for column in design.columns if column.name in names for part in column.parts):
        time = design.times.get(part.factor)
        if isinstance(time, TimeExpression) and (time.variable.expression.learned or not time.variable.rowwise):
            raise InputError(
                f"{part.factor} cannot be shared: its function of time is fitted to each cause's own event times. "
                "Use a fixed function, such as log(t) or t > 5."
            )
