"""From a cohort and an account of its censoring to what is known of it at a horizon."""

from dataclasses import replace

import numpy as np

from crmodels.aliases import Label
from crmodels.curves.cohort import Cohort
from crmodels.evaluation.cox_weights import CoxModelWeights
from crmodels.evaluation.kaplan_meier_weights import KaplanMeierWeights
from crmodels.evaluation.scoring import Horizon
from crmodels.exceptions import InputError, SmallSampleWarning, counted, warn
from crmodels.followup.endings import last_places
from crmodels.formula.cautions import all_closings, closed_rows, warn_of_open_end
from crmodels.formula.design import Design
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.syntax import read_formula
from crmodels.models.finegray.censoring_fit import EXTREME_SHARE, EXTREME_WEIGHT, fit_censoring, read_cenmodel
from crmodels.numerics.arrays import Bools, Floats, dot, members, take, total_by


def read_cohort(
    formula: str, cenmodel: str | None, source: Source, rows: RowOptions, failcode: Label
) -> tuple[Cohort, Design | None]:
    """The rows to be scored, and the design of any Cox model for their censoring. The formula may lack a right side."""
    if isinstance(formula, str) and "~" not in formula:
        formula = f"{formula} ~ 1"
    outcome = read_formula(formula, source)
    censoring = read_cenmodel(cenmodel, outcome, source)
    if censoring is not None and (groups := [*outcome.factors.values(), *outcome.strata]):
        raise InputError(
            "Groups on the formula's right side and cenmodel are different accounts of censoring: give one. Take the "
            f"groups out of the formula, and add strata({', '.join(group.typed for group in groups)}) to cenmodel."
        )
    cohort = Cohort.from_formulas([outcome, censoring] if censoring else [outcome], source, rows, failcode)
    if cohort.strata.variables:
        raise InputError("evaluate takes no strata(). For a curve of censoring in each group write ~ group.")
    if cohort.sample.follow_up().entry.max() >= 0:
        raise InputError("evaluate takes one row for each subject, followed from time 0.")
    return cohort, None if censoring is None else Design.learn(censoring, cohort.sample.table, np.empty(0))


