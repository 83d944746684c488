"""What every regression model is: a specification, the settings of its own kind, and a way to fit them."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import TYPE_CHECKING, Generic, Self, TypeVar

from crmodels.aliases import Label
from crmodels.exceptions import counted, listing, user_facing
from crmodels.formula.design import Design
from crmodels.formula.sample import Sample
from crmodels.formula.source import Source
from crmodels.models.base.estimates import Estimates
from crmodels.models.base.model_data import ModelData
from crmodels.models.base.specification import Equation, Specification
from crmodels.models.base.statsmodels_bases import ModelBase
from crmodels.numerics.arrays import Bools, Floats
from crmodels.report.copying import Copyable

if TYPE_CHECKING:
    from crmodels.models.base.results import RegressionResults

Settings = TypeVar("Settings")


@user_facing
class RegressionModel(Copyable, ModelBase, ABC, Generic[Settings]):
    """A regression on a sample.

    Attributes
    ----------
    spec : Specification
        The rows, causes, designs and coefficients.
    settings : dataclass
        What only this kind of model has.
    source : Source or None
        The user's table, in which `fit` looks up ``cov_kwds["groups"]``. It is never saved.
    """

    k_constant = 0
    _yname: str | None = None  # set through `data`

    def __init__(self, spec: Specification, settings: Settings, source: Source | None = None) -> None:
        self.spec = spec
        self.settings = settings
        self.source = source

    @classmethod
    def assemble(cls, spec: Specification, settings: Settings, source: Source | None = None) -> Self:
        """A model from its parts. Statsmodels' convention gives the constructor itself to arrays."""
        model = cls.__new__(cls)
        RegressionModel.__init__(model, spec, settings, source)
        return model

    @abstractmethod
    def fit(self) -> "RegressionResults":
        """Estimate the coefficients."""

    @abstractmethod
    def results(self, estimates: Estimates) -> "RegressionResults":
        """The results that these estimates make."""

    def with_sample(self, sample: Sample) -> Self:
        """The same model on a changed sample. Its levels and knots stay."""
        return self.assemble(self.spec.with_sample(sample), self.settings, self.source)

    def counting(self, times: Floats) -> Self:
        """The model in which each row counts so many `times`. Its knots are learned again; its levels stay."""
        sample = self.spec.rows.counting(times)
        equations = [replace(each, design=self._relearned(each, sample)) for each in self.spec.equations]
        return self.assemble(replace(self.spec, sample=sample, equations=equations), self.settings)

    def without(self, left_out: Bools) -> Self:
        """The model in which these rows count for nothing."""
        return self.counting(1.0 * ~left_out)

    def _relearned(self, equation: Equation, sample: Sample) -> Design:
        return equation.design.relearned(sample.table)

    def remove_data(self) -> None:
        """Forget the rows."""
        self.spec = replace(self.spec, sample=None)
        self.source = None

    @property
    def data(self) -> ModelData:
        """The names of the coefficients, the outcome and the rows, as statsmodels holds them."""
        return ModelData(self)

    @property
    def exog_names(self) -> list[str]:
        """The names of the coefficients."""
        return self.spec.names

    @property
    def endog_names(self) -> str:
        """The left side of the formula."""
        return self._yname or self.spec.designs[0].left

    @property
    def endog(self) -> Floats:
        """The exit times."""
        return self.spec.rows.outcome.time

    @property
    def failcodes(self) -> list[Label]:
        """The causes that are modelled."""
        return self.spec.failcodes

    @property
    def terms(self) -> dict[str, list[int]]:
        """The positions of each term's coefficients."""
        return self.spec.terms

    @property
    def n_events(self) -> int:
        """The number of events of the causes that are modelled."""
        return self.spec.n_events

    @property
    def df_model(self) -> int:
        """The number of coefficients."""
        return len(self.spec.names)

    @property
    def df_resid(self) -> int:
        """The number of rows less that."""
        return self.spec.counts.nobs - self.df_model

    def __repr__(self) -> str:
        size = f"{counted(self.spec.counts.nobs, 'row')}, {counted(self.df_model, 'coefficient')}"
        return f"<{type(self).__name__} of cause {listing(self.failcodes)}: {size}>"
