"""Risks averaged over the sample with some variables set to chosen values: the g-formula."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from crmodels.aliases import Axes, Colors, Label
from crmodels.exceptions import InputError, check_choice, listing, user_facing
from crmodels.formula.labels import find
from crmodels.formula.outline import level_name
from crmodels.formula.variable import Table
from crmodels.numerics.arrays import Floats, check_size, dot
from crmodels.numerics.units import Units
from crmodels.prediction.populations import Population, Settings, with_values
from crmodels.prediction.results import limits, plot_curves
from crmodels.progress import track
from crmodels.report.arguments import critical_value
from crmodels.report.canvas import choose_colors
from crmodels.report.long_tables import contrast_columns, long_table
from crmodels.report.stored import Savable
from crmodels.report.summary import ShownAsFrame


@user_facing
@dataclass(frozen=True, eq=False, repr=False)
class StandardizedResults(ShownAsFrame, Savable):
    """Standardised risks, from `standardize`.

    Attributes
    ----------
    variable : str
        The column that was set, or several with commas between.
    levels : list
        Its values; for several columns, tuples of theirs.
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
    _has_steps = True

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
        return plot_curves(table, self.which, names, bands, ax, palette, percent, "", self.variable, self._has_steps)


def variance_of_pair(cov: Floats, pair: list[int], slopes: Floats) -> Floats:
    """The delta method's variance, by time, of a function of two levels' estimates."""
    return np.maximum(np.einsum("at,tab,bt->t", slopes, cov[:, pair][:, :, pair], slopes), 0.0)


def standardize(
    average: Callable[[Table, Floats], tuple[Floats, Floats]],
    settings: Settings,
    population: Population,
    units: Units,
    times: Floats,
) -> tuple[Floats, Floats]:
    """The averages by setting and time, and their covariance by time.

    `average` gives the predictions for a table, and the rows' influence through the fit on their mean by given shares.
    """
    n_rows = max(len(population.table), units.weights.size)
    check_size(n_rows * (len(settings.levels) + 4), times.size, "The influence functions", "Pass fewer times=.")
    total = population.weights.sum()
    shares = population.weights / total

    averages, influences = [], []
    for values in track(settings.values, "level"):
        predictions, influence = average(with_values(population.table, values), shares)
        mean = dot(shares, predictions)
        if population.rows is not None:  # the covariates are a sample too
            influence[population.rows] += (predictions - mean) / total
        averages.append(mean)
        influences.append(units.totals(influence))
    return np.array(averages), np.einsum("ait,bit,i->tab", influences, influences, units.copies)