class Censoring:
    """A cohort's `rows` by exit, and their weights for censoring: from a Cox `model`, or else by Kaplan-Meier.

    The strata of censoring are the model's, or else the cohort's groups. Each place on the grid is cut in two, and
    those who are censored at their stratum's end have its second half. They are known to be free of events at that
    time, so a horizon at which follow-up was cut can be scored. Rows of weight zero, as in a bootstrap, change nothing.
    """

    def __init__(self, cohort: Cohort, model: Design | None = None) -> None:
        self.cohort = cohort
        self.model = model
        rows = cohort.follow_up
        codes = cohort.group_codes if model is None else model.strata.codes(cohort.sample.table)
        strata = take(codes, rows.rows)
        self._last_places = last_places(rows, strata)
        is_cut = (rows.status == 0) & (rows.exit == take(self._last_places, strata))
        self._is_closed = total_by(strata, rows.weights * is_cut) > 0

        exit = 2 * rows.exit + is_cut
        order = np.argsort(exit, kind="stable")
        self.rows = replace(rows, exit=exit).take(order)
        self._strata = take(strata, order)

        # When all who are left are censored at once, that says nothing of the covariates, so a model leaves it out.
        lost = ((rows.status == 0) & ~is_cut & (rows.weights > 0)).take(order)
        self._closings = [] if model is None else all_closings(cohort.sample, [model], codes)
        if self._closings:
            lost &= ~closed_rows(cohort.sample, self._closings)[self.rows.rows]
        self._weights: CoxModelWeights | KaplanMeierWeights
        if model is not None and model.has_linear_predictor and lost.any():
            self._weights = self._fit(model, lost)
        else:
            self._weights = KaplanMeierWeights(self.rows, self._strata)

    def _fit(self, model: Design, lost: Bools) -> CoxModelWeights:
        """The weights from a model of who is `lost`. Ties follow Efron's rule, which has failures leave first."""
        sample, order = self.cohort.sample, self.rows.rows
        outcome = replace(sample.outcome, entry=None).take(order)
        covariates = model.covariates(sample.table, np.empty(0)).take(order)
        fit = fit_censoring(outcome, lost, covariates, model.names, self.rows.weights, take(sample.copies, order))
        return CoxModelWeights(self.rows, fit, covariates)

    @property
    def description(self) -> str:
        """Where the weights come from, in words."""
        if self.model is not None and self.model.has_linear_predictor:
            return f"Cox model of {self.model.formula.partition('~')[2].strip()}"
        n_groups = self._last_places.size
        return "Kaplan-Meier" if n_groups == 1 else f"Kaplan-Meier, {n_groups:,} groups"

    def horizon(self, time: float) -> Horizon:
        """What is known at this time."""
        return Horizon.at(self.rows, self._weights, self.cohort.targets[0].statuses, self._place(time))

    def check_followed(self, times: Floats) -> None:
        """Refuse a horizon after censoring has ended a stratum's follow-up, and warn of a model's doubtful weights."""
        outcome = self.cohort.sample.outcome
        for stratum in np.flatnonzero(self._is_closed).tolist():
            last_place = self._last_places[stratum]
            too_late = outcome.ahead(times) > last_place
            if too_late.any():
                raise InputError(
                    f"The censoring curve{self._where(stratum)} reaches zero at time {outcome.grid[last_place]:g}, "
                    f"so no one is followed to time {times[too_late][0]:g}. Choose times up to the end of follow-up."
                )
        if self.model is not None and self.model.strata.variables:
            self._warn_of_open_ends(times)
        if self.model is not None and isinstance(self._weights, CoxModelWeights):
            self._weights.fit.warn_if_infinite()
            self._warn_of_early_closing(times.max())
            self._warn_of_extreme_weights(self._weights, times)

    def _warn_of_open_ends(self, times: Floats) -> None:
        """`Cohort.warn_of_open_ends` for the model's strata, which the cohort does not know."""
        rows = replace(self.rows, exit=self.rows.exit // 2)
        for stratum, positions in enumerate(members(self._strata)):
            counting = positions[rows.weights[positions] > 0]
            if counting.size:
                warn_of_open_end(rows.take(counting), self.cohort.sample.outcome, times.max(), self._where(stratum))

    def _warn_of_early_closing(self, time: float) -> None:
        """Proportional hazards cannot say that no one of some level is followed to this time."""
        place = self._place(time) // 2
        if closing := next((each for each in self._closings if each.place < place), None):
            warn(
                f"{closing.description} No weights can make up for that, so later scores are biased. "
                "Choose earlier times, or leave those rows out with subset=."
            )

    def _warn_of_extreme_weights(self, weights: CoxModelWeights, times: Floats) -> None:
        """Warn if a row has an extreme weight, or if many would have had one: the few who did may well be missing."""
        copies = take(self.cohort.sample.copies, self.rows.rows)
        n_subjects = copies.sum()
        limit = max(EXTREME_WEIGHT, EXTREME_SHARE * n_subjects)
        for time in np.sort(times):
            ipcw = self.horizon(time).ipcw
            n_unlikely = dot(copies, weights.followed(self._place(time)) < 1 / limit)
            if ipcw.max() > limit or n_unlikely > np.sqrt(n_subjects):
                warn(
                    f"The weights for censoring are extreme at time {time:g}: by cenmodel, the chance of being "
                    f"followed so long is below 1 in {limit:,.0f} for {counted(n_unlikely, 'row')}, and the largest "
                    f"weight is {ipcw.max():,.0f}. Expect bias, and intervals that are too narrow. Choose earlier "
                    "times, simplify cenmodel, or use subset= to score those who could be followed.",
                    SmallSampleWarning,
                )
                return

    def _place(self, time: float) -> int:
        """The first half of the last place at or before this time."""
        return 2 * self.cohort.sample.outcome.reached(np.array([time]))[0]

    def _where(self, stratum: int) -> str:
        if self.model is None or not self.model.strata.variables:
            return self.cohort.where(stratum)
        return f" in stratum {self.model.strata.labels[stratum]!r}"
