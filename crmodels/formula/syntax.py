"""Reading a formula: its outcome, its terms and its special terms."""

import ast
import functools
import keyword
import math
import re
import tokenize
from collections import ChainMap, deque
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple
from unicodedata import is_normalized, normalize

import patsy
from patsy.infix_parser import ParseNode
from patsy.parse_formula import parse_formula

from crmodels.aliases import Label, PerRow
from crmodels.exceptions import InputError
from crmodels.formula.expression import Expression
from crmodels.formula.hoisting import Hoister
from crmodels.formula.names import parse_python
from crmodels.formula.scope import caller_scope
from crmodels.formula.source import Source
from crmodels.formula.tables import in_order
from crmodels.numerics.arrays import Floats

MAX_TERMS = 50_000
EXAMPLE = '"Surv(time, cause) ~ x"'
# A string in either kind of quotes, a name in backticks, or a word that may have dots in it.
TOKEN = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]+)`|(?<![\w.])([^\W\d][\w.]*)""")
BACKTICKED = re.compile("`[^`]+`")
# A summand that is a column, or a special term of one.
PLAIN_TERM = re.compile(r"(?:^|(?<= \+ ))(?:Q\('[^'\\]*'\)|(?:strata|offset)\(\w+\)|[^\W\d]\w*)(?= \+ |$)")
LONG = 2000  # characters of a formula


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
    caller : mapping
        The caller's names.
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
    arrays: dict[str, PerRow] = field(default_factory=dict)
    caller: Mapping[str, object] = field(default_factory=dict)

    @property
    def has_plain_tt(self) -> bool:
        """Whether a ``tt()`` term has no function of time of its own, so that ``tt=`` would apply to it."""
        return None in self.times.values()

    @property
    def predictors(self) -> list[Expression]:
        """What is evaluated again on new data."""
        return [*self.factors.values(), *self.strata, *self.offsets]


def read_formula(text: str, source: Source) -> Formula:
    """Parse `text` against the columns of `source` and the names of its `eval_env`."""
    if not isinstance(text, str):
        raise InputError(f"The formula must be a string such as {EXAMPLE}, not {type(text).__name__}.")
    return _Reader(text, source, caller_scope(source.eval_env)).formula


class _Spellings:
    """Turns R's ways of naming a column into Python, and back again for the names that the user sees."""

    def __init__(self, names: Collection[Label]) -> None:
        self.names = names
        self.typed: dict[str, str] = {}  # by the Python that stands for it
        self.columns: dict[str, str] = {}  # the names that were quoted, likewise

    def to_python(self, text: str) -> str:
        one_line = re.sub(r"\s*\n\s*", " ", normalize("NFC", text))
        return TOKEN.sub(self._translate, one_line)

    def as_typed(self, code: str) -> str:
        if code in self.columns:  # at once, since there may be thousands
            code = self.typed[code]
        elif not code.isidentifier():
            for python, typed in self.typed.items():
                code = code.replace(python, typed)
        return code[1:-1] if BACKTICKED.fullmatch(code) else code

    def _translate(self, token: re.Match[str]) -> str:
        string, backticked, word = token.groups()
        if string:
            return string
        if backticked:
            name = backticked if backticked in self.names else backticked.strip()
            return self._quote(name, typed=token[0])
        if word == "as.factor":
            self.typed["factor("] = "as.factor("
            return "factor"

        # In ph.ecog.fillna the column is the longest part before a dot that names one.
        name = word
        while name not in self.names and "." in name:
            name = name.rpartition(".")[0]
        python_misreads = "." in name or keyword.iskeyword(name) or not is_normalized("NFKC", name)
        if name in self.names and python_misreads:
            return self._quote(name, typed=name) + word.removeprefix(name)
        return word

    def _quote(self, name: str, typed: str) -> str:
        python = f"Q({name!r})"
        self.typed[python] = typed
        self.columns[python] = name
        return python


class _Call(NamedTuple):
    """The `function` that a piece of code calls, or None, and the code of its arguments."""

    function: str | None
    args: Sequence[str]
    keywords: Mapping[str, str]


class _Reader:
    """Fills in `formula`, term by term."""

    def __init__(self, text: str, source: Source, caller: Mapping[str, object]) -> None:
        self.hoister = Hoister(text, source, caller)
        self.names = self.hoister.names
        self.caller = ChainMap(self.hoister.constants, caller)  # type: ignore[arg-type]
        self.spellings = _Spellings(self.names)

        left, terms = _expand(self.spellings.to_python(text), text)
        if len(left) != 1:
            raise InputError(f"The formula needs one Surv() on the left of ~, as in {EXAMPLE}; got {text!r}.")
        self.formula = Formula(text, self.spellings.as_typed(left[0]), arrays=self.hoister.arrays, caller=self.caller)
        self._read_outcome(left[0])
        for codes in terms:
            self._read_term(codes)

    def _read_outcome(self, code: str) -> None:
        call = _read_call(self.formula.left, code)
        function, args, keywords = call.function, list(call.args), dict(call.keywords)
        args += [keywords.pop(key) for key in ("time", "time2", "event") if key in keywords]
        if function == "Hist" and "entry" in keywords:
            args.insert(0, keywords.pop("entry"))
        if function not in ("Surv", "Hist") or len(args) not in (2, 3) or keywords:
            hint = (
                " It takes no options. The censoring label is an argument of the function: cencode=."
                if keywords
                else ""
            )
            raise InputError(
                f"The left side must be Surv(time, cause) or Surv(entry, exit, cause), not {self.formula.left}.{hint}"
            )
        self.formula.outcome = [self._expression(arg) for arg in args]

    def _read_term(self, codes: list[str]) -> None:
        """Read the factors of one term. The intercept has none."""
        formula = self.formula
        special = {"strata": formula.strata, "cluster": formula.clusters, "offset": formula.offsets}
        names = [self.spellings.as_typed(code) for code in codes]
        for name, code in zip(names, codes, strict=True):
            call = _read_call(name, code)
            if call.function in special:
                _check_special(name, call, n_factors=len(codes))
                special[call.function] += [self._expression(arg) for arg in call.args]
                return
            if call.function == "tt":
                self._read_tt(name, call)
            else:
                formula.factors[name] = self._expression(code)
        if names:
            formula.terms.append(tuple(names))

    def _read_tt(self, name: str, call: _Call) -> None:
        if call.keywords or len(call.args) not in (1, 2):
            raise InputError(f"Cannot read {name}. Write tt(x), or tt(x, log(t)) for another function.")
        covariate = self._expression(call.args[0])
        node = parse_python(name, covariate.code).body
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Mult) and len(covariate.columns) > 1:
            raise InputError(
                f"{name} is ambiguous. Write tt(a) + tt(b) for two terms, tt(a):b for an interaction, "
                "or tt(I(a + b)) for arithmetic."
            )
        self.formula.factors[name] = covariate
        self.formula.times[name] = self._time_expression(name, call.args[1]) if len(call.args) == 2 else None

    def _time_expression(self, term: str, code: str) -> Expression:
        time = Expression.parse(self.spellings.as_typed(code), code, [*self.names, "t"], self.caller)
        if time.columns != ["t"]:
            raise InputError(
                f"The second argument of {term} must be an expression in t, the analysis time, and in no "
                "column, such as log(t). For a function of both value and time pass tt=lambda x, t: ..."
            )
        return time

    def _expression(self, code: str) -> Expression:
        name = self.spellings.as_typed(code)
        if (column := self.spellings.columns.get(code, code)) in self.names and column != code:
            return Expression(name, code, [column], [column])
        code = self.hoister.rewrite(name, code)
        names = [*self.names, *self.formula.arrays] if self.formula.arrays else self.names
        return Expression.parse(name, code, names, self.caller)


