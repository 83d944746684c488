"""What a plot of curves asks of a regression whose predictions it lays over them."""

from collections.abc import Sized
from typing import Protocol

from crmodels.aliases import Label
from crmodels.formula.sample import Sample
from crmodels.numerics.arrays import Floats, Ints


class _Specification(Protocol):
    @property
    def equations(self) -> Sized:
        """One, or one for each cause."""


class _Model(Protocol):
    @property
    def spec(self) -> _Specification:
        """What the regression is of."""

    @property
    def failcodes(self) -> list[Label]:
        """The causes that are modelled."""


class HazardRegression(Protocol):
    """The results of `finegray`, `coxph`, `cause_specific` or `parametric`."""

    @property
    def model(self) -> _Model:
        """What was fitted."""

    def _mean_incidence(self, observed: Sample, groups: Ints, times: Floats, causes: list[Label]) -> Floats:
        """The mean predicted incidence of `causes` over the `observed` rows, by group and time."""
