"""The plots of a fitted hazard model."""

from typing import Any

import numpy as np

from crmodels.exceptions import InputError, check_choice, user_facing
from crmodels.models.hazard.results import HazardResults
from crmodels.numerics.smoothing import smooth
from crmodels.report.canvas import GREY, PALETTE, Canvas, choose_colors
from crmodels.report.common import chosen_coefficients, critical_value
from crmodels.report.forest import ratio_scale
from crmodels.report.traces import MAX_POINTS, Trace, thinned


@user_facing
class PlottedResults(HazardResults):
    """Plots of effects over time and of predictions."""

    def plot_effect(
        self,
        name: str,
        times: Any = None,
        alpha: float = 0.05,
        *,
        failcode: Any = None,
        ratios: bool = True,
        ax: Any = None,
        colors: Any = None,
    ) -> Any:
        """Draw `effect_over_time` with its pointwise band.

        Parameters
        ----------
        name, alpha, failcode
            As in `effect_over_time`.
        times : array_like, optional
            By default, from the first event to the last.
        ratios : bool
            Show the hazard ratio on a logarithmic axis, or else the coefficient.
        ax : Axes, optional
            Where to draw; by default, a new figure.
        colors : list or dict, optional
            One for each of the term's coefficients.

        Returns
        -------
        matplotlib.axes.Axes
        """
        table, columns = self.effect_over_time(name, times, alpha, failcode=failcode), ["estimate", "lower", "upper"]
        terms = list(dict.fromkeys(table.term))
        canvas, colors = Canvas.of(ax), choose_colors(terms, colors)
        ax = canvas.axes[0]
        ax.axhline(1 * ratios, color=GREY, linewidth=0.8, linestyle="--")
        for term, color in zip(terms, colors, strict=True):
            own = table[table.term == term].sort_values("time")
            own = own.iloc[own.time.searchsorted(thinned(own.time.to_numpy()))]
            estimate, *limits = own[["ratio", "ratio_lower", "ratio_upper"] if ratios else columns].to_numpy().T
            Trace(own.time.to_numpy(), estimate, limits).draw(ax, term, False, color=color)
        if ratios:
            ratio_scale(ax, "y")
        ax.set_xlim(left=0)
        canvas.label("Time", self._ratio_name if ratios else "Coefficient", [terms[0] if len(terms) == 1 else name])
        canvas.legend([({"color": c}, term) for term, c in zip(terms, colors, strict=True) if len(terms) > 1])
        return ax

    def plot_schoenfeld(
        self, name: str | None = None, alpha: float = 0.05, *, df: int = 4, xscale: str = "linear", ax: Any = None
    ) -> Any:
        """Draw the scaled Schoenfeld residuals with a smoother, which is flat if the hazards are proportional.

        The smoother is a natural cubic spline, with a robust pointwise band. The dashed line is the fitted coefficient.
        Of very many residuals 2,000 are shown, but the smoother uses all.

        Parameters
        ----------
        name : str, optional
            A coefficient or a term. By default, every coefficient gets a panel.
        alpha : float
            One minus the confidence level.
        df : int
            The smoother's degrees of freedom.
        xscale : {"linear", "log"}
            The scale of time, for the smoother too.
        ax : Axes or list of Axes, optional
            Where to draw; by default, a new figure.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them for several coefficients
        """
        check_choice("xscale", xscale, ["linear", "log"])
        names, terms, z = self.model.exog_names, self.model.terms, critical_value(alpha)
        if not self.converged or not names:
            raise InputError("The plot needs a model that has coefficients and has converged.")
        if not isinstance(df, int) or df < 2:
            raise InputError(f"df must be a whole number, at least 2, not {df!r}.")
        chosen = chosen_coefficients(name, names, terms)
        sample, rows, residuals = self.model.rows, self._event_rows(), self.scaled_schoenfeld_residuals.to_numpy()
        times, units, log = sample.outcome.time[rows], sample.units(), xscale == "log"
        if log and times[0] == 0:
            raise InputError("There is an event at time 0, so xscale cannot be 'log'.")
        canvas = Canvas.of(ax, len(chosen), "each coefficient; name= chooses one", share=False)
        for ax, a in zip(canvas.axes, chosen, strict=True):
            own = np.flatnonzero(~np.isnan(residuals[:, a]))  # the events of the causes that have the coefficient
            t, y, who = times[own], residuals[own, a], rows[own]
            at = (np.geomspace if log else np.linspace)(t[0], t[-1], 200)
            x, wanted = (np.log(t), np.log(at)) if log else (t, at)
            unit = who if units.index is None else units.index[who]
            curve, se = smooth(x, y, units.weights[who], unit, units.copies, df, wanted)
            shown = np.linspace(0, t.size - 1, min(t.size, MAX_POINTS)).astype(np.intp)
            ax.plot(t[shown], y[shown], ".", color="0.4", markersize=4.5, alpha=0.5, markeredgewidth=0)
            ax.axhline(self.params[a], color=PALETTE[1], linewidth=1, linestyle="--")
            Trace(at, curve, [curve - z * se, curve + z * se]).draw(ax, names[a], False, color=PALETTE[0])
            ax.set_xscale(xscale)
            ax.xaxis.set_major_formatter("{x:g}")
        canvas.label("Time", "Scaled Schoenfeld residual", [names[a] for a in chosen])
        return canvas.result