@functools.lru_cache(1024)
def _read_call(name: str, code: str) -> _Call:
    node = None if code.isidentifier() or code.startswith("Q('") else parse_python(name, code).body
    if not (isinstance(node, ast.Call) and isinstance(node.func, ast.Name)):
        return _Call(None, [], {})
    args = [str(ast.get_source_segment(code, arg)) for arg in node.args]
    keywords = {str(pair.arg): str(ast.get_source_segment(code, pair.value)) for pair in node.keywords}
    return _Call(node.func.id, args, keywords)


def _check_special(name: str, call: _Call, n_factors: int) -> None:
    """``strata()``, ``cluster()`` and ``offset()`` stand alone in their term, and take no keywords."""
    if n_factors > 1:
        hint = " For an effect in each stratum write x:C(s) + strata(s)." if call.function == "strata" else ""
        raise InputError(f"{name} cannot be part of an interaction.{hint}")
    if call.keywords or not call.args or (len(call.args) > 1 and call.function == "offset"):
        raise InputError(f"Cannot read {name}. Write {call.function}(x).")


def _expand(python: str, text: str) -> tuple[list[str], list[list[str]]]:
    """The code of the left side's factors, and of each term's."""
    left, _, right = python.partition(" ~ ")
    if len(right) > LONG and " + ".join(summands := PLAIN_TERM.findall(right)) == right:  # patsy would take seconds
        return _expand(f"{left} ~ 1", text)[0], [[code] for code in dict.fromkeys(summands)]
    description = _describe(python, text)
    terms = [[factor.code for factor in term.factors] for term in description.rhs_termlist]
    return [factor.code for term in description.lhs_termlist for factor in term.factors], terms


