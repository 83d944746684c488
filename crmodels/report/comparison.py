"""Models side by side."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Protocol

import numpy as np
import pandas as pd

from crmodels.aliases import Axes, Colors, Label
from crmodels.exceptions import InputError, check_choice, listing, user_facing, warn
from crmodels.numerics.arrays import Floats
from crmodels.report.arguments import confidence_level, critical_value, named, read_digits
from crmodels.report.comparison_rows import ShownEstimate, Terms, row_labels
from crmodels.report.forest import ForestRow, draw_forest
from crmodels.report.paper import PaperTable
from crmodels.report.side_by_side import SideBySide
from crmodels.report.variable_rows import EffectRow, chosen_rows, forest_rows, quantity_name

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
    limits : callable
        Gives each coefficient's lower and upper limit, from `alpha`.
    facts : dict
        What the footer may show.
    warnings : list of str
        What must go below the table, for its numbers to be read rightly.
    outline : callable
        Gives its rows by variable and level, from the user's labels, `alpha`, and whether they are to be ratios.
    heading : (str, str)
        The two lines above the column.
    """

    cause: str
    ratio: str
    ratio_name: str
    table: pd.DataFrame
    limits: Callable[[float], Mapping[str, Floats]]
    facts: dict[str, str]
    warnings: list[str]
    outline: Callable[[Mapping[Label, str], float, bool], list[EffectRow]]
    heading: tuple[str, str] = ("", "")

    def _table_columns(self) -> list["ModelColumn"]:
        """A column can stand for its model, as it does once it has been given a heading."""
        return [self]


class Tabulated(Protocol):
    """A fitted regression, as a table of models sees it."""

    def _table_columns(self) -> list[ModelColumn]:
        """A column for each cause that it models."""


