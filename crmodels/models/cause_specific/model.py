"""A Cox model for each cause, on the same rows."""

from typing import Self

from numpy.typing import ArrayLike

from crmodels.aliases import Data, Environment, Label, PerRow, TimeFunctions
from crmodels.exceptions import user_facing
from crmodels.formula.matrix import as_formula
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE
from crmodels.models.base.causes import Causes, Formulas, read_causes
from crmodels.models.base.estimates import Estimates
from crmodels.models.base.specification import Specification
from crmodels.models.base.statsmodels_bases import refuse_drop_cols
from crmodels.models.cause_specific.results import CauseSpecificResults
from crmodels.models.cause_specific.sharing import Shared, join_coefficients
from crmodels.models.cox.common import CoxModel
from crmodels.models.hazard.model import HazardSettings
from crmodels.numerics.arrays import check_size


@user_facing
class CauseSpecific(CoxModel[CauseSpecificResults]):
    """A Cox model for each cause.

    `cause_specific` builds and fits it in one call, and describes the remaining arguments.

    Parameters
    ----------
    endog, exog, status, entry, strata, offset
        As in `CoxPH`.
    ties, shared, cencode, weights, freq_weights, id, missing
        As in `cause_specific`.

    Examples
    --------
    >>> data = crm.datasets.load("mgus2")
    >>> res = crm.CauseSpecific(data.time, data[["age"]], data.cause).fit()
    """

    _function = "cause_specific"

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        status: ArrayLike,
        *,
        ties: str = "efron",
        shared: Shared | None = None,
        cencode: Label = CENCODE,
        entry: ArrayLike | None = None,
        strata: ArrayLike | None = None,
        offset: ArrayLike | None = None,
        weights: PerRow | None = None,
        freq_weights: PerRow | None = None,
        id: PerRow | None = None,
        missing: str = "drop",
    ) -> None:
        settings = HazardSettings(ties)
        formula, source = as_formula(endog, exog, status, entry, strata, offset)
        rows = RowOptions(cencode=cencode, weights=weights, freq_weights=freq_weights, id=id, missing=missing)
        causes = read_causes(formula, source, rows, None)
        super().__init__(specify(causes, shared).for_arrays(), settings, source)

    @classmethod
    def from_formula(
        cls,
        formula: Formulas,
        data: Data,
        *,
        ties: str = "efron",
        shared: Shared | None = None,
        tt: TimeFunctions | None = None,
        cencode: Label = CENCODE,
        weights: PerRow | None = None,
        freq_weights: PerRow | None = None,
        id: PerRow | None = None,
        subset: PerRow | None = None,
        missing: str = "drop",
        groups: PerRow | None = None,
        eval_env: Environment = None,
        drop_cols: None = None,
    ) -> Self:
        """Build the model from a formula, or one for each cause.

        Parameters
        ----------
        formula, data, ties, shared, tt, cencode, weights, freq_weights, id, subset, missing
            As in `cause_specific`.
        groups : str, Series or array_like, optional
            Each row's cluster, in place of a ``cluster()`` term.
        eval_env : optional
            As in `finegray`.
        drop_cols : None
            Statsmodels' argument, which is refused.

        Returns
        -------
        CauseSpecific
        """
        refuse_drop_cols(drop_cols)
        rows = RowOptions(
            cencode=cencode,
            weights=weights,
            freq_weights=freq_weights,
            id=id,
            subset=subset,
            missing=missing,
            groups=groups,
        )
        return cls.read(formula, Source(data, eval_env), rows, ties, shared, tt)

    @classmethod
    def read(
        cls,
        texts: Formulas,
        source: Source,
        rows: RowOptions,
        ties: str,
        shared: Shared | None,
        tt: TimeFunctions | None,
    ) -> Self:
        """`from_formula`, once its arguments are gathered."""
        settings = HazardSettings(ties)
        causes = read_causes(texts, source, rows, tt)
        return cls.assemble(specify(causes, shared), settings, source)

    def results(self, estimates: Estimates) -> CauseSpecificResults:
        """The results that these estimates make."""
        return CauseSpecificResults(self, estimates)


def specify(causes: Causes, shared: Shared | None) -> Specification:
    """The joint model of these causes."""
    names, equations = join_coefficients(causes.labels, causes.designs, shared)
    check_size(2 * len(causes.sample.table), len(names), "The causes' designs", "Pool some causes.")
    return Specification.of(causes.sample, equations, names, joint=True)
