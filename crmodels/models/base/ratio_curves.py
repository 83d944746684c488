"""A variable's ratio against a reference value, as a function of that variable. See "Splines" in docs/methods.md."""

import itertools
import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crmodels.aliases import Axes, Colors, Label
from crmodels.exceptions import InputError, listing
from crmodels.formula.contrast import Dependence, columns_of
from crmodels.formula.frame import plain
from crmodels.formula.labels import encode
from crmodels.formula.outline import level_name
from crmodels.models.base.description import Report
from crmodels.models.base.specification import Equation
from crmodels.numerics.arrays import Floats, check_size, total_by
from crmodels.report.arguments import check_count, confidence_level, read_times
from crmodels.report.ratio_plot import RatioPlot
from crmodels.report.traces import Trace
from crmodels.report.wording import cause_name

N_VALUES = 100  # of a curve, by default
RANGE = [0.01, 0.99]  # the quantiles between which they lie
FEW_VALUES = 10  # a variable with no more is shown at each
MAX_CURVES = 12  # in a plot
CLOCKS = ["t", "time"]  # the keys of `at` that mean analysis time, unless they are covariates
OWN_COLUMNS = {"value", "reference", "ratio", "difference", "lower", "upper", "se"}


@dataclass(frozen=True)
class Observed:
    """A column's distinct `values` in the fitted rows, in order, and the `counts` of each.

    It is `discrete` if it is not to be read between them.
    """

    values: pd.Series
    counts: Floats
    discrete: bool

    def quantiles(self, probabilities: list[float]) -> list[Any]:
        """For each probability, the least value that has so large a share at or below it."""
        cumulative = np.cumsum(self.counts)
        return self.values.iloc[cumulative.searchsorted(cumulative[-1] * np.array(probabilities))].tolist()

    @property
    def typical(self) -> Any:
        """The median; or if it is discrete, the first."""
        return self.quantiles([0 if self.discrete else 0.5])[0]

    def grid(self, reference: Any) -> pd.Series:
        """Where to read a curve. The `reference` is among them if it is in range, since the band narrows to it."""
        if self.discrete:
            return self.values
        low, high = self.quantiles(RANGE if np.ptp(self.quantiles(RANGE)) else [0, 1])
        return pd.Series(np.union1d(np.linspace(low, high, N_VALUES), [reference] if low < reference < high else []))


