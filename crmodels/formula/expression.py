"""Python expressions in a formula: which names they use, and what they learn from the training data."""

import ast
import builtins
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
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
    "factor": lambda values, levels=None: C(values, levels=levels),
    **{name: getattr(np, name) for name in ("log", "log2", "log10", "log1p", "exp", "expm1", "sqrt")},
    **{name: getattr(patsy, name) for name in ("bs", "cr", "cc", "te", "center", "standardize", "scale")},
}
CONTRASTS: dict[str, Any] = {
    name: getattr(patsy, name) for name in ("Treatment", "Sum", "Poly", "Helmert", "Diff", "ContrastMatrix")
}
FALLBACKS: dict[str, Any] = {"np": np, "pd": pd, "TRUE": True, "FALSE": False}
MISSING_AWARE = {"fillna", "isna", "notna", "isnull", "notnull", "mean", "median", "mode", "min", "max"}
MAX_REPEATED = 10_000_000
HINTS = {
    "poly": "For a polynomial write x + I(x**2), or use a spline: bs(x, df=3).",
    "ns": "A natural cubic spline is cr(x, df=3, constraints='center').",
    "rcs": "A restricted cubic spline is cr(x, df=3, constraints='center').",
    "relevel": "To choose the reference level write C(x, Treatment('level')).",
    "ifelse": "Write np.where(condition, a, b).",
    "cut": "Write pd.cut(x, [0, 50, 100]).",
    "c": "Write a list: [1, 2, 3].",
    "t": "Analysis time enters through tt(): tt(x, log(t)).",
    **dict.fromkeys(("tt", "strata", "cluster", "offset"), "It must be the outermost call of its term."),
}


@dataclass
class Expression:
    """Python code over the columns of a table.

    Attributes
    ----------
    name, code : str
        The expression as the user knows it, and as Python.
    columns : list of str
        The columns it reads.
    required : list of str
        Those of them in which a missing value makes the row unusable; ``x.fillna(0)`` does not.
    outside : dict
        The caller's objects that it uses.
    learned : list of dict
        The state of each stateful transform, such as a spline's knots, in the order of the calls.
    """

    name: str
    code: str
    columns: list[str] = field(default_factory=list)
    required: list[str] = field(default_factory=list)
    outside: dict[str, Any] = field(default_factory=dict)
    learned: list[dict[str, Any]] = field(default_factory=list)

    @classmethod
    def parse(cls, name: str, code: str, columns: Collection[Any], caller: Mapping[str, Any]) -> "Expression":
        """Find what each name in `code` means."""
        binder = _Binder(name, code, columns, caller)
        return cls(name, code, list(binder.columns), list(binder.required), binder.outside)

    def evaluate(self, table: Mapping[str, pd.Series], learn: bool = False, repeats: Any = None) -> Any:
        """Run the code. If `learn`, stateful transforms take their state from `table`, its rows repeated."""
        binder = _Binder(self.name, self.code, self.columns, self.outside)
        data = {name: table[name] for name in self.columns}
        operators = {type(node) for node in ast.walk(binder.tree)}
        for name, x in data.items():  # integer powers, and products of large integers, overflow in silence
            if x.dtype.kind == "i" and (ast.Pow in operators or (ast.Mult in operators and x.abs().max() > 1000)):
                data[name] = x.astype(float)
        if learn:
            self.learned = []
        states = iter(self.learned)

        def call(function: Any, /, *args: Any, **kwargs: Any) -> Any:
            if not hasattr(function, "__patsy_stateful_transform__"):
                return function(*args, **kwargs)
            transform = function.__patsy_stateful_transform__()
            if learn:
                transform.memorize_chunk(*(_repeated(arg, repeats) for arg in args), **kwargs)
                transform.memorize_finish()
                self.learned.append({key: _portable(value) for key, value in vars(transform).items()})
            vars(transform).update(next(states))
            return transform.transform(*args, **kwargs)

        try:
            with np.errstate(all="ignore"):  # values that are not finite are reported with their rows
                scope = {"_data": data, "_objects": binder.objects, "_call": call}
                return eval(compile(binder.tree, "<formula>", "eval"), scope)
        except Exception as error:
            if "outermost knots" in str(error):
                reason = "a value lies outside the spline's range. Fit with a wider lower_bound and upper_bound"
            else:
                reason = f"{type(error).__name__}: {error}"
            raise InputError(f"Cannot evaluate {self.name}: {reason}.") from None


def _repeated(values: Any, repeats: Any) -> Any:
    """Rows repeated by their frequency; in proportion only, if that would make too many."""
    if repeats is None or np.shape(values)[:1] != repeats.shape:
        return values
    return np.repeat(np.asarray(values), np.ceil(repeats * min(1, MAX_REPEATED / repeats.sum())).astype(int), axis=0)


def _portable(value: Any) -> Any:
    """Patsy sums in long double, whose layout differs between processors."""
    return np.asarray(value, dtype=float) if getattr(value, "dtype", None) == np.longdouble else value


def parse_python(name: str, code: str) -> ast.Expression:
    """The syntax tree of `code`."""
    try:
        return ast.parse(code.strip(), mode="eval")
    except SyntaxError:
        hint = " For an interaction that varies with time write tt(a):b." if code.startswith("tt(") else ""
        raise InputError(f"{name} in the formula is not a Python expression.{hint}") from None


class _Binder(ast.NodeTransformer):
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
        if node.id in self.local:
            return node
        return self._column(node.id, node) if node.id in self.known else self._object(node.id, called=False)

    def visit_Call(self, node: ast.Call) -> ast.expr:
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
