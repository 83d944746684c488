"""Where an expression itself deals with missing values, so that a row which has one need not be dropped."""

import ast
from typing import NamedTuple

SUMMARIES = {"mean", "median", "mode", "min", "max", "quantile", "std", "nanmean", "nanmedian"}
TESTS = {"isna", "notna", "isnull", "notnull", "isnan", "isfinite"}
# These give a missing value either its replacement or nothing, so that their result shows which rows are unusable.
FILLERS = {"fillna", "nan_to_num", "combine_first", "replace", "fmin", "fmax", "ffill", "bfill", "interpolate"}
CHOOSERS = {"where", "mask", "ifelse", "select"}  # likewise, but for their first argument, the condition
# What turns a missing value into a missing value, unlike a comparison or a function that we do not know.
FAITHFUL = {"Q", "I", "log", "log2", "log10", "log1p", "exp", "expm1", "sqrt", "abs", "round", "clip", "map", "cut"}
FAITHFUL |= {"groupby", "transform", "add_categories", "to_numeric", "cbind", "data_frame"}
FAITHFUL_TYPES = {"float", "object", "category"}  # of astype


class Filling(NamedTuple):
    """The `tolerant` nodes of a tree may be missing, provided that all its `guards` have a value."""

    tolerant: set[ast.AST]
    guards: list[ast.expr]


def find_filling(root: ast.expr) -> Filling:
    """Look for ``x.fillna(0)``, ``np.where(x.isna(), 0, x)`` and their like."""
    calls = [node for node in ast.walk(root) if isinstance(node, ast.Call)]
    tested = {ast.dump(node) for call in calls if _name(call) in TESTS for node in _reached(_operands(call))}
    is_tested = [node for node in ast.walk(root) if isinstance(node, ast.Name | ast.Call) and ast.dump(node) in tested]
    summaries = [call for call in calls if _name(call) in SUMMARIES]  # of which pandas' skip what is missing
    summarised = _reached([operand for call in summaries for operand in _operands(call)])

    filled: set[ast.AST] = set()
    guards: list[ast.expr] = []
    for call in calls:  # the outermost first
        if _name(call) in FILLERS | CHOOSERS and call not in filled:
            guards.append(call)
            filled |= _reached([call])
    if is_tested and not guards:
        guards.append(root)
    return Filling({*is_tested, *summarised, *filled}, [*guards, *summaries])


def _name(call: ast.Call) -> str | None:
    return getattr(call.func, "attr", getattr(call.func, "id", None))


def _operands(call: ast.Call) -> list[ast.expr]:
    """The object of a method, and the arguments but for a condition."""
    owner = [call.func.value] if isinstance(call.func, ast.Attribute) else []
    return [*owner, *call.args[_name(call) in CHOOSERS :], *(keyword.value for keyword in call.keywords)]


def _reached(nodes: list[ast.expr]) -> set[ast.AST]:
    """These nodes, and those within them whose missing values would come through."""
    reached: set[ast.AST] = set(nodes)
    for node in nodes:
        match node:
            case ast.BinOp(op=ast.Add() | ast.Sub() | ast.Mult() | ast.Div() | ast.Pow()):
                reached |= _reached([node.left, node.right])
            case ast.UnaryOp(op=ast.USub()):
                reached |= _reached([node.operand])
            case ast.List():
                reached |= _reached(node.elts)
            case ast.Dict():
                reached |= _reached(node.values)
            case ast.Attribute(attr="cat" | "values"):
                reached |= _reached([node.value])
            case ast.Call(args=[dtype]) if _name(node) == "astype" and ast.unparse(dtype).strip("'") in FAITHFUL_TYPES:
                reached |= _reached(_operands(node))
            case ast.Call() if _name(node) in FAITHFUL | FILLERS | CHOOSERS:
                reached |= _reached(_operands(node))
    return reached
