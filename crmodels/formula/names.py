"""What the names in a formula's expression mean."""

import ast
import builtins
import functools
from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from crmodels.exceptions import InputError
from crmodels.formula.frame import suggestion


@dataclass(frozen=True)
class Coded:
    """Values that `C` has marked as categorical."""

    values: Any
    contrast: Any = None
    levels: Any = None


def C(data: Any, contrast: Any = None, levels: Any = None) -> Coded:
    """Mark values as categorical, as patsy's `C` does, without its loop over the rows."""
    if isinstance(data, Coded):
        contrast = data.contrast if contrast is None else contrast
        data, levels = data.values, data.levels if levels is None else levels
    return Coded(data, contrast, levels)


FUNCTIONS: dict[str, Any] = {
    "C": C,
    "I": lambda values: values,
    "ifelse": np.where,
    "pmin": lambda *values: functools.reduce(np.minimum, values),
    "pmax": lambda *values: functools.reduce(np.maximum, values),
    "factor": lambda values, levels=None: C(values, levels=levels),
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt")},
    **{name: getattr(patsy, name) for name in ("bs", "cr", "cc", "te", "center", "standardize", "scale")},
}
CONTRASTS: dict[str, Any] = {
    name: getattr(patsy, name) for name in ("Treatment", "Sum", "Poly", "Helmert", "Diff", "ContrastMatrix")
}
FALLBACKS: dict[str, Any] = {"np": np, "pd": pd, "TRUE": True, "FALSE": False}
MISSING_AWARE = {"fillna", "isna", "notna", "isnull", "notnull", "mean", "median", "mode", "min", "max"}
HINTS = {
    "poly": "For a polynomial write x + I(x**2), or use a spline: bs(x, df=3).",
    "ns": "A natural cubic spline is cr(x, df=3, constraints='center').",
    "rcs": "A restricted cubic spline is cr(x, df=3, constraints='center').",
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
        raise InputError(f"{name} in the formula is not a Python expression.{hint}") from None


def _column_name(node: ast.expr) -> str | None:
    """The column that a rewritten node reads, if that is all it does."""
    match node:
        case ast.Subscript(value=ast.Name(id="_data"), slice=ast.Constant(value=str(name))):
            return name
    return None


class Binder(ast.NodeTransformer):
    """Rewrite names as look-ups, so that a column `C` and the function `C` can stand side by side.

    A name that is called means our function first. Any other means a column first. The caller's names
    come after both.
    """

    def __init__(self, name: str, code: str, known: Collection[Any], caller: Mapping[str, Any]) -> None:
        self.name, self.known, self.caller = name, known, caller
        self.columns: dict[str, None] = {}
        self.required: dict[str, None] = {}
        self.outside: dict[str, Any] = {}
        self.objects: list[Any] = []
        self.arithmetic: dict[str, bool] = {}  # columns that are operands, and whether only of +
        self.compared: list[tuple[str, str]] = []
        tree = parse_python(name, code)
        nodes = list(ast.walk(tree))
        if any(isinstance(node, ast.BitXor) for node in nodes):
            raise InputError(f"In {name}, ^ is not a power in Python. Write I(x**2), or (a + b)**2 for interactions.")
        match tree.body:
            case ast.BinOp(left=ast.Constant(), op=ast.BitOr()):
                raise InputError(f"There are no random effects such as {name}. Use cluster() or strata().")
        self.local = {node.arg for node in nodes if isinstance(node, ast.arg)}
        self.local |= {n.id for n in nodes if isinstance(n, ast.Name) and isinstance(n.ctx, ast.Store)}
        self.aware = [n.value for n in nodes if isinstance(n, ast.Attribute) and n.attr in MISSING_AWARE]
        self.tree = ast.fix_missing_locations(self.visit(tree))

    def visit_Name(self, node: ast.Name) -> ast.expr:
        """Look up a column or an object."""
        if node.id in self.local:
            return node
        return self._column(node.id, node) if node.id in self.known else self._object(node.id, called=False)

    def visit_BinOp(self, node: ast.BinOp) -> ast.AST:
        """Note the columns that must be numbers or dates."""
        self.generic_visit(node)
        if isinstance(node.op, ast.BitAnd | ast.BitOr):
            if any(isinstance(side, ast.Constant) for side in (node.left, node.right)):
                raise InputError(f"In {self.name}, & and | bind before comparisons do. Write (a == 1) & (b > 0).")
        else:
            for name in filter(None, map(_column_name, (node.left, node.right))):
                self.arithmetic[name] = self.arithmetic.get(name, True) and isinstance(node.op, ast.Add)
        return node

    def visit_Compare(self, node: ast.Compare) -> ast.AST:
        """Note what the columns are compared with."""
        self.generic_visit(node)
        for one, other in ((node.left, node.comparators[0]), (node.comparators[0], node.left)):
            if not (name := _column_name(one)):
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
                function = self._object(name, called=True)
            case _:
                function = self.visit(node.func)
        args, keywords = [self.visit(arg) for arg in node.args], [self.visit(kw) for kw in node.keywords]
        return ast.Call(ast.Name("_call", ast.Load()), [function, *args], keywords)

    def _column(self, name: str, node: ast.expr) -> ast.expr:
        self.columns[name] = None
        if node not in self.aware:
            self.required[name] = None
        return ast.Subscript(ast.Name("_data", ast.Load()), ast.Constant(name), ast.Load())

    def _object(self, name: str, called: bool) -> ast.expr:
        ours = FUNCTIONS | CONTRASTS if called else CONTRASTS
        if name in ours:
            value = ours[name]
        elif name in self.caller and (not called or callable(self.caller[name])):
            value = self.outside[name] = self.caller[name]
        elif name in FALLBACKS:
            value = FALLBACKS[name]
        elif hasattr(builtins, name) and (called or name in ("int", "float", "str", "bool")):
            value = getattr(builtins, name)
        elif called:
            raise InputError(f"Unknown function {name}() in {self.name}. {HINTS.get(name, '')}".strip())
        else:
            hint = HINTS["t"] if name == "t" else suggestion(name, self.known)
            raise InputError(f"The formula uses {name!r}, but the data have no such column. {hint}")
        self.objects.append(value)
        return ast.Subscript(ast.Name("_objects", ast.Load()), ast.Constant(len(self.objects) - 1), ast.Load())
