"""What to type so that a term which learns from its data means the same in several data sets."""

import ast
from collections.abc import Sequence
from typing import Any

import numpy as np

from crmodels.formula.expression import Expression
from crmodels.formula.names import parse_python
from crmodels.formula.splines import knots_of
from crmodels.numerics.arrays import Floats

State = dict[str, Any]
FIXABLE = {"rcs", "ns", "cr", "bs", "center", "scale", "standardize"}


def fixed_form(versions: Sequence[Expression]) -> str | None:
    """An expression with the first version's knots, centre or scale written in; None if we know of no such."""
    first = versions[0]
    tree = parse_python(first.name, first.code)
    calls = [node for node in ast.walk(tree) if isinstance(node, ast.Call) and getattr(node.func, "id", "") in FIXABLE]
    if len(calls) != 1 or len(first.learned) != 1 or not calls[0].args:
        return None
    fixed = _fixed_call(calls[0], [version.learned[0] for version in versions])
    if fixed is None or "_constant" in fixed:  # a name of ours for a value of the caller's
        return None
    return ast.unparse(tree).replace(ast.unparse(calls[0]), fixed)


def _fixed_call(call: ast.Call, states: list[State]) -> str | None:
    function, x, state = ast.unparse(call.func), ast.unparse(call.args[0]), states[0]
    if (knots := knots_of(state)) is None:
        return None if call.keywords or call.args[1:] else _fixed_centre(call.args[0], state)
    decimals = _decimals(np.diff(knots).min())
    inner = _listed(knots[1:-1], decimals)
    if function == "rcs":
        return f"rcs({x}, knots={_listed(knots, decimals)})"
    if function != "bs":  # cr is a natural spline too, and its constraint would still depend on the data
        return f"ns({x}, knots={inner}, boundary_knots={_listed(knots[[0, -1]], decimals)})"
    every = np.concatenate([each["_all_knots"] for each in states])  # it takes no value beyond its bounds
    lower, upper = (_typed(end, decimals) for end in (every.min() - 10.0**-decimals, every.max() + 10.0**-decimals))
    return f"bs({x}, knots={inner}, degree={state['_degree']}, lower_bound={lower}, upper_bound={upper})"


def _fixed_centre(argument: ast.expr, state: State) -> str | None:
    is_scaled = "current_mean" in state
    mean = np.ravel(state["current_mean"] if is_scaled else state["_sum"] / state["_count"])
    if mean.size > 1:
        return None
    x = ast.unparse(argument) if isinstance(argument, ast.Name | ast.Call) else f"({ast.unparse(argument)})"
    sign = "+" if mean[0] < 0 else "-"
    if not is_scaled:
        return f"I({x} {sign} {abs(mean[0]):.5g})"
    sd = np.sqrt(np.ravel(state["current_M2"])[0] / state["current_n"])
    return f"I(({x} {sign} {_typed(abs(mean[0]), _decimals(sd))}) / {sd:.3g})"


def _decimals(distance: float) -> int:
    """Enough to show a hundredth of it."""
    return 2 - int(np.floor(np.log10(distance)))


def _typed(value: float, decimals: int) -> str:
    return f"{np.round(value, decimals) + 0:.15g}"


def _listed(values: Floats, decimals: int) -> str:
    return f"[{', '.join(_typed(value, decimals) for value in values)}]"
