"""Rewriting a formula's code so that the caller's objects become columns or constants."""

import ast
import itertools
import re
from collections.abc import Mapping
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from crmodels.aliases import Label, PerRow
from crmodels.exceptions import InputError, listing
from crmodels.formula.names import local_names, parse_python
from crmodels.formula.scope import Scope
from crmodels.formula.source import Source
from crmodels.formula.tables import is_table, matrix_columns, to_pandas

# After their first argument, or after the object that they are a method of, these take tables to look things up in.
LOOK_UPS = {"map", "replace", "isin", "interp", "digitize", "cut", "qcut"}
LIBRARIES = {"np", "numpy", "pd", "pandas"}
# Keywords that are options, even if they are as long as the data; and those of pandas and numpy that go by row.
OPTIONS = {"knots", "levels", "bins", "labels", "categories", "xp", "fp", "to_replace"}
BY_ROW = {"lower", "upper", "a_min", "a_max", "value", "other", "cond", "by"}
BARE_NAME = re.compile(r"""(?<![\w.'"])\w+""")


class Hoister(ast.NodeTransformer):
    """Rewrites an expression so that it reads the caller's arrays, matrices and tables as columns.

    They then lose the same rows as the data do, and new data can supply them by name.

    Attributes
    ----------
    arrays : dict
        The values that stand in for columns, from all the expressions so far.
    constants : dict
        The values of code such as ``train.age.median()``, so that the table itself is not saved with the result.
    """

    def __init__(self, formula: str, source: Source, caller: Mapping[str, object]) -> None:
        self.source = source
        self.caller = caller
        self.scope = Scope(source, caller)
        self.names = self.scope.names
        self.arrays: dict[str, PerRow] = {}
        self.constants: dict[str, object] = {}
        self._bare_names = set(BARE_NAME.findall(formula))

    def rewrite(self, name: str, code: str) -> str:
        """The code of the expression `name`, with columns in place of the caller's rows."""
        if code.isidentifier() and code in self.names:
            return code
        tree = parse_python(name, code)
        self.scope.local = local_names(list(ast.walk(tree)))
        before = ast.unparse(tree)
        after = ast.unparse(self.visit(tree))
        return code if after == before else after

    def visit_Name(self, node: ast.Name) -> ast.expr:
        """A name that is no column may be a matrix of the data's, or the caller's."""
        if node.id in self.names or node.id in self.scope.local:
            return node
        if columns := list(itertools.takewhile(self.names.__contains__, matrix_columns(node.id))):
            return _call("cbind", *map(_quoted, columns))
        if node.id in self.source.index.names and node.id not in self.caller:
            raise InputError(f"The formula uses {node.id!r}, which is the data's index: call .reset_index().")
        value = self.caller.get(node.id)
        return self._as_columns(node, value) if self.scope.is_by_row(value) else node

    def visit_Attribute(self, node: ast.Attribute | ast.Subscript) -> ast.AST:
        """A part of something of the caller's, such as ``other.age`` or ``means["age"]``."""
        if not self.scope.owns(node):
            if isinstance(node, ast.Subscript) and self.scope.owns(node.value) and not self._is_mask(node.slice):
                node.value, node.slice = self._option(node.value), self.visit(node.slice)
                return _call("looked_up", node)
            return self.generic_visit(node)
        if result := self._by_position(node):
            return result
        if self.scope.reads_an_array(node):  # as in X[:, 0], for which new data have X
            return self.generic_visit(node)
        value = self.scope.value(node)
        if not self.scope.is_by_row(value):
            return self._constant(node, value)
        whole = self.scope.value(node.value)
        if isinstance(whole, pd.Series | np.ndarray) and self.scope.is_by_row(whole):  # as in other.age.values
            return self.generic_visit(node)
        return self._as_columns(node, value, is_column=is_table(whole) or isinstance(whole, Mapping))

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        """See `visit_Attribute`."""
        return self.visit_Attribute(node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        """Leave alone options such as ``knots=cuts``, and tables to look things up in, however long they are."""
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[quoted]):
                return self._unquoted(node, quoted)
            case ast.Call(func=ast.Attribute(attr="reindex" | "take") as look_up, args=[keys]) if self.scope.owns(
                look_up
            ) and not self.scope.owns(keys):
                look_up.value, node.args = self._option(look_up.value), [self.visit(keys)]
                return _call("looked_up", node)
            case ast.Call(func=ast.Attribute(value=owner, attr=method)) if method in LOOK_UPS:
                n_by_row = int(isinstance(owner, ast.Name) and owner.id in LIBRARIES)
            case _:
                n_by_row = len(node.args)
        if result := self._by_position(node) or self._called_now(node):
            return result
        self._check_whole_tables(node)
        if isinstance(node.func, ast.Attribute):
            node.func.value = self.visit(node.func.value)
        node.args = [*map(self.visit, node.args[:n_by_row]), *map(self._option, node.args[n_by_row:])]
        for keyword in node.keywords:
            keyword.value = self._option(keyword.value) if self._is_option(keyword) else self.visit(keyword.value)
        return node

    def _called_now(self, call: ast.Call) -> ast.expr | None:
        """The result of a call that is about the caller's objects as they stand, and not about the analysed rows."""
        if not self.scope.owns(call) or self.scope.reads_an_array(call):
            return None
        try:
            value = self.scope.value(call)
        except InputError:  # it may work once the rows with missing values are gone
            return None
        if not self.scope.is_by_row(value):
            return self._constant(call, value)
        reads_tables = any(not _is_code(each) and not np.isscalar(each) for each in self.scope.objects(call).values())
        takes_a_table = any(self.scope.whole_tables(each) for each in ast.walk(call) if isinstance(each, ast.Call))
        if reads_tables and not takes_a_table:  # as in np.log(other.age), for which new data have age
            return None
        return self._as_columns(call, value)

    def _by_position(self, node: ast.expr) -> ast.expr | None:
        """``other.age.values`` and its like, which ask not to be matched by an index that differs from the data's."""
        match node:
            case (
                ast.Attribute(value=labelled, attr="values" | "array")
                | ast.Call(func=ast.Attribute(value=labelled, attr="to_numpy" | "tolist" | "to_list"))
                | ast.Call(func=ast.Attribute(attr="array" | "asarray"), args=[labelled])
            ) if self.scope.owns(node):
                whole = self.scope.value(labelled)
                is_labelled = isinstance(whole, pd.Series | pd.DataFrame) and len(whole) == len(self.source)
                if is_labelled and not whole.index.equals(self.source.index):
                    return self._as_columns(node, self.scope.value(node))
        return None

    def _check_whole_tables(self, call: ast.Call) -> None:
        """Refuse to drop rows for a missing value in a column that may never be read."""
        for name in self.scope.whole_tables(call):
            table = self.caller[name]
            if self.scope.is_by_row(table) and (has_gaps := to_pandas(table).isna().any()).any():
                raise InputError(
                    f"{ast.unparse(call)} takes the whole table {name}, which has missing values in "
                    f"{listing(has_gaps.index[has_gaps])}. Name the columns that it needs: {name}[['a', 'b']]."
                )

    def _is_mask(self, node: ast.expr) -> bool:
        """Whether a subscript chooses rows, as ``[sex == "F"]`` does, and does not look values up."""
        if isinstance(node, ast.Name) and node.id in self.names:
            return self.source.column(node.id).dtype.kind == "b"
        is_logical = isinstance(getattr(node, "op", None), ast.BitAnd | ast.BitOr | ast.Invert)
        return is_logical or isinstance(node, ast.Compare)

    def _is_option(self, keyword: ast.keyword) -> bool:
        """An array under a keyword that we do not know is an option, unless it has the data's own row labels."""
        if keyword.arg in OPTIONS or keyword.arg is None:
            return True
        value, index = self.caller.get(re.split(r"\W", ast.unparse(keyword.value))[0]), self.source.index
        if keyword.arg in BY_ROW or not isinstance(value, pd.Series | np.ndarray | list | Mapping):
            return False
        has_labels = not index.equals(pd.RangeIndex(len(index)))
        return not (isinstance(value, pd.Series) and has_labels and value.index.equals(index))

    def _option(self, node: ast.expr) -> ast.expr:
        """Code that is not read by row, however long its value is."""
        is_part = isinstance(node, ast.Call | ast.Subscript | ast.Attribute) and _key(node) not in ("loc", "iloc")
        if is_part and self.scope.owns(node) and not self.scope.reads_an_array(node):
            return self._constant(node, self.scope.value(node))
        return node

    def _constant(self, node: ast.expr, value: object) -> ast.expr:
        if all(map(_is_code, self.scope.objects(node).values())):  # such as np.nan
            return node
        name = f"_constant{len(self.constants)}"
        self.constants[name] = value
        return ast.Name(name, ast.Load())

    def _unquoted(self, call: ast.Call, quoted: ast.expr) -> ast.expr:
        """``Q(name)``, where `name` may be a variable."""
        name = self.scope.value(quoted) if self.scope.owns(quoted) else None
        if not isinstance(name, str):
            raise InputError(f"{ast.unparse(call)} needs the name of a column, in quotes or in a variable of yours.")
        return _quoted(name)

    def _as_columns(self, node: ast.expr, value: Any, is_column: bool = False) -> ast.expr:
        """The code that reads `value`, which has a value for each row, as columns."""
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
        """A table's column goes by its own `label`, unless the formula means something else by that."""
        if not isinstance(label, str) or (label in self._bare_names and label not in self.names):
            return otherwise
        if label not in self.names and label not in self.arrays:
            return label
        known = self.source.column(label) if label in self.names else self.source.per_row(self.arrays[label], label)
        return label if known.equals(self.source.per_row(values, otherwise)) else otherwise

    def _column(self, name: str, values: PerRow) -> ast.expr:
        if name not in self.names:
            self.arrays[name] = values
        return _quoted(name)


def _is_code(value: object) -> bool:
    return callable(value) or isinstance(value, ModuleType)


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
