"""The caller's objects in a formula. Those that have a value for each row become columns."""

import ast
import itertools
from collections import ChainMap
from collections.abc import Mapping
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from crmodels.aliases import Environment, Label, PerRow
from crmodels.exceptions import InputError, user_frame
from crmodels.formula.names import local_names, parse_python
from crmodels.formula.source import Source
from crmodels.formula.tables import is_table, matrix_columns, to_pandas

# After their first argument, or after the object that they are a method of, these take tables to look things up in.
LOOK_UPS = {"map", "replace", "isin", "interp", "digitize", "cut", "qcut"}
LIBRARIES = {"np", "numpy", "pd", "pandas"}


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


class Hoister(ast.NodeTransformer):
    """Rewrites an expression so that it reads the caller's arrays, matrices and tables as columns.

    They then lose the same rows as the data do, and new data can supply them by name.

    Attributes
    ----------
    arrays : dict
        The values that stand in for columns, from all the expressions so far.
    """

    def __init__(self, source: Source, caller: Mapping[str, object]) -> None:
        self.source = source
        self.caller = caller
        self.names = dict.fromkeys(source.names)  # a set that keeps its order, for messages
        self.arrays: dict[str, PerRow] = {}
        self._local: set[str] = set()

    def rewrite(self, name: str, code: str) -> str:
        """The code of the expression `name`, with columns in place of the caller's rows."""
        if code.isidentifier() and code in self.names:
            return code
        tree = parse_python(name, code)
        self._local = local_names(list(ast.walk(tree)))
        before = ast.unparse(tree)
        after = ast.unparse(self.visit(tree))
        return code if after == before else after

    def visit_Call(self, node: ast.Call) -> ast.expr:
        """Leave alone options such as ``knots=cuts``, and tables to look things up in, however long they are."""
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[quoted]):
                return self._unquoted(node, quoted)
            case ast.Call(func=ast.Attribute(value=owner, attr=method)) if method in LOOK_UPS:
                n_by_row = int(isinstance(owner, ast.Name) and owner.id in LIBRARIES)
            case _:
                n_by_row = len(node.args)
        if isinstance(node.func, ast.Attribute):
            node.func.value = self.visit(node.func.value)
        node.args[:n_by_row] = map(self.visit, node.args[:n_by_row])
        return node

    def visit_Name(self, node: ast.Name) -> ast.expr:
        """A name that is no column may be a matrix of the data's, or the caller's."""
        if node.id in self.names or node.id in self._local:
            return node
        if columns := list(itertools.takewhile(self.names.__contains__, matrix_columns(node.id))):
            return _call("cbind", *map(_quoted, columns))
        return self._from_caller(node, self.caller.get(node.id)) or node

    def visit_Attribute(self, node: ast.Attribute | ast.Subscript) -> ast.AST:
        """A part of something of the caller's, such as ``other.age`` or ``means["age"]``."""
        if not self._is_callers(node):
            if isinstance(node, ast.Subscript) and self._is_callers(node.value):  # it looks a column's values up
                node.slice = self.visit(node.slice)
                return node
            return self.generic_visit(node)
        whole, value = self._value(node.value), self._value(node)
        if isinstance(whole, pd.Series | np.ndarray | list) and self._is_by_row(value):
            return self.generic_visit(node)  # as in X[:, 0], for which new data have X
        if isinstance(value, int | float | str | np.number) and (is_table(whole) or isinstance(whole, pd.Series)):
            return ast.Constant(np.asarray(value).item())  # so that the table is not saved with the result
        return self._from_caller(node, value, is_column=is_table(whole) or isinstance(whole, Mapping)) or node

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        """See `visit_Attribute`."""
        return self.visit_Attribute(node)

    def _unquoted(self, call: ast.Call, quoted: ast.expr) -> ast.expr:
        """``Q(name)``, where `name` may be a variable."""
        name = self._value(quoted) if self._is_callers(quoted, may_call=True) else None
        if not isinstance(name, str):
            raise InputError(f"{ast.unparse(call)} needs the name of a column, in quotes or in a variable of yours.")
        return _quoted(name)

    def _is_callers(self, node: ast.expr, may_call: bool = False) -> bool:
        """Whether the code is made of the caller's names and constants alone."""
        nodes = list(ast.walk(node))
        names = {each.id for each in nodes if isinstance(each, ast.Name)}
        calls = any(isinstance(each, ast.Call) for each in nodes)
        are_callers = all(name in self.caller and name not in self.names for name in names)
        return are_callers and not names & self._local and (may_call or not calls)

    def _value(self, node: ast.expr) -> Any:
        names = {each.id: self.caller[each.id] for each in ast.walk(node) if isinstance(each, ast.Name)}
        try:
            return eval(ast.unparse(node), names)
        except Exception as error:
            raise InputError(f"Cannot evaluate {ast.unparse(node)}: {type(error).__name__}: {error}.") from None

    def _is_by_row(self, value: object) -> bool:
        """What has an index is matched by it, and anything else by its length."""
        if isinstance(value, pd.Series | pd.DataFrame):
            return True
        shape = (len(value),) if isinstance(value, list) else getattr(value, "shape", None)
        return isinstance(shape, tuple) and shape[:1] == (len(self.source),)

    def _from_caller(self, node: ast.expr, value: Any, is_column: bool = False) -> ast.expr | None:
        """The code that reads `value` as columns, if it has a value for each row."""
        if not self._is_by_row(value):
            return None
        typed = ast.unparse(node)
        if is_table(value):
            return self._table(typed, value)
        if np.ndim(value) == 2:
            matrix = value.toarray() if hasattr(value, "toarray") else np.asarray(value)  # which may be sparse
            return _call("cbind", *map(self._column, matrix_columns(typed), matrix.T))
        label = _key(node) if is_column else None
        return self._column(typed if label is None else self._name_of(label, value, typed), value)

    def _table(self, typed: str, table: Any) -> ast.expr:
        frame = to_pandas(table)
        keys: list[ast.expr | None] = []
        columns = []
        for number, (label, column) in enumerate(frame.items()):
            values = column if isinstance(table, pd.DataFrame) else column.to_numpy()  # others have no index
            keys.append(ast.Constant(label if isinstance(label, str) and frame.columns.is_unique else number))
            columns.append(self._column(self._name_of(label, values, f"{typed}[{number}]"), values))
        return _call("data_frame", ast.Dict(keys, columns))

    def _name_of(self, label: Label, values: Any, otherwise: str) -> str:
        """A table's column goes by its own `label`, unless another column has that."""
        if not isinstance(label, str):
            return otherwise
        if label not in self.names and label not in self.arrays:
            return label
        known = self.source.column(label) if label in self.names else self.source.per_row(self.arrays[label], label)
        return label if known.equals(self.source.per_row(values, otherwise)) else otherwise

    def _column(self, name: str, values: PerRow) -> ast.expr:
        if name not in self.names:
            self.arrays[name] = values
        return _quoted(name)


def _key(node: ast.expr) -> object:
    """The `age` of ``other.age`` or of ``other["age"]``."""
    match node:
        case ast.Attribute(attr=key) | ast.Subscript(slice=ast.Constant(value=key)):
            return key
    return None


def _quoted(name: str) -> ast.expr:
    return _call("Q", ast.Constant(name))


def _call(function: str, *args: ast.expr) -> ast.expr:
    return ast.Call(ast.Name(function, ast.Load()), list(args), [])
