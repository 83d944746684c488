"""The effect of a treatment: its risks and contrasts, and the checks of its weights."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from crmodels.aliases import Axes, Colors, Label, Panels
from crmodels.exceptions import InputError, listing, user_facing
from crmodels.formula.labels import find
from crmodels.models.effects import effect_plots
from crmodels.models.effects.balance import Weighting
from crmodels.models.effects.effect_summary import Analysis, summarise
from crmodels.numerics.arrays import Floats
from crmodels.prediction.results import joint_value, limits
from crmodels.prediction.standardize import StandardizedResults, variance_of_pair
from crmodels.report.long_tables import contrast_columns, contrast_slopes
from crmodels.report.stored import StoredResults
from crmodels.report.summary import Summary


@user_facing
@dataclass(frozen=True, eq=False, repr=False)
class TreatmentEffect(StoredResults, StandardizedResults):
    """The risks under each arm of a treatment, from `treatment_effect`.

    With ``bands=True``, `summary_frame` and `contrast` also have the columns `band_lower` and `band_upper`, which cover
    all the times together.

    Attributes
    ----------
    variable : str
        The treatment.
    levels : list
        Its arms.
    times : ndarray
        As they were asked for.
    estimate : (levels, times) ndarray
        The risks, or the times lost.
    cov : (times, levels, levels) ndarray
        Their covariance between arms.
    """

    joint: Floats | None  # the covariance between times too, as (levels, times, levels, times)
    weighting: Weighting
    analysis: Analysis
    _has_steps = False  # its times are only some of the event times
    _unlisted = ("joint", "weighting", "analysis")

    def summary(self, alpha: float = 0.05, *, reference: Label = None) -> Summary:
        """The risks and their contrasts at up to five times, with what they mean and what they assume.

        Parameters
        ----------
        alpha, reference
            As in `contrast`.

        Returns
        -------
        Summary
        """
        return summarise(self, alpha, reference)

    @property
    def propensity(self) -> pd.DataFrame:
        """Each row's chance of each arm."""
        columns = pd.Index(self.levels, name=self.variable)
        return pd.DataFrame(self.weighting.scores, self.weighting.rows, columns, copy=True)

    @property
    def weights(self) -> pd.Series:
        """Each row's propensity weight, times any sampling weight. It is zero for a row that was trimmed."""
        return pd.Series(self.weighting.weights, self.weighting.rows, name="weight", copy=True)

    @property
    def arms(self) -> pd.DataFrame:
        """Each arm's `n_subjects`, `n_events`, `n_trimmed`, `effective_size`, and `largest_weight` over the mean."""
        columns = ["n_subjects", "n_events", "n_trimmed", "effective_size", "largest_weight"]
        table = pd.DataFrame(self.weighting.sizes, pd.Index(self.levels, name=self.variable), columns, copy=True)
        return table.astype(dict.fromkeys(columns[:3], int))

    def balance(self, *, reference: Label = None) -> pd.DataFrame:
        """Compare the confounders between the arms, before and after weighting.

        Parameters
        ----------
        reference : label, optional
            The arm to compare the others with; by default, the first.

        Returns
        -------
        DataFrame
            The columns `level`, `reference` and `variable`; the `mean`, the `reference_mean` and their standardised
            difference `smd`; those three again as `weighted_mean` and so on; and the `weighted_variance_ratio`.
        """
        base = 0 if reference is None else find(reference, self.levels)
        if base is None:
            raise InputError(f"There is no arm {reference!r}. The arms are {listing(self.levels)}.")
        return self.weighting.table(self.levels, base)

    def plot_contrast(
        self,
        kind: str = "difference",
        alpha: float = 0.05,
        *,
        reference: Label = None,
        ax: Axes | None = None,
        colors: Colors | None = None,
    ) -> Axes:
        """Draw `contrast` over time, with its pointwise band; any simultaneous band is dotted.

        Parameters
        ----------
        kind, alpha, reference
            As in `contrast`.
        ax : Axes, optional
            Where to draw; by default, a new figure.
        colors : list or dict, optional
            One for each arm but the reference.

        Returns
        -------
        matplotlib.axes.Axes
        """
        table = self.contrast(kind, alpha, reference=reference)
        name = f"{kind.title()} of times lost" if self.which == "time_lost" else f"Risk {kind}"
        return effect_plots.plot_contrast(table, name, kind == "ratio", ax, colors)

    def plot_balance(self, *, reference: Label = None, ax: Axes | None = None, colors: Colors | None = None) -> Axes:
        """Draw the standardised differences of `balance`: each confounder's largest, for the 40 least balanced.

        Parameters
        ----------
        reference : label, optional
            As in `balance`.
        ax : Axes, optional
            Where to draw; by default, a new figure.
        colors : list, optional
            For before and after weighting.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return effect_plots.plot_balance(self.balance(reference=reference), ax, colors)

    def plot_overlap(self, *, ax: Panels = None, colors: Colors | None = None) -> Panels:
        """Draw the distribution of the propensity scores in each arm. Dashed lines show where they were trimmed.

        Parameters
        ----------
        ax : Axes or list of Axes, optional
            Where to draw; by default, a new figure. More than two arms have a panel each.
        colors : list or dict, optional
            One for each arm.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them
        """
        analysis = self.analysis
        return effect_plots.plot_overlap(self.weighting, self.variable, self.levels, analysis.trim, ax, colors)

    def _level_columns(self, k: int, alpha: float, conf_type: str | None) -> dict[str, Floats]:
        columns = super()._level_columns(k, alpha, conf_type)
        if self.joint is not None:
            z = _band_value(self.joint[k, :, k], alpha)
            columns["band_lower"], columns["band_upper"] = limits(
                self.which, self.estimate[k], columns["se"], z, conf_type
            )
        return columns

    def _contrast_columns(self, pair: list[int], kind: str, alpha: float) -> dict[str, Floats]:
        columns = super()._contrast_columns(pair, kind, alpha)
        if self.joint is not None:
            one, other = self.estimate[pair]
            slopes = np.where(np.isfinite(columns["se"]), contrast_slopes(one, other, kind), 0.0)
            z = _band_value(np.einsum("as,asbt,bt->st", slopes, self.joint[pair][:, :, pair], slopes), alpha)
            band = contrast_columns(one, other, lambda own: np.sqrt(variance_of_pair(self.cov, pair, own)), kind, z)
            columns |= {"band_lower": band["lower"], "band_upper": band["upper"]}
        return columns


def _band_value(cov: Floats, alpha: float) -> float:
    """What takes the place of 1.96, for estimates of this covariance."""
    se = np.sqrt(np.maximum(np.diag(cov), 0.0))
    scale = np.where(se > 0, se, np.inf)
    return joint_value(cov / scale / scale[:, None], alpha)