@user_facing
class Comparison(PaperTable):
    """A table of models, from `compare`. It prints as text, and shows as HTML in a notebook."""

    _columns: list[ModelColumn]
    _estimates: list[ShownEstimate]
    _forest: list[ForestRow]
    _digits: int
    _level: str

    def __init__(
        self,
        columns: Sequence[Tabulated],
        *,
        ratios: bool = True,
        uncertainty: str | None = "interval",
        alpha: float = 0.05,
        stars: bool | Sequence[float] = True,
        pvalues: bool = False,
        digits: int | None = None,
        terms: Terms | None = None,
        rename: Mapping[str, str] | None = None,
        footer: Sequence[str] | None = None,
        title: str = "",
    ) -> None:
        if uncertainty is not None:
            check_choice("uncertainty", uncertainty, ["interval", "se"])
        star_levels = _read_stars(stars)
        self._digits = read_digits(digits, default=2 if ratios else 3)

        given = [column for model in columns for column in model._table_columns()]
        self._columns = [_in_scale(column, ratios) for column in given]
        labels = row_labels(_term_of_each_coefficient(self._columns), terms, rename or {})
        critical_value(alpha)  # refuses a bad alpha
        self._estimates = _shown_estimates(self._columns, labels, alpha)
        self._level = confidence_level(alpha)
        outlines = [column.outline(rename or {}, alpha, bool(column.ratio_name)) for column in self._columns]
        order = list(labels)
        self._forest = forest_rows([chosen_rows(rows, order) for rows in outlines], self._digits, order)
        # These two held the fit's rows.
        self._columns = [replace(column, limits=_no_limits, outline=_no_outline) for column in self._columns]

        headings = [column.heading for column in self._columns]
        body = self._body(uncertainty, pvalues, star_levels)
        grid = SideBySide(headings, body, _footer(self._columns, footer))
        key = " ".join([*_abbreviations(given), *self._bracket_key(uncertainty, pvalues)])
        notes = [key, _star_key(star_levels), *_warnings(self._columns)]
        super().__init__(title, grid, notes, self._unrounded())

    def plot(self, *, ax: Axes | None = None, colors: Colors | None = None) -> Axes:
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
        if not self._forest:
            raise InputError("There is no coefficient to draw.")
        ratio_names = {column.ratio_name for column in self._columns}
        all_ratios = all(ratio_names)
        if any(ratio_names) and not all_ratios:
            raise InputError(
                "Some of these models have no ratios, so they cannot share an axis. Pass ratios=False to compare."
            )
        xlabel = quantity_name(ratio_names, self._level)
        return draw_forest(
            ax, self._forest, self._legend_names(), all_ratios, xlabel, colors, f"Estimate ({self._level} CI)"
        )

    def _unrounded(self) -> pd.DataFrame:
        rows = []
        for shown in self._estimates:
            model, quantity = self._columns[shown.column].heading
            rows.append(
                (shown.label, model, quantity, shown.estimate, shown.se, shown.lower, shown.upper, shown.pvalue)
            )
        return pd.DataFrame(rows, columns=["term", "model", "quantity", "estimate", "se", "lower", "upper", "pvalue"])

    def _legend_names(self) -> list[str]:
        """Each column's heading, without its first line if all share that."""
        headings = [column.heading for column in self._columns]
        if len({first for first, _ in headings}) == 1:
            return [second for _, second in headings]
        return [", ".join(heading) for heading in headings]

    def _rows(self) -> dict[str, list[ShownEstimate]]:
        """The estimates, by the label of their row."""
        rows: dict[str, list[ShownEstimate]] = {}
        for shown in self._estimates:
            rows.setdefault(shown.label, []).append(shown)
        return rows

    def _body(self, uncertainty: str | None, pvalues: bool, star_levels: list[float]) -> list[list[str]]:
        """For each row, a line of estimates and then the lines that go below it. A line starts with its label."""
        body = []
        for label, estimates in self._rows().items():
            stacks = {shown.column: self._stack(shown, uncertainty, pvalues, star_levels) for shown in estimates}
            height = len(stacks[estimates[0].column])
            blank = [""] * height
            label_stack = [label, *blank[1:]]
            model_stacks = [stacks.get(column, blank) for column in range(len(self._columns))]
            body += [list(line) for line in zip(label_stack, *model_stacks, strict=True)]
        return body

    def _stack(
        self, shown: ShownEstimate, uncertainty: str | None, pvalues: bool, star_levels: list[float]
    ) -> list[str]:
        """An estimate with its stars, and what is printed below it."""
        cells = shown.cells(self._digits)
        n_stars = sum(shown.pvalue < level for level in star_levels)
        stack = [cells.estimate + "*" * n_stars]
        if uncertainty:
            stack.append(cells.se if uncertainty == "se" else cells.interval)
        if pvalues:
            stack.append(cells.pvalue)
        return stack

    def _bracket_key(self, uncertainty: str | None, pvalues: bool) -> list[str]:
        """The sentences that say what is in parentheses and in brackets."""
        sentences = []
        if uncertainty == "interval":
            sentences.append(f"{self._level} confidence intervals in parentheses.")
        elif uncertainty == "se" and any(column.ratio_name for column in self._columns):
            sentences.append("Standard errors (of ratios, by the delta method) in parentheses.")
        elif uncertainty == "se":
            sentences.append("Standard errors in parentheses.")
        if pvalues:
            sentences.append("P-values in brackets.")
        return sentences


