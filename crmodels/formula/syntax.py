"""Reading a formula: its outcome, its terms and its special terms."""

import ast
import functools
import keyword
import re
import tokenize
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any
from unicodedata import is_normalized, normalize

import numpy as np
import pandas as pd
import patsy
from patsy.parse_formula import parse_formula

from crmodels.exceptions import InputError, user_frame
from crmodels.formula.expression import Expression
from crmodels.formula.names import parse_python
from crmodels.formula.source import Source

EXAMPLE = '"Surv(time, cause) ~ x"'
TOKEN = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]+)`|(?<![\w.])([^\W\d][\w.]*)""")


@dataclass
class Formula:
    """A formula taken apart, with every name resolved.

    Attributes
    ----------
    text, left : str
        The formula as typed, and its left side.
    outcome : list of Expression
        The arguments of ``Surv``: entry if there is one, exit and cause.
    terms : list of tuple of str
        The ordinary and ``tt()`` terms, each as the names of its factors.
    factors : dict
        The expression of each factor; for ``tt()``, of its first argument.
    times : dict
        For each ``tt()`` factor, its expression in `t`, or None if it has none.
    strata, clusters, offsets : list of Expression
        The arguments of the special terms.
    arrays : dict
        The caller's arrays that stand in for columns.
    """

    text: str
    left: str
    outcome: list[Expression] = field(default_factory=list)
    terms: list[tuple[str, ...]] = field(default_factory=list)
    factors: dict[str, Expression] = field(default_factory=dict)
    times: dict[str, Expression | None] = field(default_factory=dict)
    strata: list[Expression] = field(default_factory=list)
    clusters: list[Expression] = field(default_factory=list)
    offsets: list[Expression] = field(default_factory=list)
    arrays: dict[str, Any] = field(default_factory=dict)

    @property
    def has_plain_tt(self) -> bool:
        """Whether a ``tt()`` term has no function of time of its own, so that ``tt=`` would apply to it."""
        return None in self.times.values()

    @property
    def predictors(self) -> list[Expression]:
        """What is evaluated again on new data."""
        return [*self.factors.values(), *self.strata, *self.offsets]


def read_formula(text: str, source: Source) -> Formula:
    """Parse `text` against the columns of `source` and the names visible where the user made the call."""
    if not isinstance(text, str):
        raise InputError(f"The formula must be a string such as {EXAMPLE}, not {type(text).__name__}.")
    frame = user_frame()[0]
    return _Reader(text, source.frame, {**frame.f_globals, **frame.f_locals}).formula


class _Reader:
    def __init__(self, text: str, data: pd.DataFrame, caller: Mapping[str, Any]) -> None:
        self.data, self.caller, self.names = data, caller, dict.fromkeys(data.columns.tolist())
        self.spellings: dict[str, str] = {}
        python = TOKEN.sub(self._quote, re.sub(r"\s*\n\s*", " ", normalize("NFC", text)))
        description = _describe(python, text)
        left = [factor.code for term in description.lhs_termlist for factor in term.factors]
        if len(left) != 1:
            raise InputError(f"The formula needs one Surv() on the left of ~, as in {EXAMPLE}; got {text!r}.")
        self.formula = Formula(text, self._spell(left[0]))
        self._read_outcome(left[0])
        for term in description.rhs_termlist:
            self._read_term([factor.code for factor in term.factors])

    def _quote(self, token: re.Match[str]) -> str:
        """Turn R's ways of naming a column into Python, and remember how they were spelt."""
        string, quoted, word = token.groups()
        if string:
            return string
        if word == "as.factor":
            self.spellings["factor("] = "as.factor("
            return "factor"
        if quoted:
            quoted = quoted if quoted in self.names else quoted.strip()
            self.spellings[f"Q({quoted!r})"] = token[0]
            return f"Q({quoted!r})"
        name = word
        while name not in self.names and "." in name:
            name = name.rpartition(".")[0]
        if name in self.names and ("." in name or keyword.iskeyword(name) or not is_normalized("NFKC", name)):
            self.spellings[f"Q({name!r})"] = name
            return f"Q({name!r}){word[len(name) :]}"
        return word

    def _spell(self, code: str) -> str:
        for python, typed in self.spellings.items():
            code = code.replace(python, typed)
        return code[1:-1] if re.fullmatch("`[^`]+`", code) else code

    def _expression(self, code: str) -> Expression:
        name = self._spell(code)
        expression = Expression.parse(name, code, self.names, self.caller)
        arrays = {}
        for key, value in expression.outside.items():
            if isinstance(value, pd.DataFrame):
                raise InputError(f"{name} reaches into the table {key!r}. Name the column alone.")
            a_column = isinstance(value, np.ndarray | list) and len(np.atleast_1d(value)) == len(self.data)
            if (a_column or isinstance(value, pd.Series)) and not re.search(rf"\w ?= ?{key}\b", code):
                arrays[key] = value
        if not arrays:
            return expression
        self.formula.arrays |= arrays
        return Expression.parse(name, code, [*self.names, *arrays], self.caller)

    def _call(self, code: str) -> tuple[str | None, list[str], dict[str, str]]:
        """The function that `code` calls, if any, and the code of its arguments."""
        node = None if code.isidentifier() else parse_python(self._spell(code), code).body
        if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
            return None, [], {}
        args = [str(ast.get_source_segment(code, arg)) for arg in node.args]
        return (node.func.id, args, {str(k.arg): str(ast.get_source_segment(code, k.value)) for k in node.keywords})

    def _read_outcome(self, code: str) -> None:
        function, args, keywords = self._call(code)
        args += [keywords.pop(key) for key in ("time", "time2", "event") if key in keywords]
        if function == "Hist" and "entry" in keywords:
            args.insert(0, keywords.pop("entry"))
        if function not in ("Surv", "Hist") or len(args) not in (2, 3) or keywords:
            hint = " The censoring label is an argument of the function: cencode=." if keywords else ""
            raise InputError(
                f"The left side must be Surv(time, cause) or Surv(entry, exit, cause), not {self.formula.left}.{hint}"
            )
        self.formula.outcome = [self._expression(arg) for arg in args]

    def _read_term(self, codes: list[str]) -> None:
        formula = self.formula
        special = {"strata": formula.strata, "cluster": formula.clusters, "offset": formula.offsets}
        for code in codes:
            name, (function, args, keywords) = self._spell(code), self._call(code)
            if function in special:
                if len(codes) > 1:
                    hint = " For an effect in each stratum write x:C(s) + strata(s)." * (function == "strata")
                    raise InputError(f"{name} cannot be part of an interaction.{hint}")
                if keywords or not args or (len(args) > 1 and function == "offset"):
                    raise InputError(f"Cannot read {name}. Write {function}(x).")
                special[function] += [self._expression(arg) for arg in args]
                return
            if function == "tt":
                if keywords or len(args) not in (1, 2):
                    raise InputError(f"Cannot read {name}. Write tt(x), or tt(x, log(t)) for another function.")
                self._read_tt(name, *args)
            else:
                formula.factors[name] = self._expression(code)
        if codes:
            formula.terms.append(tuple(map(self._spell, codes)))

    def _read_tt(self, name: str, code: str, time_code: str | None = None) -> None:
        base = self.formula.factors[name] = self._expression(code)
        node = parse_python(name, code).body
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Mult) and len(base.columns) > 1:
            raise InputError(
                f"{name} is ambiguous. Write tt(a) + tt(b) for two terms, tt(a):b for an interaction, "
                "or tt(I(a + b)) for arithmetic."
            )
        time = None
        if time_code:
            time = Expression.parse(self._spell(time_code), time_code, [*self.names, "t"], self.caller)
            if time.columns != ["t"]:
                raise InputError(
                    f"The second argument of {name} must be an expression in t, the analysis time, and in no "
                    "column. For a function of both value and time pass tt=lambda x, t: ..."
                )
        self.formula.times[name] = time


