"""Models side by side."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError, check_choice, listing, user_facing, warn
from crmodels.report.arguments import critical_value, named
from crmodels.report.forest import draw_forest
from crmodels.report.side_by_side import SideBySide
from crmodels.report.summary import LATEX, Summary, as_html_text, number, pvalue

STARS = (0.05, 0.01, 0.001)
FOOTER = ["Subjects", "Events", "Competing events", "Covariance"]


@dataclass(frozen=True)
class ModelColumn:
    """What a table shows of one model, or of one cause of a model.

    Attributes
    ----------
    cause : str
        The event that is modelled.
    ratio, ratio_name : str
        What exp(coef) is, short and in words; empty if it has no meaning.
    table : DataFrame
        `coef`, `se`, `pvalue`, `infinite` and `term`, by coefficient.
    facts : dict
        What the footer may show.
    warnings : list of str
        What must go below the table, for its numbers to be read rightly.
    heading : (str, str)
        The two lines above the column.
    """

    cause: str
    ratio: str
    ratio_name: str
    table: pd.DataFrame
    facts: dict[str, str]
    warnings: list[str]
    heading: tuple[str, str] = ("", "")


@user_facing
class Comparison(Summary):
    """A table of models, from `compare`. It prints as text, and shows as HTML in a notebook."""

    _columns: list[ModelColumn]
    _numbers: pd.DataFrame
    _digits: int
    _level: str

    def __init__(
        self,
        columns: list[ModelColumn],
        *,
        ratios: bool = True,
        uncertainty: str | None = "interval",
        alpha: float = 0.05,
        stars: bool | Sequence[float] = True,
        pvalues: bool = False,
        digits: int | None = None,
        terms: Sequence[str] | None = None,
        rename: Mapping[str, str] | None = None,
        footer: Sequence[str] | None = None,
        title: str = "",
    ) -> None:
        if uncertainty is not None:
            check_choice("uncertainty", uncertainty, ["interval", "se"])
        levels = sorted(STARS * stars if isinstance(stars, bool) else np.ravel(stars).tolist(), reverse=True)
        if not all(isinstance(level, Real) and 0 < level < 1 for level in levels):  # type: ignore[operator]
            raise InputError(f"stars must be True, False or a list of levels such as [0.1, 0.05, 0.01], not {stars!r}.")
        if not isinstance(digits := (2 if ratios else 3) if digits is None else digits, int) or digits < 1:
            raise InputError(f"digits must be a whole number, at least 1, not {digits!r}.")
        self._columns = [_in_scale(column, ratios) for column in columns]
        self._numbers = _estimates(self._columns, _labels(columns, terms, rename or {}), critical_value(alpha))
        self._digits, self._level = digits, f"{100 * (1 - alpha):g}%"
        body = self._body(["estimate", *[uncertainty] * bool(uncertainty), *["pvalue"] * pvalues], levels)
        grid = SideBySide([column.heading for column in self._columns], body, _footer(columns, footer))
        meanings = {f"{column.ratio}: {column.ratio_name.lower()}." for column in columns if column.ratio}
        super().__init__(str(title or ""), [grid], self._explanations(meanings, uncertainty, pvalues, levels))

    def summary_frame(self) -> pd.DataFrame:
        """The numbers, unrounded.

        Returns
        -------
        DataFrame
            The columns `term`, `model`, `quantity`, `estimate`, `se`, `lower`, `upper` and `pvalue`. The standard
            error of a ratio is the delta method's.
        """
        headings = [self._columns[k].heading for k in self._numbers.model]
        table = self._numbers.assign(model=[first for first, _ in headings])
        table.insert(2, "quantity", [second for _, second in headings])
        return table

    def as_frame(self) -> pd.DataFrame:
        """The cells as they are printed, to write with pandas' `to_excel` or `to_clipboard`."""
        grid = self.tables[0]
        rows = grid.body
        columns = pd.MultiIndex.from_tuples(grid.headings)
        return pd.DataFrame([row[1:] for row in rows], [row[0] for row in rows], columns)

    def as_text(self) -> str:
        """The table as text."""
        return "\n".join(filter(None, [self.title, self.tables[0].as_text(notes=self.notes)]))

    def as_html(self) -> str:
        """The table as HTML."""
        return self.tables[0].as_html(notes=self.notes, caption=as_html_text(self.title))

    def as_latex(self) -> str:
        """The table as LaTeX, for the booktabs package. With a title it is a float that has it as its caption."""
        table = self.tables[0].as_latex_tabular(False, notes=self.notes)
        caption = rf"\caption{{{self.title.translate(LATEX)}}}"
        return "\n".join([r"\begin{table}", r"\centering", caption, table, r"\end{table}"]) if self.title else table

    def plot(self, *, ax: Any = None, colors: Any = None) -> Any:
        """Draw the estimates and their intervals as a forest plot.

        Parameters
        ----------
        ax : Axes, optional
            Where to draw; by default, a new figure.
        colors : list, optional
            One for each column of the table.

        Returns
        -------
        matplotlib.axes.Axes
        """
        table, kinds = self._numbers, {column.ratio_name for column in self._columns}
        if table.empty:
            raise InputError("There is no coefficient to draw.")
        if "" in kinds and len(kinds) > 1:
            raise InputError("Some of these models have no ratios, so they cannot share an axis. Pass ratios=False.")
        texts = [f"{cells['estimate']} {cells['interval']}" for cells in map(self._cells, table.itertuples())]
        names = [
            column.heading[1] if len({c.heading[0] for c in self._columns}) == 1 else ", ".join(column.heading)
            for column in self._columns
        ]
        xlabel = f"{('Ratio' if len(kinds) > 1 else min(kinds)) or 'Coefficient'} ({self._level} interval)"
        return draw_forest(ax, table.assign(text=texts), names, "" not in kinds, xlabel, colors)

    def _cells(self, row: Any) -> dict[str, str]:
        """One estimate in words. Digits are added until its interval does not read as a single number."""
        if np.isinf(row.estimate) or (row.estimate == 0 and np.isnan(row.se)):
            return {"estimate": f"{row.estimate:g}", "interval": "(no finite estimate)", "se": "(-)", "pvalue": ""}
        digits, ratio = self._digits, self._columns[row.model].ratio_name
        while digits < 8 and (row.upper - row.lower < 10.0**-digits or (ratio and 1e-5 < row.estimate < 10.0**-digits)):
            digits += 1
        values = (row.estimate, row.se, row.lower, row.upper)
        estimate, se, lower, upper = (f"{x:.{digits}f}" if abs(x) < 1e4 else number(x) for x in values)
        p = f"[{pvalue(row.pvalue)}]"
        return {"estimate": estimate, "se": f"({se})", "interval": f"({lower}, {upper})", "pvalue": p}

    def _body(self, lines: list[Any], levels: list[float]) -> list[list[str]]:
        body = []
        for label, own in self._numbers.groupby("term", sort=False):
            block = [[label * (k == 0)] + [""] * len(self._columns) for k in range(len(lines))]
            for row in own.itertuples():
                cells = self._cells(row)
                cells["estimate"] += "*" * sum(row.pvalue < level for level in levels)
                for line, kind in zip(block, lines, strict=True):
                    line[1 + row.model] = cells[kind]
            body += block
        return body

    def _explanations(
        self, meanings: set[str], uncertainty: str | None, pvalues: bool, levels: list[float]
    ) -> list[str]:
        notes = sorted(meanings)
        if uncertainty:
            se = "Standard errors" + " (of ratios, by the delta method)" * any(c.ratio_name for c in self._columns)
            notes.append(f"{se if uncertainty == 'se' else self._level + ' confidence intervals'} in parentheses.")
        notes += ["P-values in brackets."] * pvalues
        stars = ", ".join(f"{'*' * k} p < {level:g}" for k, level in enumerate(levels, 1))
        warnings = (f"{', '.join(c.heading)}: {text}" for c in self._columns for text in c.warnings)
        return list(filter(None, [" ".join(notes), stars, *warnings, *_unlike_codings(self._columns)]))


