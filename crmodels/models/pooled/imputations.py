"""The fits that are pooled, and the degrees of freedom that they would have in complete data."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, Self, TypeVar

import numpy as np

from crmodels.exceptions import Caution, holding, warn_of_repeats
from crmodels.models.base.results import RegressionResults
from crmodels.numerics.arrays import Floats, Ints
from crmodels.progress import track

Answer = TypeVar("Answer")


def has_firth(fit: RegressionResults) -> bool:
    """Whether it was fitted with Firth's correction."""
    return fit.estimates.firth is not None


@dataclass(frozen=True)
class Imputations:
    """Fits that agree in all but their data.

    Attributes
    ----------
    fits : list
        One for each imputation.
    df_complete : float or None
        The user's degrees of freedom for complete data.
    inherited_df : ndarray or None
        Those of each coefficient in the joint model, if these are one cause's part of it.
    """

    fits: list[RegressionResults]
    df_complete: float | None
    inherited_df: Floats | None = None

    def answers(self, ask: Callable[[Any], Answer]) -> Iterator[Answer]:
        """What each fit says, one at a time. Each kind of warning is given once, at the end."""
        held: list[list[Caution]] = []
        for fit in track(self.fits, "imputation"):
            with holding() as cautions:
                answer = ask(fit)
            held.append(cautions)
            yield answer
        warn_of_repeats(held, lambda numbers: f"In {len(numbers)} of the {len(held)} imputations")

    def part(self, k: int) -> Self:
        """The k-th cause's own fits."""
        parts = [fit._by_cause()[k] for fit in self.fits]
        return type(self)(parts, self.df_complete, self.df_by_coefficient()[self._columns()[k]])

    def df_by_coefficient(self) -> Floats:
        """Each coefficient's degrees of freedom in complete data, from the causes that it belongs to."""
        if self.inherited_df is not None:
            return self.inherited_df
        everyone = np.arange(self.fits[0].df_model)
        belongs = np.column_stack([np.isin(everyone, columns) for columns in self._columns()])
        owners = [tuple(row) for row in belongs.tolist()]
        df = {wanted: self.df_of(wanted) for wanted in set(owners)}
        return np.array([df[wanted] for wanted in owners], dtype=float)

    def df_of(self, wanted: Sequence[bool], n_coefficients: int | None = None) -> float:
        """The degrees of freedom in complete data of the `wanted` equations; by default, with all their terms."""
        if self.df_complete is not None:
            return self.df_complete
        if n_coefficients is None:
            n_coefficients = len(set().union(*itertools.compress(self._columns(), wanted)))
        equations = itertools.compress(self.fits[0].model.spec.equations, wanted)
        causes = [cause for equation in equations for cause in equation.failcodes]
        n_events = np.mean([fit.model.spec.counts.events_of(causes) for fit in self.fits])
        covariances = [fit.estimates.covariance for fit in self.fits]
        by_clusters = [covariance.n_units - 1 for covariance in covariances if covariance.clustered]
        return float(max(1, min([n_events - n_coefficients, *by_clusters])))

    def _columns(self) -> list[Ints]:
        """The coefficients of each equation, its intercepts first."""
        first = self.fits[0]
        spec = first.model.spec
        if not spec.joint:
            return [np.arange(first.df_model)]
        intercept_causes = first._describe().intercept_causes
        return [
            np.append(np.flatnonzero([cause in each.failcodes for cause in intercept_causes]), each.columns)
            for each in spec.equations
        ]
