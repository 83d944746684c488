"""What every regression model does: hold its rows and its design, and be put together again from its parts."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from numbers import Integral
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from statsmodels.base.data import PandasData
from statsmodels.base.model import LikelihoodModel

from crmodels.exceptions import ConvergenceWarning, InputError, SeparationWarning, counted, listing, user_facing, warn
from crmodels.formula.design import Design, read_new
from crmodels.formula.matrix import exog_frame
from crmodels.formula.sample import Counts, Sample
from crmodels.formula.variable import Table
from crmodels.models.base.results import Estimates, RegressionResults, Results
from crmodels.numerics.arrays import Bools, Floats
from crmodels.numerics.newton import Maximum


def check_iterations(maxiter: Any, tol: float) -> None:
    """Refuse settings with which no fit could stop."""
    if not isinstance(maxiter, Integral) or maxiter < 0 or not tol > 0:
        raise InputError(f"maxiter must be a whole number, 0 or more, and tol positive; got {maxiter} and {tol}.")


def check_distinct(names: list[str]) -> None:
    """Refuse a column that has the name of one of the model's own parameters."""
    if twice := [name for name, n in Counter(names).items() if n > 1]:
        raise InputError(f"The model has a parameter {twice[0]!r} of its own. Rename the column, or wrap it in I().")


class _Labels(PandasData):
    """Statsmodels' data handler, holding names only: the rows are the model's `sample`."""

    xnames: Any = None
    ynames: Any = None

    def __init__(self, xnames: list[str], ynames: str) -> None:
        self.xnames, self.ynames = xnames, ynames
        self._param_names = self._cov_names = None


@user_facing
class FormulaModel(LikelihoodModel):
    """A regression on a sample.

    Attributes
    ----------
    sample : Sample or None
        The rows in use; None after `remove_data`.
    counts : Counts
        Their description.
    failcodes : list
        The causes that are modelled.
    array_names : list of str or None
        The columns of `exog`, if the model was made from arrays.
    recurrent : bool
        Whether a subject has more than one of the events that are modelled.
    """

    sample: Sample | None
    counts: Counts
    failcodes: list[Any]
    array_names: list[str] | None = None
    recurrent: bool = False

    _results_class: ClassVar[type[RegressionResults]]
    _wrapper_class: ClassVar[type[Results]] = Results
    _source: pd.DataFrame | None = None  # the user's table, in which `fit` looks up cov_kwds["groups"]

    @classmethod
    def assemble(cls, **parts: Any) -> Self:
        """A model from its parts, which are what a saved result holds."""
        model = object.__new__(cls)
        model._set(**parts)
        return model

    def _set(self, **parts: Any) -> None:
        self.__dict__.update(parts, _part_names=list(parts))
        counts, (names, outcome) = self.counts, self._labels()
        self.n_events = sum(n for k, n in zip(counts.causes, counts.n_events, strict=True) if k in self.failcodes)
        self.data = _Labels(names, outcome)
        self.k_constant, self.df_model, self.df_resid = 0, len(names), counts.nobs - len(names)

    def _on(self, sample: Sample) -> Self:
        """The same model on a changed sample."""
        parts = {name: getattr(self, name) for name in self._part_names}
        model = self.assemble(**parts | {"sample": sample, "counts": sample.counts})
        model._source = self._source
        return model

    def _without(self, left_out: Bools) -> Self:
        """The model in which these rows count for nothing. Its levels and knots stay."""
        return self._on(replace(self.rows, freq_weights=self.rows.copies * ~left_out))

    @property
    def _designs(self) -> list[Design]:
        return [self.design]

    def _labels(self) -> tuple[list[str], str]:
        """The names of the coefficients and of the outcome."""
        return self._designs[0].names, self._designs[0].left

    @property
    def rows(self) -> Sample:
        """The sample, or an error if it was removed."""
        if self.sample is None:
            raise InputError("This needs the fitted rows, which remove_data() has removed.")
        return self.sample

    @property
    def endog(self) -> Floats:
        """The exit times."""
        return self.rows.outcome.time

    def __repr__(self) -> str:
        size = f"{counted(self.counts.nobs, 'row')}, {counted(self.df_model, 'coefficient')}"
        return f"<{type(self).__name__} of cause {listing(self.failcodes)}: {size}>"

    @property
    def _events_name(self) -> str:
        """Which events are modelled, for a message: " of cause 2"."""
        return f" of cause {listing(self.failcodes)}" * (len(self.counts.causes) > 1)

    def notes(self) -> list[str]:
        """What a summary should say about the model."""
        return list(dict.fromkeys(note for design in self._designs for note in design.notes()))

    def rows_to_predict(self, exog: Any) -> tuple[Table, Bools, pd.Index]:
        """The complete rows of `exog` (by default, of the sample), which these are, and the index of all."""
        if exog is None or isinstance(exog, Table):
            table = self.rows.table if exog is None else exog
            return table, np.ones(len(table), dtype=bool), table.index
        if self.array_names is not None and not isinstance(exog, Mapping | pd.Series):
            exog = exog_frame(exog, self.array_names)
        return read_new(self._designs, exog)

    def remove_data(self) -> None:
        """Forget the rows."""
        self.sample = self._source = None

    def results(self, estimates: Estimates) -> Results:
        """The results that these estimates make."""
        return self._wrapper_class(self._results_class(self, estimates))

    @staticmethod
    def _warn_unless_converged(maximum: Maximum, names: list[str]) -> None:
        if maximum.stuck:
            suspects = np.array(names)[maximum.infinite if maximum.infinite.any() else slice(None)]
            warn(
                f"The likelihood overflowed before it reached a maximum, so there are no standard errors. Look at "
                f"{listing(suspects.tolist())}: it orders the events perfectly (separation), has an outlier, or "
                "drifts far with time.",
                SeparationWarning if maximum.infinite.any() else ConvergenceWarning,
            )
        elif maximum.infinite.any():
            warn(
                f"No finite estimate for {listing(np.array(names)[maximum.infinite].tolist())}: the "
                "likelihood keeps rising as the coefficient grows (separation). Typically a level has no events, "
                "or all its events come before the others'. Merge levels or remove the term.",
                SeparationWarning,
            )
        elif not maximum.converged and maximum.n_iter:
            warn(
                f"The fit stopped after {counted(maximum.n_iter, 'iteration')} without converging, so these are "
                "not the estimates. Raise maxiter, or look for extreme covariate values.",
                ConvergenceWarning,
            )
