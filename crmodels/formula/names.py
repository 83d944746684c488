"""What the names in a formula's expression mean."""

import ast
import builtins
import functools
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
import patsy
from numpy.typing import ArrayLike

from crmodels.aliases import Label
from crmodels.exceptions import InputError
from crmodels.formula.filling import find_filling
from crmodels.formula.source import suggestion
from crmodels.formula.splines import SPLINES


@dataclass(frozen=True)
class Coded:
    """Values that `C` has marked as categorical."""

    values: ArrayLike
    contrast: object = None
    levels: Iterable[Label] | None = None


def C(data: ArrayLike | Coded, contrast: object = None, levels: Iterable[Label] | None = None) -> Coded:
    """Mark values as categorical, as patsy's `C` does, without its loop over the rows."""
    if isinstance(data, Coded):
        contrast = data.contrast if contrast is None else contrast
        levels = data.levels if levels is None else levels
        data = data.values
    return Coded(data, contrast, levels)


def looked_up(values: object) -> object:
    """What pandas has looked up for each row, without the keys, which it would take for the rows' labels."""
    return values.reset_index(drop=True) if isinstance(values, pd.Series | pd.DataFrame) else values


FUNCTIONS: dict[str, object] = {
    "C": C,
    "I": lambda values: values,
    "cbind": lambda *columns: np.column_stack(columns),
    "data_frame": pd.DataFrame,
    "looked_up": looked_up,
    "ifelse": np.where,
    "pmin": lambda *values: functools.reduce(np.minimum, values),
    "pmax": lambda *values: functools.reduce(np.maximum, values),
    "factor": lambda values, levels=None: C(values, levels=levels),
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt")},
    **{name: getattr(patsy, name) for name in ("bs", "cr", "cc", "te", "center", "standardize", "scale")},
}
CONTRASTS: dict[str, object] = {
    name: getattr(patsy, name) for name in ("Treatment", "Sum", "Poly", "Helmert", "Diff", "ContrastMatrix")
}
OURS = FUNCTIONS | CONTRASTS
FALLBACKS: dict[str, object] = {"np": np, "pd": pd, "TRUE": True, "FALSE": False}
APPLIERS = {"apply", "map", "transform", "pipe"}  # whose first argument may be a function
HINTS = {
    "poly": "For a polynomial write x + I(x**2), or use a spline: rcs(x, 4).",
    "relevel": "To choose the reference level write C(x, Treatment('level')).",
    "cut": "Write pd.cut(x, [0, 50, 100]).",
    "c": "Write a list: [1, 2, 3].",
    "t": "Analysis time enters through tt(): tt(x, log(t)).",
    **dict.fromkeys(("tt", "strata", "cluster", "offset"), "It must be the outermost call of its term."),
}


def parse_python(name: str, code: str) -> ast.Expression:
    """The syntax tree of `code`."""
    try:
        return ast.parse(code.strip(), mode="eval")
    except SyntaxError:
        hint = " For an interaction that varies with time write tt(a):b." if code.startswith("tt(") else ""
        if "Boundary.knots" in code:
            hint = " Write boundary_knots=[30, 90]."
        raise InputError(f"{name} in the formula is not a Python expression.{hint}") from None


def _column_name(node: ast.expr) -> str | None:
    """The column that a rewritten node reads, if that is all it does."""
    match node:
        case ast.Subscript(value=ast.Name(id="_data"), slice=ast.Constant(value=str(name))):
            return name
    return None


def local_names(nodes: list[ast.AST]) -> set[str]:
    """The names that the code itself binds, in a lambda or a comprehension."""
    parameters = {node.arg for node in nodes if isinstance(node, ast.arg)}
    assigned = {node.id for node in nodes if isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store)}
    return parameters | assigned


def _look_up(container: str, key: str | int) -> ast.expr:
    """The code ``container[key]``."""
    return ast.Subscript(ast.Name(container, ast.Load()), ast.Constant(key), ast.Load())