@functools.lru_cache(64)  # simulations fit one formula many times
def _describe(python: str, text: str) -> patsy.ModelDesc:
    """Let patsy expand the terms."""
    if re.search(r"[~+]\s*\.\s*($|[-+])", python):
        raise InputError("~ . is not understood. List the terms, say with ' + '.join(columns).")
    try:
        tree = parse_formula(python)
        _check_powers(tree)
        return patsy.ModelDesc.from_formula(_in_bounds(tree))
    except patsy.PatsyError as error:
        hint = " Python's power is **, not ^." if "^" in text else ""
        raise InputError(f"Cannot read the formula {text!r}: {error.message}.{hint}") from None
    except (SyntaxError, AssertionError, tokenize.TokenError):  # patsy asserts on some stray symbols
        raise InputError(f"Cannot read the formula {text!r}: check its quotes, brackets and operators.") from None


def _check_powers(tree: ParseNode) -> None:
    """Patsy reads x**2 as x crossed with itself, which is x: the square would vanish in silence."""
    waiting = deque([tree])
    while waiting:
        node = waiting.popleft()
        if node.type == "**" and node.args[0].type == "PYTHON_EXPR":
            raise InputError(f"In a formula ** crosses terms. For a power write I({node.origin.relevant_code()}).")
        waiting.extend(node.args)


def _in_bounds(tree: ParseNode) -> ParseNode:
    """The tree, with long sums regrouped so that patsy does not recurse too deep, unless it has too many terms."""
    tree = _regrouped(tree)
    if (n_terms := _count_terms(tree.args[-1])) > MAX_TERMS:
        raise InputError(
            f"The formula expands to about {n_terms:,} terms, above the limit of {MAX_TERMS:,}. Cross fewer of them: "
            "(a + b + c)**2 gives the pairs."
        )
    return tree


def _regrouped(node: ParseNode) -> ParseNode:
    """a + b + c + d as (a + b) + (c + d)."""
    first, summands = node, []
    while first.type == "+" and len(first.args) == 2:
        first, last = first.args
        summands.append(_regrouped(last))
    first.args = [_regrouped(arg) for arg in first.args]
    summands = [first, *reversed(summands)]
    while len(summands) > 1:
        pairs = [summands[k : k + 2] for k in range(0, len(summands), 2)]
        summands = [ParseNode("+", node.token, pair, node.origin) if len(pair) == 2 else pair[0] for pair in pairs]
    return summands[0]


def _count_terms(node: ParseNode) -> int:
    """At least as many as the terms that a node expands to."""
    counts = [_count_terms(arg) for arg in node.args]
    if node.type == "**" and node.args[1].type == "NUMBER" and node.args[1].token.extra.isdigit():
        power = min(int(node.args[1].token.extra), counts[0], 40)
        return sum(math.comb(counts[0], k) for k in range(1, power + 1))
    if node.type in (":", "*"):
        return math.prod(counts) + sum(counts) * (node.type == "*")
    return sum(counts) or 1


def linear_constraint(hypothesis: object, names: list[str]) -> tuple[Floats, Floats]:
    """R and q of the hypothesis R β = q, given as text, as a matrix R or as a pair (R, q)."""
    if isinstance(hypothesis, tuple) and len(hypothesis) == 2:
        hypothesis = in_order(hypothesis[0], names, "The hypothesis"), hypothesis[1]
    else:
        hypothesis = in_order(hypothesis, names, "The hypothesis")
    try:
        constraint = patsy.DesignInfo(names).linear_constraint(hypothesis)
    except (patsy.PatsyError, ValueError, TypeError, AssertionError) as error:
        reason = getattr(error, "message", error)
        raise InputError(
            f"Cannot read the hypothesis {hypothesis!r}: {reason}. The coefficients are {', '.join(names)}."
        ) from None
    return constraint.coefs, constraint.constants[:, 0]
