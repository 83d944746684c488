"""The caller's names, and which of the objects behind them have a value for each row."""

import ast
import builtins
from collections import ChainMap
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from crmodels.aliases import Environment
from crmodels.exceptions import InputError, user_frame
from crmodels.formula.names import FALLBACKS, OURS, local_names
from crmodels.formula.source import Source
from crmodels.formula.tables import is_table


def caller_scope(eval_env: Environment) -> Mapping[str, object]:
    """The names that `eval_env` stands for; see `crmodels.finegray`."""
    if eval_env is not None and not isinstance(eval_env, Integral):
        names = getattr(eval_env, "namespace", eval_env)  # patsy's EvalEnvironment
        if not all(hasattr(names, method) for method in ("get", "__contains__", "__getitem__")):
            raise InputError(f"eval_env must be a number, a dict or an EvalEnvironment, not {type(eval_env).__name__}.")
        return names  # type: ignore[return-value]
    if eval_env == -1:
        return {}
    frame, _ = user_frame()
    for _ in range(abs(eval_env or 0)):
        if frame.f_back is None or int(eval_env or 0) < 0:
            raise InputError(f"eval_env={eval_env} names no caller. 0 is where you call, 1 is a call further out.")
        frame = frame.f_back
    return ChainMap(frame.f_locals, frame.f_globals)


class Scope:
    """Answers questions about a piece of a formula's code, without changing it.

    Attributes
    ----------
    names : dict
        The data's columns, as a set that keeps its order, for messages.
    local : set
        The names that the expression at hand binds itself, in a lambda or a comprehension.
    """

    def __init__(self, source: Source, caller: Mapping[str, object]) -> None:
        self.source = source
        self.caller = caller
        self.names = dict.fromkeys(source.names)
        self.local: set[str] = set()

    def owns(self, node: ast.expr) -> bool:
        """Whether the code needs no column, and none of our functions."""
        nodes = list(ast.walk(node))
        called = {getattr(each.func, "id", None) for each in nodes if isinstance(each, ast.Call)}
        names = {each.id for each in nodes if isinstance(each, ast.Name)} - local_names(nodes)
        if called & {"Q", *OURS} or names & self.local:
            return False
        are_columns = any(name in self.names or f"{name}[0]" in self.names for name in names)
        return not are_columns and names <= self.objects(node).keys()

    def objects(self, node: ast.expr) -> dict[str, Any]:
        """What the names in the code mean to the caller."""
        scope = ChainMap(self.caller, FALLBACKS, vars(builtins))  # type: ignore[arg-type]
        return {each.id: scope[each.id] for each in ast.walk(node) if isinstance(each, ast.Name) and each.id in scope}

    def value(self, node: ast.expr) -> Any:
        """Run code that the caller `owns`."""
        try:
            with np.errstate(all="ignore"):
                return eval(ast.unparse(node), self.objects(node))
        except Exception as error:
            raise InputError(f"Cannot evaluate {ast.unparse(node)}: {type(error).__name__}: {error}.") from None

    def reads_an_array(self, node: ast.expr) -> bool:
        """Whether the code names an array or a Series that covers the data's rows, and so stands for a column."""
        for value in self.objects(node).values():
            if isinstance(value, pd.Series):
                if self.source.rows_among(value.index).all():
                    return True
            elif not is_table(value) and self.is_by_row(value):
                return True
        return False

    def is_by_row(self, value: object) -> bool:
        """What has an index is matched by it, unless its labels are of other things; anything else goes by length."""
        if isinstance(value, pd.Series | pd.DataFrame):
            may_be_rows = len(value) == len(self.source) or value.index.dtype.kind in "iu"
            return may_be_rows or bool(self.source.rows_among(value.index).any())
        shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", None)
        return isinstance(shape, tuple) and shape[:1] == (len(self.source),)

    def whole_tables(self, call: ast.Call) -> list[str]:
        """The caller's tables that the call is given, or is a method of. It may read any of their columns."""
        handed = [getattr(call.func, "value", None), *call.args]
        names = [each.id for each in handed if isinstance(each, ast.Name) and self.owns(each)]
        return [name for name in names if is_table(self.caller.get(name))]
