"""A model's `data`, through which statsmodels' tools read names, and its users change them."""

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NoReturn

import pandas as pd
from statsmodels.base.data import PandasData

from crmodels.models.base.statsmodels_bases import UnsupportedError
from crmodels.report.arguments import read_xname

if TYPE_CHECKING:
    from crmodels.models.base.model import RegressionModel


class ModelData(PandasData):
    """Statsmodels' data handler, as a view of a model. It holds nothing itself."""

    def __init__(self, model: "RegressionModel[Any]") -> None:
        self._model = model

    @property
    def xnames(self) -> list[str]:
        """The names of the coefficients."""
        return self._model.spec.names

    @xnames.setter
    def xnames(self, names: Sequence[str]) -> None:
        self._model.spec = replace(self._model.spec, names=read_xname(names, self.xnames))

    param_names = cov_names = xnames

    @property
    def ynames(self) -> str:
        """The name of the outcome."""
        return self._model.endog_names

    @ynames.setter
    def ynames(self, name: str) -> None:
        self._model._yname = name

    @property
    def row_labels(self) -> pd.Index:
        """The labels of the rows in use."""
        return self._model.spec.rows.table.index

    def _refuse(self, result: object) -> NoReturn:
        """Refuse: this is for statsmodels' models of several outcomes, or of time series."""
        raise UnsupportedError("The model has one outcome and no dates. Use attach_columns, attach_cov or attach_rows.")

    attach_columns_eq = attach_cov_eq = attach_dates = attach_mv_confint = _refuse