class Binder(ast.NodeTransformer):
    """Rewrite names as look-ups, so that a column `C` and the function `C` can stand side by side.

    A name that is called means our function first. Any other means a column first. The caller's names
    come after both, but before the `SPLINES`: a program that has its own ``ns`` or ``rcs`` goes on using it.

    Attributes
    ----------
    tree : ast.Expression
        The rewritten code. It reads columns from ``_data`` and all else from ``_objects``, and calls through ``_call``.
    objects : list
        The contents of ``_objects``.
    columns, required, outside : dict
        As in `Expression`. The first two are sets that keep their order.
    arithmetic : dict
        The columns that are operands, and for each whether it could be text: joined by +, or compared.
    compared : list of (str, str)
        Each column that is tested for equality with a text, and that text.
    hidden : dict
        The caller's functions that are called, but have the name of one of ours.
    """

    def __init__(self, name: str, code: str, known: Collection[Label], caller: Mapping[str, object]) -> None:
        self.name = name
        self.known = known
        self.caller = caller
        self.columns: dict[str, None] = {}
        self.required: dict[str, None] = {}
        self.outside: dict[str, object] = {}
        self.objects: list[object] = []
        self.arithmetic: dict[str, bool] = {}
        self.compared: list[tuple[str, str]] = []
        self.hidden: dict[str, object] = {}

        tree = parse_python(name, code)
        nodes = list(ast.walk(tree))
        if any(isinstance(node, ast.BitXor) for node in nodes):
            raise InputError(f"In {name}, ^ is not a power in Python. Write I(x**2), or (a + b)**2 for interactions.")
        match tree.body:
            case ast.BinOp(left=ast.Constant(), op=ast.BitOr()):
                raise InputError(f"There are no random effects such as {name}. Use cluster() or strata().")
        self.local = local_names(nodes)
        self.filling = find_filling(tree.body)
        self.tree = ast.fix_missing_locations(self.visit(tree))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        """Look up a column or an object."""
        if node.id in self.local:
            return node
        if node.id in self.known:
            return self._column(node.id, node)
        return self._object(self._find_value(node.id))

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """Note the columns that must be numbers or dates."""
        self.generic_visit(node)
        operands = (node.left, node.right)
        if isinstance(node.op, ast.BitAnd | ast.BitOr):
            if any(isinstance(operand, ast.Constant) for operand in operands):
                raise InputError(f"In {self.name}, & and | bind before comparisons do. Write (a == 1) & (b > 0).")
        else:
            for operand in operands:
                name = _column_name(operand)
                if name:
                    self.arithmetic[name] = self.arithmetic.get(name, True) and isinstance(node.op, ast.Add)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """Note what the columns are compared with."""
        self.generic_visit(node)
        for one, other in ((node.left, node.comparators[0]), (node.comparators[0], node.left)):
            name = _column_name(one)
            if not name:
                continue
            if not (isinstance(other, ast.Constant) and isinstance(other.value, str)):
                self.arithmetic.setdefault(name, True)  # as text, "10" < "9" and "1" != 1
            elif isinstance(node.ops[0], ast.Eq | ast.NotEq):
                self.compared.append((name, other.value))
        return node

    def visit_Call(self, node: ast.Call) -> ast.expr:
        """Send the call through `_call`, which handles stateful transforms."""
        match node:
            case ast.Call(func=ast.Name(id="Q"), args=[ast.Constant(value=str(name))]):
                if name not in self.known:
                    raise InputError(f"The data have no column {name!r}. {suggestion(name, self.known)}")
                return self._column(name, node)
            case ast.Call(func=ast.Name(id=name)) if name not in self.local:
                function = self._object(self._find_function(name))
            case _:
                function = self.visit(node.func)
        applies = getattr(node.func, "attr", getattr(node.func, "id", None)) in APPLIERS
        args = [self._visit_function(arg) if applies else self.visit(arg) for arg in node.args]
        keywords = [self.visit(keyword) for keyword in node.keywords]
        return ast.Call(ast.Name("_call", ast.Load()), [function, *args], keywords)

    def _visit_function(self, node: ast.expr) -> ast.expr:
        """An argument that may be a function, as in ``x.apply(abs)``."""
        if isinstance(node, ast.Name) and not any(node.id in names for names in (self.local, self.known, self.caller)):
            return self._object(self._find_function(node.id))
        return self.visit(node)

    def _column(self, name: str, node: ast.expr) -> ast.expr:
        self.columns[name] = None
        if node not in self.filling.tolerant:
            self.required[name] = None
        return _look_up("_data", name)

    def _object(self, value: object) -> ast.expr:
        self.objects.append(value)
        return _look_up("_objects", len(self.objects) - 1)

    def _find_function(self, name: str) -> object:
        """What a name that is called means."""
        if name in OURS:
            theirs = self.caller.get(name)
            if callable(theirs) and theirs is not OURS[name]:
                self.hidden[name] = theirs
            return OURS[name]
        if callable(self.caller.get(name)):
            return self._from_caller(name)
        if name in SPLINES:
            return SPLINES[name]
        if name in FALLBACKS:
            return FALLBACKS[name]
        if hasattr(builtins, name):
            return getattr(builtins, name)
        raise InputError(f"Unknown function {name}() in {self.name}. {HINTS.get(name, '')}".strip())

    def _find_value(self, name: str) -> object:
        """What a name that is neither called nor a column means."""
        if name in CONTRASTS:
            return CONTRASTS[name]
        if name in self.caller:
            return self._from_caller(name)
        if name in FALLBACKS:
            return FALLBACKS[name]
        if name in ("int", "float", "str", "bool"):
            return getattr(builtins, name)
        hint = HINTS["t"] if name == "t" else suggestion(name, self.known)
        raise InputError(f"The formula uses {name!r}, but the data have no such column. {hint}")

    def _from_caller(self, name: str) -> object:
        self.outside[name] = self.caller[name]
        return self.outside[name]