@functools.lru_cache(64)  # simulations fit one formula many times
def _describe(python: str, text: str) -> patsy.ModelDesc:
    """Let patsy expand the terms."""
    if re.search(r"[~+]\s*\.\s*($|[-+])", python):
        raise InputError("~ . is not understood. List the terms, say with ' + '.join(columns).")
    try:
        tree = parse_formula(python)
        nodes = [tree]
        for node in nodes:
            nodes += node.args
            # Patsy reads x**2 as x crossed with itself, which is x: the square would vanish in silence.
            if node.type == "**" and node.args[0].type == "PYTHON_EXPR":
                raise InputError(f"In a formula ** crosses terms. For a power write I({node.origin.relevant_code()}).")
        return patsy.ModelDesc.from_formula(tree)
    except patsy.PatsyError as error:
        hint = " Python's power is **, not ^." if "^" in text else ""
        raise InputError(f"Cannot read the formula {text!r}: {error.message}.{hint}") from None
    except (SyntaxError, AssertionError, tokenize.TokenError):  # patsy asserts on some stray symbols
        raise InputError(f"Cannot read the formula {text!r}: check its quotes, brackets and operators.") from None


def linear_constraint(hypothesis: Any, names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """R and q of the hypothesis R β = q, given as text, as a matrix R or as a pair (R, q)."""
    try:
        constraint = patsy.DesignInfo(names).linear_constraint(hypothesis)
    except (patsy.PatsyError, ValueError, TypeError, AssertionError) as error:
        reason = getattr(error, "message", error)
        raise InputError(
            f"Cannot read the hypothesis {hypothesis!r}: {reason}. The coefficients are {', '.join(names)}."
        ) from None
    return constraint.coefs, constraint.constants[:, 0]
