"""An effect within subgroups, as a table and as a forest."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
import pandas as pd
from scipy import special

from crmodels.aliases import Axes, Colors, Label
from crmodels.exceptions import InputError, listing, user_facing
from crmodels.formula.outline import level_name
from crmodels.numerics.arrays import Floats
from crmodels.report.arguments import check_rename, confidence_level, critical_value, read_digits
from crmodels.report.comparison_rows import ShownEstimate
from crmodels.report.forest import ForestRow, draw_forest
from crmodels.report.paper import PaperTable
from crmodels.report.regression_table import Scale
from crmodels.report.side_by_side import SideBySide
from crmodels.report.stored import StoredResults
from crmodels.report.summary import pvalue
from crmodels.report.variable_rows import forest_line, quantity_name
from crmodels.report.wording import count_text

PROFILE_ALPHAS = (0.1, 0.05, 0.01)
OVERALL = "Overall"
COUNTS, INTERACTION = "Events / subjects", "P for interaction"


@dataclass(frozen=True)
class Subgroup:
    """The effect at one `level`: its `coef` and `se` for each comparison, or the `problem` in their place.

    A Firth fit adds its `profile`, which has the `limits_and_pvalues` at each of `PROFILE_ALPHAS`.
    """

    level: Label
    nobs: int
    n_events: int
    coef: Floats
    se: Floats
    problem: str = ""
    profile: Floats | None = None

    def limits_and_pvalues(self, alpha: float) -> Floats:
        """The lower limits, the upper limits and the p-values, as 3 by comparisons."""
        z = critical_value(alpha)
        if self.profile is None:
            pvalues = 2 * special.ndtr(-np.abs(self.coef / self.se))
            return np.array([self.coef - z * self.se, self.coef + z * self.se, pvalues])
        [matches] = np.isclose(PROFILE_ALPHAS, alpha).nonzero()
        if not matches.size:
            raise InputError(
                f"Subgroups keep their profile limits only for alpha = {listing(PROFILE_ALPHAS)}. "
                "For another level, fit the subgroup with subset= and use its conf_int."
            )
        return self.profile[matches[0]]


@dataclass(frozen=True)
class Split:
    """The `subgroups` by one `variable`, and the p-value of the test that their effects are the same."""

    variable: str
    subgroups: list[Subgroup]
    pvalue: float


@dataclass(frozen=True)
class _Line:
    """A line of the table or the forest."""

    label: str
    role: str
    subgroup: Subgroup | None = None
    interaction: str = ""


@user_facing
@dataclass(frozen=True, eq=False, repr=False)
class SubgroupResults(StoredResults):
    """An effect within subgroups, from `subgroups`.

    Attributes
    ----------
    effect : str
        The variable whose effect it is.
    comparisons : list of str
        What each estimate compares, such as "B vs A". A factor of three levels has two.
    ratio, ratio_name : str
        What the estimates are, short and in words. They are empty if the effects are differences.
    adjusted_for : dict
        The other terms, with their labels.
    notes : list of str
        What goes below the table.
    """

    effect: str
    comparisons: list[str]
    ratio: str
    ratio_name: str
    adjusted_for: dict[str, str]
    everyone: Subgroup
    splits: list[Split]
    notes: list[str] = field(default_factory=list)
    _unlisted = ("everyone", "splits")

    def summary_frame(self, alpha: float = 0.05, *, overall: bool = False) -> pd.DataFrame:
        """The effect in each subgroup.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        overall : bool
            Start with the effect in everyone, as the variable "Overall".

        Returns
        -------
        DataFrame
            The columns `variable`, `level`, `nobs`, `n_events`, `ratio`, `lower`, `upper`, `pvalue` and
            `interaction_pvalue`. If the effects are differences, `ratio` is called `estimate`. With several
            comparisons, `comparison` follows `level`. What cannot be estimated is NaN.
        """
        splits = [Split(OVERALL, [self.everyone], np.nan)] * overall + self.splits
        rows = []
        for split in splits:
            for subgroup in split.subgroups:
                for comparison, shown in zip(self.comparisons, self._shown(subgroup, alpha), strict=True):
                    numbers = (shown.estimate, shown.lower, shown.upper, shown.pvalue, split.pvalue)
                    rows.append(
                        (split.variable, subgroup.level, comparison, subgroup.nobs, subgroup.n_events, *numbers)
                    )
        columns = ["variable", "level", "comparison", "nobs", "n_events", "ratio" if self.ratio else "estimate"]
        frame = pd.DataFrame(rows, columns=[*columns, "lower", "upper", "pvalue", "interaction_pvalue"])
        return frame if len(self.comparisons) > 1 else frame.drop(columns="comparison")

    def table(
        self,
        rename: Mapping[Label, str] | None = None,
        *,
        alpha: float = 0.05,
        digits: int | None = None,
        title: str = "",
    ) -> PaperTable:
        """The table for a paper.

        Parameters
        ----------
        rename : dict, optional
            Labels for the variables, and for levels as in ``{("sex", "M"): "Male"}``.
        alpha, digits, title
            As in `crmodels.compare`.

        Returns
        -------
        PaperTable
        """
        rename = _with_plain_names(rename)
        scale, decimals = self._scale(alpha), read_digits(digits, 2 if self.ratio else 3)
        headings = [("", "Subjects"), ("", "Events"), *((name, scale.heading) for name in self._names(rename))]
        lines, body = self._lines(rename), []
        for line in lines:
            cells = [""] * len(headings)
            if subgroup := line.subgroup:
                cells = [
                    count_text(subgroup.nobs),
                    count_text(subgroup.n_events),
                    *self._texts(subgroup, alpha, decimals),
                ]
            body.append([line.label, *cells, line.interaction])
        roles = [line.role for line in lines]
        grid = SideBySide([*headings, ("", INTERACTION)], body, [], corner="Subgroup", roles=roles)
        return PaperTable(
            title, grid, [scale.key, self._method(rename), *self.notes], self.summary_frame(alpha, overall=True)
        )

    def summary(self, alpha: float = 0.05) -> PaperTable:
        """The `table`, as it prints."""
        return self.table(alpha=alpha)

    def plot(
        self,
        alpha: float = 0.05,
        *,
        rename: Mapping[Label, str] | None = None,
        ax: Axes | None = None,
        colors: Colors | None = None,
    ) -> Axes:
        """Draw the forest, with the overall effect at the top and as a dotted line.

        Parameters
        ----------
        alpha, rename
            As in `table`.
        ax : Axes, optional
            Where to draw; by default, a new figure.
        colors : list, optional
            One for each comparison.

        Returns
        -------
        matplotlib.axes.Axes
        """
        rename = _with_plain_names(rename)
        rows = []
        for line in self._lines(rename):
            lines, columns = [], {INTERACTION: line.interaction}
            if subgroup := line.subgroup:
                texts = self._texts(subgroup, alpha, 2 if self.ratio else 3)
                lines = [forest_line(shown, k, texts[k]) for k, shown in enumerate(self._shown(subgroup, alpha))]
                lines = lines[:1] if subgroup.problem else lines
                columns[COUNTS] = f"{subgroup.n_events:,} / {subgroup.nobs:,}"
            rows.append(ForestRow(line.label, lines, line.role == "level", columns))

        scale, names = self._scale(alpha), self._names(rename)
        xlabel = quantity_name([self.ratio_name], scale.level) + (f"\n{names[0]}" if len(names) == 1 else "")
        ax = draw_forest(ax, rows, names, bool(self.ratio), xlabel, colors, scale.heading, [COUNTS], [INTERACTION])
        for name, drawn, shown in zip(names, ax.lines[1:], self._shown(self.everyone, alpha), strict=False):
            if np.isfinite(shown.lower):
                ax.axvline(shown.estimate, color=drawn.get_color(), linewidth=0.8, linestyle=":", zorder=1, gid=name)
        return ax

    def _method(self, rename: Mapping[Label, str]) -> str:
        others = [str(rename.get(term, rename.get(label, label))) for term, label in self.adjusted_for.items()]
        adjusted = f", adjusted for: {'; '.join(others)}" if others else ""
        test = "Wald's test" if self.everyone.profile is None else "the penalised likelihood-ratio test"
        return f"Each estimate is from a fit to its subgroup{adjusted}. P values are from {test} of interaction."

    def _scale(self, alpha: float) -> Scale:
        return Scale(self.ratio or "Difference", self.ratio_name, confidence_level(alpha))

    def _names(self, rename: Mapping[Label, str]) -> list[str]:
        """What each column of estimates is of."""
        labels = {level_name(key[1]): str(label) for key, label in rename.items() if _is_level_of(self.effect, key)}
        comparisons = [" vs ".join(labels.get(side, side) for side in own.split(" vs ")) for own in self.comparisons]
        return [f"{rename.get(self.effect, self.effect)}: {comparison}" for comparison in comparisons]

    def _shown(self, subgroup: Subgroup, alpha: float) -> list[ShownEstimate]:
        numbers = zip(subgroup.coef, subgroup.se, *subgroup.limits_and_pvalues(alpha), strict=True)
        return [ShownEstimate.of("", 0, bool(self.ratio), coef, se, p, limits) for coef, se, *limits, p in numbers]

    def _texts(self, subgroup: Subgroup, alpha: float, digits: int) -> list[str]:
        texts = []
        for shown in self._shown(subgroup, alpha):
            texts.append(subgroup.problem or ("-" if np.isnan(shown.estimate) else shown.with_interval(digits)))
        return texts

    def _lines(self, rename: Mapping[Label, str]) -> list[_Line]:
        lines = [_Line(OVERALL, "", self.everyone)]
        known: list[Label] = [self.effect]
        for split in self.splits:
            lines.append(_Line(str(rename.get(split.variable, split.variable)), "heading", None, pvalue(split.pvalue)))
            keys = [(split.variable, subgroup.level) for subgroup in split.subgroups]
            for key, subgroup in zip(keys, split.subgroups, strict=True):
                lines.append(_Line(str(rename.get(key, level_name(subgroup.level))), "level", subgroup))
            known += [split.variable, *keys]
        check_rename(rename, known)
        return lines


def _with_plain_names(rename: Mapping[Label, str] | None) -> dict[Label, str]:
    """The labels, with a key such as "I(age / 10)" or "C(stage)" as the name under which that is shown."""
    check_rename(rename or {}, [])

    def plain(key: Label) -> Label:
        if isinstance(key, tuple):
            return (*map(plain, key[:1]), *key[1:])
        return re.sub(r"^(?:I|C|factor)\((.*)\)$", r"\1", key) if isinstance(key, str) else key

    return {plain(key): label for key, label in (rename or {}).items()}


def _is_level_of(variable: str, key: Label) -> bool:
    return isinstance(key, tuple) and len(key) == 2 and key[0] == variable
