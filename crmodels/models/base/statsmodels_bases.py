"""What makes our models and results statsmodels' own, for the tools that ask.

Stargazer takes only a ``ResultsWrapper``. That class forwards unknown names to another object, and statsmodels' classes
have no annotations, so an editor would accept any name on them. Checkers are therefore shown plain classes.
"""

from typing import TYPE_CHECKING

from statsmodels.base.data import PandasData
from statsmodels.base.model import LikelihoodModel
from statsmodels.base.wrapper import ResultsWrapper

if TYPE_CHECKING:

    class ModelBase:
        """Statsmodels' ``LikelihoodModel``."""

    class ResultsBase:
        """Statsmodels' ``ResultsWrapper``."""

else:
    ModelBase = LikelihoodModel

    class ResultsBase(ResultsWrapper):
        """A wrapper that wraps nothing."""

        __getattribute__ = object.__getattribute__
        __dir__ = object.__dir__


class Names(PandasData):
    """Statsmodels' data handler, holding names only."""

    xnames: list[str] | None = None
    ynames: str | None = None

    def __init__(self, xnames: list[str], ynames: str) -> None:
        self.xnames = xnames
        self.ynames = ynames
        self._param_names = self._cov_names = None