class RatioCurves:
    """The curves that the arguments of `RegressionResults.ratio_curve` ask of one `equation` of a fit.

    `fitted_times` are the only times at which the model is known, if it has such.
    """

    def __init__(
        self,
        report: Report,
        equation: Equation,
        name: str,
        values: object,
        reference: object,
        at: Mapping[str, object] | None,
        fitted_times: Floats | None,
    ) -> None:
        self.report = report
        self.equation = equation
        self.name = name
        self.fitted_times = fitted_times
        self.dependence = Dependence.of(equation.design, name)
        if report.spec.sample is None and (values is None or reference is None):
            raise InputError("Give values= and reference=. The defaults need the rows that remove_data() removed.")
        self.reference = self._read_reference(self._own.typical if reference is None else reference)
        self.values = self._own.grid(self.reference) if values is None else self._read_values(name, values, "values")
        self.at, self.clock = self._read_at({} if at is None else at)

    def frame(self, alpha: float) -> pd.DataFrame:
        """A row for each value of each curve."""
        settings = self._settings()
        rows = settings.loc[settings.index.repeat(len(self.values))].reset_index(drop=True)
        values = pd.concat([self.values] * len(settings), ignore_index=True)
        shown, se = self._estimate(rows, values, alpha)
        if self._is_ratio:
            with np.errstate(over="ignore"):
                shown = np.exp(shown)
        table = rows.rename(columns=lambda key: f"at_{key}" if key in OWN_COLUMNS else key)
        table = table.assign(value=values, **dict(zip(self._shown_columns, shown, strict=True)))
        return table.assign(se=se, reference=self.reference)

    def plot(self, alpha: float, rug: bool, ax: Axes | None, colors: Colors | None) -> Axes:
        """Draw the curves."""
        if not _are_numbers(self.values):
            raise InputError(f"{self.name} has levels, so it has no curve to draw. Use ratio_curve, or plot.")
        if self._n_curves > MAX_CURVES:
            raise InputError(f"at asks for {self._n_curves:,} curves, and a plot holds {MAX_CURVES}. Use ratio_curve.")
        combinations = list(itertools.product(*self.at.values()))
        if self.values.isna().all():
            raise InputError("values are all missing, so there is nothing to draw.")
        x = self.values.to_numpy(float)
        order = np.argsort(x)[: np.isfinite(x).sum()]
        curves = self.frame(alpha)[self._shown_columns].to_numpy().reshape(self._n_curves, x.size, 3)
        traces = [Trace(x[order], curve[order, 0], list(curve[order, 1:].T)) for curve in curves]
        has_rows = self.report.spec.sample is not None
        quantity = self.report.description.ratio_name or "Difference"
        plot = RatioPlot(
            traces=traces,
            keys=[each[0] if len(each) == 1 else each for each in combinations],
            labels=[self._label(each) for each in combinations],
            reference=float(self.reference),
            rug=self._own.values.to_numpy(float) if rug and has_rows else np.empty(0),
            counts=self._own.counts if rug and has_rows else np.empty(0),
            is_ratio=self._is_ratio,
            discrete=has_rows and self._own.discrete and bool(self.values.isin(self._own.values).all()),
        )
        return plot.draw(self.name, f"{quantity} ({confidence_level(alpha)} CI)", self._title, ax, colors)

    @property
    def _is_ratio(self) -> bool:
        return bool(self.report.description.ratio)

    @property
    def _shown_columns(self) -> list[str]:
        return ["ratio" if self._is_ratio else "difference", "lower", "upper"]

    @property
    def _title(self) -> str:
        return cause_name(self.equation.failcodes[0]) if self.report.spec.joint else ""

    @property
    def _n_curves(self) -> int:
        return math.prod(map(len, self.at.values()))

    def _label(self, combination: tuple[Label, ...]) -> str:
        return ", ".join(f"{key} = {level_name(value)}" for key, value in zip(self.at, combination, strict=True))

    def _settings(self) -> pd.DataFrame:
        """A row for each curve, with every combination of `at`."""
        width = 8 + 4 * len(self.dependence.positions)
        check_size(self._n_curves * len(self.values), width, "The curves", "Pass fewer values, or fewer in at.")
        settings = pd.DataFrame(index=[0])
        for key, values in self.at.items():
            settings = settings.merge(values.rename(key), how="cross")
        return settings

    def _estimate(self, rows: pd.DataFrame, values: pd.Series, alpha: float) -> tuple[Floats, Floats]:
        """The differences of the linear predictor with their limits, as 3 by rows; and their standard errors."""
        times = rows[self.clock].to_numpy() if self.clock in self.at else np.zeros(len(rows))
        compared, references = rows[self.dependence.partners].copy(), rows[self.dependence.partners].copy()
        compared[self.name], references[self.name] = values, self.reference
        matrix, offset = self.dependence.contrast(compared, references, times)

        inference, columns = self.report.inference, self.equation.columns[self.dependence.positions]
        estimate, se = inference.estimates(columns, matrix)
        with_limits = np.array([estimate, *inference.limits(alpha, columns, matrix)]) + offset
        with_limits[:, matrix[:, self.report.estimates.infinite[columns]].any(axis=1)] = np.nan
        return with_limits, np.where(np.isnan(with_limits[0]), np.nan, se)

    @cached_property
    def _own(self) -> Observed:
        return self._observed(self.name)

    def _observed(self, name: str) -> Observed:
        sample = self.report.spec.rows
        column = sample.table.columns[name]
        codes, labels = encode(column)
        counts = total_by(codes[codes >= 0], sample.copies[codes >= 0], len(labels))
        is_factor = not _are_numbers(column) or self.dependence.is_factor(name, len(labels))
        return Observed(pd.Series(labels), counts, is_factor or len(labels) <= FEW_VALUES)

    def _read_reference(self, given: object) -> Any:
        values = self._read_values(self.name, given, "reference")
        if len(values) > 1 or values.hasnans:
            raise InputError(f"reference must be one value of {self.name}, not {given!r}.")
        return values.tolist()[0]

    def _read_values(self, name: str, given: Any, argument: str) -> pd.Series:
        """Values for the column `name`."""
        check_count(given, argument)
        if np.ndim(given) > 1 or isinstance(given, Mapping | set) or not np.size(given):
            raise InputError(f"{argument} must be a value of {name}, or a list of them.")
        values = plain(pd.Series(given if np.ndim(given) else [given]))
        sample = self.report.spec.sample
        if sample and _are_numbers(sample.table.columns[name]) and values.dtype.kind not in "bif":
            raise InputError(f"{argument} must be in numbers, as {name} is, not {listing(values.tolist(), 3)}.")
        return values

    def _read_at(self, at: Mapping[str, object]) -> tuple[dict[str, pd.Series], str]:
        """The values to fix, and the key of those that are times."""
        if not isinstance(at, Mapping):
            raise InputError(f"at must be a dict, such as {{'sex': 'F', 't': [1, 5]}}, not {at!r}.")
        others = [name for name in columns_of(self.equation.design.predictors) if name != self.name]
        clocks = [key for key in CLOCKS if key not in others] or ["analysis time"]
        clock = next((key for key in clocks if key in at), clocks[0])
        if self.name in at and self.name != clock:
            raise InputError(f"at cannot fix {self.name} itself. Pass values= and reference=.")
        if unknown := [key for key in at if key not in (*others, clock)]:
            raise InputError(f"at has no use for {listing(unknown)}. It takes {listing([*others, clock])}.")

        fixed = {}
        for key, given in at.items():
            argument = f"at[{key!r}]"
            fixed[key] = self._read_times(given, argument) if key == clock else self._read_values(key, given, argument)
            if fixed[key].hasnans or fixed[key].empty:
                raise InputError(f"{argument} lacks a value.")
        needed = self.dependence.partners + [clock] * bool(self.dependence.design.times)
        if missing := [key for key in needed if key not in at]:
            depends_on = " and ".join("time" if key == clock else key for key in missing)
            advice: dict[str, object] = {key: values.tolist() for key, values in fixed.items()}
            advice |= {key: self._example_time() if key == clock else self._example(key) for key in missing}
            typed = ", ".join(f"{key!r}: {'...' if value is None else repr(value)}" for key, value in advice.items())
            raise InputError(f"The effect of {self.name} depends on {depends_on}. Fix that, as in at={{{typed}}}.")
        return fixed, clock

    def _read_times(self, given: Any, argument: str) -> pd.Series:
        times, fitted = read_times(given, argument), self.fitted_times
        if fitted is None:
            return pd.Series(times)
        matches = np.isclose(times[:, None], fitted, rtol=1e-11, atol=0)
        if not matches.any(axis=1).all():
            raise InputError(f"The model is known only at the times of its fit: {listing(fitted.tolist())}.")
        return pd.Series(fitted[matches.argmax(axis=1)])

    def _example(self, name: str) -> object:
        """What to suggest for a column in `at`, if the rows are there to tell."""
        if self.report.spec.sample is None:
            return None
        observed = self._observed(name)
        return observed.values.tolist() if len(observed.values) <= FEW_VALUES else observed.typical

    def _example_time(self) -> object:
        sample = self.report.spec.sample
        if self.fitted_times is not None:
            return self.fitted_times.tolist()
        if sample is None:
            return None
        return float(f"{np.median(sample.outcome.event_times(self.equation.failcodes)):.2g}")


def _are_numbers(values: pd.Series) -> bool:
    return values.dtype.kind in "if"
