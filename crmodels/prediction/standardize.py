"""Risks averaged over the sample with one variable set to each of its levels: the g-formula."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crmodels.aliases import Axes, Colors, Label
from crmodels.exceptions import InputError, check_choice, listing, user_facing
from crmodels.formula.design import Design, check_rowwise
from crmodels.formula.frame import plain
from crmodels.formula.labels import encode, find
from crmodels.formula.outline import level_name
from crmodels.formula.sample import Sample, last_rows
from crmodels.formula.source import suggestion
from crmodels.formula.variable import Table, restore_categories
from crmodels.numerics.arrays import Floats, check_size, dot
from crmodels.numerics.units import Units
from crmodels.prediction.results import limits, plot_curves
from crmodels.progress import track
from crmodels.report.arguments import critical_value
from crmodels.report.canvas import choose_colors
from crmodels.report.long_tables import contrast_columns, long_table
from crmodels.report.stored import Savable
from crmodels.report.summary import ShownAsFrame

MAX_LEVELS = 20


@user_facing
@dataclass(frozen=True, eq=False, repr=False)
class StandardizedResults(ShownAsFrame, Savable):
    """Standardised risks, from `standardize`.

    Attributes
    ----------
    variable : str
        The column that was set.
    levels : list
        Its values.
    times : ndarray
        As they were asked for.
    which : str
        What was averaged.
    estimate : (levels, times) ndarray
        The averages.
    cov : (times, levels, levels) ndarray
        Their covariance between levels.
    """

    variable: str
    levels: list[Label]
    times: Floats
    which: str
    estimate: Floats
    cov: Floats

    def summary_frame(self, alpha: float = 0.05, conf_type: str | None = None) -> pd.DataFrame:
        """The adjusted curves.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        conf_type : {"cloglog", "loglog", "log", "logit", "plain"}, optional
            The intervals' scale, as for curves.

        Returns
        -------
        DataFrame
            The columns `level`, `time`, `estimate`, `se`, `lower` and `upper`.
        """
        blocks = []
        for k, level in enumerate(self.levels):
            blocks.append({"level": level, "time": self.times} | self._level_columns(k, alpha, conf_type))
        return long_table(blocks)

    def contrast(self, kind: str = "difference", alpha: float = 0.05, *, reference: Label = None) -> pd.DataFrame:
        """Compare each level with a reference level.

        Parameters
        ----------
        kind : {"difference", "ratio"}
            The interval and test of a ratio are on the log scale.
        alpha : float
            One minus the confidence level.
        reference : label, optional
            By default, the first level.

        Returns
        -------
        DataFrame
            The columns `level`, `reference`, `time`, `estimate`, `se`, `lower`, `upper` and `pvalue`.
        """
        check_choice("kind", kind, ["difference", "ratio"])
        base = 0 if reference is None else find(reference, self.levels)
        if len(self.levels) < 2 or base is None:
            raise InputError(f"A contrast needs a reference and another level. The levels are {listing(self.levels)}.")
        blocks = []
        for k, level in enumerate(self.levels):
            if k != base:
                columns = self._contrast_columns([k, base], kind, alpha)
                blocks.append({"level": level, "reference": self.levels[base], "time": self.times} | columns)
        return long_table(blocks)

    def _level_columns(self, k: int, alpha: float, conf_type: str | None) -> dict[str, Floats]:
        estimate, se = self.estimate[k], np.sqrt(self.cov[:, k, k])
        lower, upper = limits(self.which, estimate, se, critical_value(alpha), conf_type)
        return {"estimate": estimate, "se": se, "lower": lower, "upper": upper}

    def _contrast_columns(self, pair: list[int], kind: str, alpha: float) -> dict[str, Floats]:
        def se_of(slopes: Floats) -> Floats:
            return np.sqrt(variance_of_pair(self.cov, pair, slopes))

        one, other = self.estimate[pair]
        return contrast_columns(one, other, se_of, kind, critical_value(alpha))

    def plot(
        self,
        alpha: float = 0.05,
        conf_type: str | None = None,
        *,
        bands: bool | None = None,
        percent: bool = False,
        ax: Axes | None = None,
        colors: Colors | None = None,
    ) -> Axes:
        """Draw each level's adjusted curve with its pointwise band.

        Parameters
        ----------
        alpha, conf_type
            As in `summary_frame`.
        bands, percent, ax, colors
            As in the `plot` of a prediction.

        Returns
        -------
        matplotlib.axes.Axes
        """
        table = self.summary_frame(alpha, conf_type)
        names: list[Label] = [level_name(level) for level in self.levels]
        palette = None if colors is None else choose_colors(self.levels, colors)
        return plot_curves(table, self.which, names, bands, ax, palette, percent, legend_title=self.variable)


def variance_of_pair(cov: Floats, pair: list[int], slopes: Floats) -> Floats:
    """The delta method's variance, by time, of a function of two levels' estimates."""
    return np.maximum(np.einsum("at,tab,bt->t", slopes, cov[:, pair][:, :, pair], slopes), 0.0)


def choose_levels(designs: list[Design], sample: Sample, variable: str, levels: Label) -> list[Label]:
    """The values to set `variable` to: those given, or all that occur."""
    predictors = [predictor for design in designs for predictor in design.predictors]
    used = [name for predictor in predictors for name in predictor.expression.columns]
    if variable not in used:
        raise InputError(f"{variable!r} is not a column that the model uses. {suggestion(str(variable), used)}")
    check_rowwise([predictor for predictor in predictors if variable in predictor.expression.columns])
    if levels is None:
        _, found = encode(sample.table.columns[variable])
        if len(found) > MAX_LEVELS:
            raise InputError(f"{variable} has {len(found):,} values. Say which to compare, as in levels=[50, 70].")
        return found
    given = pd.Series(sorted(levels) if isinstance(levels, set) else levels)
    if given.empty or given.hasnans:
        raise InputError("levels must be a list of values, none of them missing.")
    return given.tolist()


def standardize(
    sample: Sample,
    units: Units,
    average: Callable[[Table, Floats], tuple[Floats, Floats]],
    variable: str,
    levels: list[Label],
    times: Floats,
) -> tuple[Floats, Floats]:
    """The averages by level and time, and their covariance by time. Each subject counts once, with its case weight.

    `average` gives the predictions for a table, and the rows' influence through the fit on their mean by given shares.
    """
    table = sample.table
    check_size(len(table) * (len(levels) + 4), times.size, "The influence functions", "Pass fewer times=.")
    counted = last_rows(sample.subjects, sample.outcome)
    total = dot(sample.case_weights, counted)
    shares = sample.case_weights * counted / total

    averages, influences = [], []
    for level in track(levels, "level"):
        predictions, influence = average(_with_level(table, variable, level), shares)
        mean = dot(shares, predictions)
        influence += (predictions - mean) * (counted / total)[:, None]  # the covariates are a sample too
        averages.append(mean)
        influences.append(units.totals(influence))
    return np.array(averages), np.einsum("ait,bit,i->tab", influences, influences, units.copies)


def _with_level(table: Table, variable: str, level: Label) -> Table:
    """The same rows, with one column set to `level` in all."""
    columns = table.columns | {variable: plain(pd.Series([level]).repeat(len(table)))}
    dtype = table.columns[variable].dtype
    if isinstance(dtype, pd.CategoricalDtype):
        restore_categories(columns, {variable: dtype})
    return Table(columns, table.index)
