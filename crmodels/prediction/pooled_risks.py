"""Predictions and standardised risks that are pooled over imputations, with limits from Student's t."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import chain
from typing import Self

import numpy as np

from crmodels.exceptions import InputError, listing, user_facing
from crmodels.numerics.arrays import Floats
from crmodels.numerics.rubin import Combined, Variances, combine_each, t_quantile
from crmodels.prediction.results import PredictionResults, limits
from crmodels.prediction.standardize import StandardizedResults, variance_of_pair
from crmodels.report.arguments import critical_value
from crmodels.report.long_tables import contrast_columns, contrast_slopes


@user_facing
@dataclass(frozen=True, eq=False, repr=False)
class PooledPrediction(PredictionResults):
    """The means of the imputations' predictions, with Rubin's standard errors.

    Attributes
    ----------
    df, fmi : (rows, times) ndarray
        The degrees of freedom, and the fraction of missing information. They are in `summary_frame` too.
    """

    df: Floats = field(kw_only=True)
    fmi: Floats = field(kw_only=True)

    @classmethod
    def of(cls, predictions: Iterable[PredictionResults], df_complete: float) -> Self:
        """From each imputation's prediction for the same rows and times."""
        others = iter(predictions)
        first = next(others)
        pairs = ((each.estimate, each.se**2) for each in chain([first], others))
        estimate, variances = combine_each(pairs, df_complete)
        context = replace(first.context, model=f"{first.context.model}, pooled over {variances.m} imputations")
        se, df, fmi = variances.se, variances.df, variances.fmi
        return cls(first.rows, first.times, first.which, estimate, se, None, context, df=df, fmi=fmi)

    def _columns(self, alpha: float, conf_type: str | None) -> dict[str, Floats]:
        columns = _with_limits(self.which, self.estimate, self.se, self.df, alpha, conf_type)
        return columns | {"df": self.df, "fmi": self.fmi}

    def _first(self, n_rows: int) -> Self:
        return replace(super()._first(n_rows), df=self.df[:n_rows], fmi=self.fmi[:n_rows])


@user_facing
@dataclass(frozen=True, eq=False, repr=False)
class PooledStandardized(StandardizedResults):
    """The means of the imputations' standardised risks. Its tables also have the columns `df` and `fmi`.

    Attributes
    ----------
    within, between : (times, levels, levels) ndarray
        The covariances within and between the imputations, of which `cov` is made.
    n_imputations : int
        Their number.
    df_complete : float
        The degrees of freedom if nothing were missing.
    """

    within: Floats
    between: Floats
    n_imputations: int
    df_complete: float

    @classmethod
    def of(cls, averages: Sequence[StandardizedResults], df_complete: float) -> Self:
        """From each imputation's averages."""
        first = averages[0]
        if any(each.levels != first.levels for each in averages):
            raise InputError(
                f"The values of {first.variable} differ between the imputations. Say which to compare, as in "
                f"levels=[{listing(first.levels[:2])}]."
            )
        pooled = Combined.of((each.estimate.T for each in averages), (each.cov for each in averages))
        shared = first.variable, first.levels, first.times, first.which
        return cls(*shared, pooled.mean.T, pooled.cov, pooled.within, pooled.between, pooled.m, df_complete)

    def _level_columns(self, k: int, alpha: float, conf_type: str | None) -> dict[str, Floats]:
        variances = Variances(self.within[:, k, k], self.between[:, k, k], self.n_imputations, self.df_complete)
        columns = _with_limits(self.which, self.estimate[k], variances.se, variances.df, alpha, conf_type)
        return columns | {"df": variances.df, "fmi": variances.fmi}

    def _contrast_columns(self, pair: list[int], kind: str, alpha: float) -> dict[str, Floats]:
        critical_value(alpha)  # refuses a bad alpha
        one, other = self.estimate[pair]
        slopes = contrast_slopes(one, other, kind)
        with np.errstate(invalid="ignore"):  # a ratio to a risk of zero
            within, between = (variance_of_pair(cov, pair, slopes) for cov in (self.within, self.between))
            variances = Variances(within, between, self.n_imputations, self.df_complete)
            df, fmi = variances.df, variances.fmi
        columns = contrast_columns(one, other, lambda _: variances.se, kind, t_quantile(alpha, df), df)
        return columns | {"df": df, "fmi": fmi}


def _with_limits(
    which: str, estimate: Floats, se: Floats, df: Floats, alpha: float, conf_type: str | None
) -> dict[str, Floats]:
    critical_value(alpha)  # refuses a bad alpha
    margin = t_quantile(alpha, df) * se
    lower, upper = limits(which, estimate, margin, 1.0, conf_type)
    return {"estimate": estimate, "se": se, "lower": lower, "upper": upper}
