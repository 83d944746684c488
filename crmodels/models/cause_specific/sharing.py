"""The joint coefficients of several causes, some of them shared."""

from collections.abc import Collection, Mapping

import numpy as np

from crmodels.aliases import Label
from crmodels.exceptions import InputError, listing
from crmodels.formula.design import Design
from crmodels.formula.surv import select_causes
from crmodels.formula.timefunction import TimeExpression
from crmodels.models.base.specification import Equation, joint_name

Shared = str | Collection[str] | Mapping[str, Label]


def join_coefficients(
    causes: list[Label], designs: list[Design], shared: Shared | None
) -> tuple[list[str], list[Equation]]:
    """The names of the joint coefficients, and each cause's equation."""
    sharers: dict[str, list[Label]] = {}
    for term, among in _requests(shared, causes).items():
        sharers |= _sharers(term, among, dict(zip(causes, designs, strict=True)))

    positions: dict[str, int] = {}
    equations = []
    for cause, design in zip(causes, designs, strict=True):
        columns = []
        for name in design.names:
            owners = sharers[name] if cause in sharers.get(name, []) else [cause]
            columns.append(positions.setdefault(joint_name(name, owners, causes), len(positions)))
        equations.append(Equation([cause], design, np.array(columns, dtype=np.intp)))
    return list(positions), equations


def _requests(shared: Shared | None, causes: list[Label]) -> dict[str, list[Label] | None]:
    """Each term to share, with the causes that are to share it; None for all that have it."""
    if shared is None:
        return {}
    if isinstance(shared, Mapping):
        return {term: select_causes(among, causes) for term, among in shared.items()}
    terms = list(shared) if isinstance(shared, list | tuple | set) else [shared]
    if not all(isinstance(term, str) for term in terms):
        raise InputError("shared must name terms: 'age', ['age', 'C(sex)'], or {'age': [1, 2]} for some causes only.")
    return dict.fromkeys(map(str, terms))


def _sharers(term: str, among: list[Label] | None, designs: dict[Label, Design]) -> dict[str, list[Label]]:
    """The causes that share each coefficient of a term."""
    names_by_cause = {}
    for cause, design in designs.items():
        names = [column.name for column in design.columns if _bare(term) in (_bare(column.term), _bare(column.name))]
        if names:
            _check_time(design, names)
            names_by_cause[cause] = names
    causes = list(names_by_cause) if among is None else among
    if len(causes) < 2 or any(cause not in names_by_cause for cause in causes):
        terms = dict.fromkeys(name for design in designs.values() for name in design.terms)
        raise InputError(
            f"To be shared, {term!r} must be in two or more causes' formulas. The terms are {listing(terms)}."
        )
    names = names_by_cause[causes[0]]
    if any(names_by_cause[cause] != names for cause in causes):
        raise InputError(f"{term!r} cannot be shared: the causes' formulas give it different columns.")
    return dict.fromkeys(names, causes)


def _bare(name: str) -> str:
    return name.replace(" ", "")


def _check_time(design: Design, names: list[str]) -> None:
    factors = [part.factor for column in design.columns if column.name in names for part in column.parts]
    for factor in factors:
        time = design.times.get(factor)
        if isinstance(time, TimeExpression) and (time.variable.expression.learned or not time.variable.rowwise):
            raise InputError(
                f"{factor} cannot be shared: its function of time is fitted to each cause's own event times. "
                "Use a fixed function, such as log(t) or t > 5."
            )