@user_facing
def compare(
    models: Any,
    *,
    ratios: bool = True,
    uncertainty: str | None = "interval",
    alpha: float = 0.05,
    stars: bool | Sequence[float] = True,
    pvalues: bool = False,
    digits: int | None = None,
    terms: Sequence[str] | None = None,
    rename: Mapping[str, str] | None = None,
    footer: Sequence[str] | None = None,
    title: str = "",
) -> Comparison:
    """Put regression results side by side.

    Parameters
    ----------
    models : list or dict
        The results; a dict's keys name them. A model of every cause gets a column for each.
    ratios : bool
        Show exp(coef), or else the coefficients.
    uncertainty : {"interval", "se", None}
        What goes in parentheses below each estimate.
    alpha : float
        One minus the confidence level.
    stars : bool or list of float
        The p-values below which a star is added; True means 0.05, 0.01 and 0.001.
    pvalues : bool
        Add the p-values, in brackets.
    digits : int, optional
        Decimals: 2 for ratios and 3 for coefficients. A very narrow interval gets more.
    terms : list of str, optional
        The coefficients or terms to show, in this order. End it with ``...`` to add the rest.
    rename : dict, optional
        Labels for coefficients or terms. ``{"C(sex)": "Sex"}`` turns ``C(sex)[T.M]`` into "Sex: M".
    footer : list of str, optional
        By default "Subjects", "Events", "Competing events" and "Covariance". There are also "Censored", "Rows dropped",
        "Clusters", "Strata" and "Log-likelihood".
    title : str
        A caption.

    Returns
    -------
    Comparison
        It has `as_text`, `as_html`, `as_latex`, `as_csv`, `as_frame`, `summary_frame` and `plot`.

    Examples
    --------
    >>> data = crm.datasets.load("mgus2")
    >>> crude, adjusted = (crm.finegray(f"Surv(time, cause) ~ {terms}", data) for terms in ("sex", "sex + age"))
    >>> table = crm.compare({"Crude": crude, "Adjusted": adjusted}, rename={"sex[T.M]": "Male"})
    """
    models = named(models, "({})")
    if not models or not all(hasattr(model, "_table_columns") for model in models.values()):
        raise InputError("compare takes a list, or a dict, of fitted crmodels regressions.")
    found = [(name, column) for name, model in models.items() for column in model._table_columns()]
    several = len({column.cause for _, column in found}) > 1
    columns = [replace(column, heading=(name, f"{column.cause}, " * several)) for name, column in found]
    return Comparison(
        columns,
        ratios=ratios,
        uncertainty=uncertainty,
        alpha=alpha,
        stars=stars,
        pvalues=pvalues,
        digits=digits,
        terms=terms,
        rename=rename,
        footer=footer,
        title=title,
    )