@user_facing
def compare(
    models: Tabulated | Sequence[Tabulated] | Mapping[Label, Tabulated],
    *,
    ratios: bool = True,
    uncertainty: str | None = "interval",
    alpha: float = 0.05,
    stars: bool | Sequence[float] = True,
    pvalues: bool = False,
    digits: int | None = None,
    terms: Terms | None = None,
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
        It has `as_text`, `as_html`, `as_latex`, `as_csv`, `to_docx`, `as_frame` and `plot`. Its `summary_frame` has
        the columns `term`, `model`, `quantity`, `estimate`, `se`, `lower`, `upper` and `pvalue`, where the
        standard error of a ratio is the delta method's.

    Examples
    --------
    >>> data = crm.datasets.load("mgus2")
    >>> crude, adjusted = (crm.finegray(f"Surv(time, cause) ~ {terms}", data) for terms in ("sex", "sex + age"))
    >>> table = crm.compare({"Crude": crude, "Adjusted": adjusted}, rename={"sex[T.M]": "Male"})
    """
    by_name = named(models, "({})")
    if not by_name or not all(hasattr(model, "_table_columns") for model in by_name.values()):
        raise InputError("compare takes a list, or a dict, of fitted crmodels regressions, other than aalen_additive.")
    return Comparison(
        _headed_columns(by_name),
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


def _read_stars(stars: bool | Sequence[float]) -> list[float]:
    """The p-values below which a star is added, the largest first."""
    if isinstance(stars, bool):
        return list(STARS) if stars else []
    levels = sorted(np.ravel(stars).tolist(), reverse=True)
    if not all(isinstance(level, Real) and 0 < float(level) < 1 for level in levels):
        raise InputError(f"stars must be True, False or a list of levels such as [0.1, 0.05, 0.01], not {stars!r}.")
    return levels


def _headed_columns(models: Mapping[str, Tabulated]) -> list[ModelColumn]:
    """The models' columns, each under its model's name; and under its cause, if they are not all of one."""
    named_columns = [(name, column) for name, model in models.items() for column in model._table_columns()]
    several_causes = len({column.cause for _, column in named_columns}) > 1
    headed = []
    for name, column in named_columns:
        cause = f"{column.cause}, " if several_causes else ""
        headed.append(replace(column, heading=(name, cause)))
    return headed


def _in_scale(column: ModelColumn, ratios: bool) -> ModelColumn:
    """Complete the heading with what is shown. A column of coefficients has no `ratio_name`."""
    first, second = column.heading
    if ratios and column.ratio:
        return replace(column, heading=(first, second + column.ratio))
    quantity = f"log {column.ratio}" if column.ratio else "Difference"
    return replace(column, heading=(first, second + quantity), ratio_name="")


def _term_of_each_coefficient(columns: list[ModelColumn]) -> dict[str, str]:
    term_of: dict[str, str] = {}
    for column in columns:
        term_of.update(zip(column.table.index, column.table.term, strict=True))
    return term_of


def _shown_estimates(columns: list[ModelColumn], labels: dict[str, str], alpha: float) -> list[ShownEstimate]:
    """Each chosen coefficient of each column that has it, in the order of `labels`."""
    limits = [column.limits(alpha) for column in columns]
    estimates = []
    taken = set()
    for name, label in labels.items():
        for position, column in enumerate(columns):
            if name not in column.table.index:
                continue
            if (label, position) in taken:
                raise InputError(f"rename gives two coefficients of one model the label {label!r}.")
            taken.add((label, position))
            estimates.append(_shown_estimate(column, position, name, label, limits[position][name]))
    return estimates


def _shown_estimate(column: ModelColumn, position: int, name: str, label: str, limits: Floats) -> ShownEstimate:
    table = column.table
    coef = float(table.coef[name])
    se = float(table.se[name])
    if table.infinite[name]:
        coef = np.sign(coef) * np.inf
    return ShownEstimate.of(
        label, position, bool(column.ratio_name), coef, se, float(table.pvalue[name]), limits.tolist()
    )


def _no_limits(alpha: float) -> dict[str, Floats]:
    return {}


def _no_outline(rename: Mapping[Label, str], alpha: float, is_ratio: bool) -> list[EffectRow]:
    return []


def _footer(columns: list[ModelColumn], chosen: Sequence[str] | None) -> list[list[str]]:
    if chosen is None:
        chosen = FOOTER
    elif isinstance(chosen, str):
        chosen = [chosen]
    lines = []
    for name in chosen:
        check_choice("footer", name, columns[0].facts)
        lines.append([name] + [column.facts[name] for column in columns])
    return lines


def _abbreviations(columns: list[ModelColumn]) -> list[str]:
    return sorted({f"{column.ratio}: {column.ratio_name.lower()}." for column in columns if column.ratio})


def _star_key(star_levels: list[float]) -> str:
    return ", ".join(f"{'*' * n_stars} p < {level:g}" for n_stars, level in enumerate(star_levels, 1))


def _warnings(columns: list[ModelColumn]) -> list[str]:
    """The notes that the numbers must be read with. That about unlike codings is also given as a warning."""
    notes = []
    for column in columns:
        heading = ", ".join(column.heading)
        notes += [f"{heading}: {text}" for text in column.warnings]
    terms = _terms_coded_differently(columns)
    if terms:
        text = f"The models code {listing(terms)} differently, so a row may compare a level with different references."
        warn(text)
        notes.append(f"WARNING: {text}")
    return notes


def _terms_coded_differently(columns: list[ModelColumn]) -> list[str]:
    """The terms whose coefficients share a row, although one model has other levels or another reference."""
    codings_of: dict[str, set[frozenset[str]]] = {}
    for column in columns:
        for term, coefficients in column.table.groupby("term"):
            codings_of.setdefault(str(term), set()).add(frozenset(coefficients.index))
    return [term for term, codings in codings_of.items() if _overlap(codings)]


def _overlap(codings: set[frozenset[str]]) -> bool:
    names = [name for coding in codings for name in coding]
    return len(set(names)) < len(names)
