"""What every model of hazards does with the risks that it predicts."""

from typing import Any

import numpy as np

from crmodels.exceptions import InputError, listing, user_facing
from crmodels.formula.labels import find
from crmodels.formula.sample import Sample, last_rows
from crmodels.formula.surv import select_causes
from crmodels.models.base.results import RegressionResults
from crmodels.numerics.arrays import Floats, Ints, dot, members
from crmodels.report.canvas import Canvas, choose_colors
from crmodels.report.common import cause_name, row_names
from crmodels.report.traces import draw_stack, stack_entries, thinned

MAX_AVERAGED = 5000  # subjects in a group whose predictions are averaged for a plot


@user_facing
class RiskResults(RegressionResults):
    """The choice of a cause, the guards on what can be predicted, and plots. Subclasses give `predict` and `_times`."""

    def plot_stacked(self, exog: Any, times: Any = None, *, ax: Any = None, colors: Any = None) -> Any:
        """Draw the predicted probability of each cause and of no event, stacked so that they fill 1.

        Parameters
        ----------
        exog : DataFrame or dict
            The subjects, as in `predict`. Each gets a panel, named by its row label.
        times : array_like, optional
            By default, as in `predict`.
        ax : Axes or list of Axes, optional
            Where to draw; by default, a new figure.
        colors : list or dict, optional
            One for each cause.

        Returns
        -------
        matplotlib.axes.Axes, or an array of them for several subjects
        """
        self._check_quantity("survival")
        steps, hazards = times is None and bool(self.estimates.baselines), self.model.hazards
        times = np.unique(np.append(0.0, thinned(np.sort(self._times(times, 1)))))
        causes = ["+".join(map(str, own)) if len(own := each.failcodes) > 1 else own[0] for each in hazards]
        index, colors = self.model.rows_to_predict(exog)[2], choose_colors(causes, colors)
        layers = np.array([self.predict(exog, times, failcode=each.failcodes) for each in hazards])
        canvas = Canvas.of(ax, len(index), "each row of exog")
        for row, ax in enumerate(canvas.axes):
            draw_stack(ax, times, layers[:, row], colors, steps)
            ax.set_xlim(0, times[-1] or 1)
        canvas.label("Time", "Predicted probability", row_names(index) if len(index) > 1 else ())
        canvas.legend(stack_entries(list(map(cause_name, causes)), colors))
        return canvas.result

    def _mean_incidence(self, observed: Sample, groups: Ints, times: Floats, causes: list[Any]) -> Floats:
        """The weighted mean of the predictions in each of the `groups` of the `observed` rows, by time."""
        sample = self.model.rows
        rows = sample.positions_of(observed, "The model")
        means, counted = [], last_rows(observed.subjects, observed.outcome)
        for own in members(groups):
            own = own[counted[own]] if counted[own].any() else own
            if own.size > MAX_AVERAGED:
                own = np.random.default_rng(0).choice(own, MAX_AVERAGED, replace=False)
            risks = self.predict(sample.table.take(rows[own]), times, failcode=causes).to_numpy()
            means.append(dot(observed.case_weights[own], risks) / observed.case_weights[own].sum())
        return np.array(means)

    @property
    def _competing(self) -> bool:
        return self.n_events < sum(self.model.counts.n_events)

    def _check_quantity(self, which: str) -> None:
        """Refuse what this kind of model cannot predict."""
        if which != "cumhaz" and self._competing:
            raise InputError(
                "With competing events one cause-specific hazard does not give a probability: 1 − exp(−Λ) overstates "
                "the risk. Predict from cause_specific(...) or parametric(...) with failcode=, "
                "or ask here for which='cumhaz'."
            )

    def _check_constant(self) -> None:
        if self.model.changing:
            raise InputError(
                f"A risk is not defined here: {listing(self.model.changing)} changes within subjects, and its future "
                "course, which the model does not describe, is part of the risk. Fit the values at a landmark time, or "
                "ask for which='cumhaz', the hazard along a constant path."
            )

    @property
    def _variance_factor(self) -> float:
        """n / (n − 1) if it was asked for; NaN if a coefficient is infinite, when the influence functions shrink."""
        estimates = self.estimates
        if estimates.infinite.any() or np.isnan(estimates.cov).any():
            return np.nan
        return estimates.n_units / (estimates.n_units - 1) if estimates.corrected else 1.0

    def _wanted(self, failcode: Any) -> list[bool]:
        """Which hazards `failcode` names."""
        hazards = [hazard.failcodes for hazard in self.model.hazards]
        if failcode is None and len(hazards) == 1:
            return [True]
        causes = select_causes(1 if failcode is None else failcode, self.model.counts.causes)
        wanted = [set(own) <= set(causes) for own in hazards]
        if sum(len(own) for own, chosen in zip(hazards, wanted, strict=True) if chosen) != len(causes):
            raise InputError(
                f"The model is of cause {listing(self.model.failcodes)}, so failcode cannot be {failcode!r}."
            )
        return wanted

    def _one_hazard(self, failcode: Any) -> int:
        if sum(wanted := self._wanted(failcode)) != 1:
            raise InputError("Only incidences can be pooled. Pass one cause as failcode.")
        return wanted.index(True)

    def _position(self, cause: Any) -> int:
        """Which of a joint model's hazards this is."""
        if (k := find(cause, self.model.failcodes)) is None:
            raise InputError(f"There is no cause {cause!r}. The causes are {listing(self.model.failcodes)}.")
        return k