def _in_scale(column: ModelColumn, ratios: bool) -> ModelColumn:
    """Complete the heading with what is shown. A column of coefficients has no `ratio_name`."""
    kept = ratios and bool(column.ratio)
    shown = column.ratio if kept else f"log {column.ratio}" if column.ratio else "Difference"
    return replace(column, heading=(column.heading[0], column.heading[1] + shown), ratio_name=column.ratio_name * kept)


def _unlike_codings(columns: list[ModelColumn]) -> list[str]:
    """Warn of a term whose coefficients share a row although it has other levels, or another reference."""
    codings: dict[str, set[frozenset[str]]] = {}
    for column in columns:
        for term, own in column.table.groupby("term"):
            codings.setdefault(term, set()).add(frozenset(own.index))
    terms = [term for term, own in codings.items() if sum(map(len, own)) > len(frozenset().union(*own))]
    text = f"The models code {listing(terms)} differently, so a row may compare a level with different references."
    if terms:
        warn(text)
    return [f"WARNING: {text}"] * bool(terms)


def _labels(columns: list[ModelColumn], terms: Any, rename: Mapping[str, str]) -> dict[str, str]:
    """The coefficients to show, in order, with their labels."""
    term_of = {name: term for column in columns for name, term in column.table.term.items()}
    wanted = [...] if terms is None else [terms] if isinstance(terms, str) else list(terms)
    if unknown := [name for name in [*wanted, *rename] if name not in (..., *term_of, *term_of.values())]:
        raise InputError(f"No model has {listing(unknown)}. The coefficients are {listing(term_of, 40)}.")
    rest = [name for name, term in term_of.items() if name not in wanted and term not in wanted]
    labels = {}
    for key in wanted:
        for name in rest if key is ... else [name for name, term in term_of.items() if key in (name, term)]:
            label, term = name, term_of[name]
            if name in rename or term in rename:
                levels = re.fullmatch(re.escape(term) + r"\[(?:T\.)?(.*)\]", name, re.S)
                label = rename[name] if name in rename else f"{rename[term]}: {levels[1] if levels else name}"
            labels[name] = str(label)
    return labels


def _estimates(columns: list[ModelColumn], labels: dict[str, str], z: float) -> pd.DataFrame:
    """A row for each coefficient of each column, on the scale shown."""
    rows = []
    for name, label in labels.items():
        for k, column in enumerate(columns):
            if name in column.table.index:
                coef, se, p, infinite, _ = column.table.loc[name]
                values = (np.sign(coef) * np.inf if infinite else coef) + z * np.array([0, -se, se])
                with np.errstate(over="ignore"):
                    estimate, lower, upper = np.exp(values) if column.ratio_name else values
                rows.append((label, k, estimate, se * estimate if column.ratio_name else se, lower, upper, p))
    table = pd.DataFrame(rows, columns=["term", "model", "estimate", "se", "lower", "upper", "pvalue"])
    if (twice := table.duplicated(["term", "model"])).any():
        raise InputError(f"rename gives two coefficients of one model the label {table.term[twice].iloc[0]!r}.")
    return table.astype({"model": int})


def _footer(columns: list[ModelColumn], chosen: Any) -> list[list[str]]:
    chosen = FOOTER if chosen is None else [chosen] if isinstance(chosen, str) else chosen
    for name in chosen:
        check_choice("footer", name, columns[0].facts)
    return [[name, *(column.facts[name] for column in columns)] for name in chosen]
