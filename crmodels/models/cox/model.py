"""Cox's model for one cause-specific hazard, or for ordinary survival data."""

from typing import Self

from numpy.typing import ArrayLike

from crmodels.aliases import Data, Environment, Label, PerRow, TimeFunctions
from crmodels.exceptions import user_facing
from crmodels.formula.matrix import as_formula
from crmodels.formula.sample import read_sample
from crmodels.formula.source import RowOptions, Source
from crmodels.formula.surv import CENCODE
from crmodels.formula.syntax import read_formula
from crmodels.models.base.estimates import Estimates
from crmodels.models.base.specification import Specification, learn_hazard
from crmodels.models.base.statsmodels_bases import refuse_drop_cols
from crmodels.models.cox.common import CoxModel
from crmodels.models.cox.results import CoxPHResults
from crmodels.models.hazard.model import HazardSettings
from crmodels.numerics.arrays import Floats


@user_facing
class CoxPH(CoxModel[CoxPHResults]):
    """Cox's proportional hazards model.

    `coxph` builds and fits it in one call, and describes the remaining arguments.

    Parameters
    ----------
    endog : (n,) array_like
        The time of the event or of censoring.
    exog : (n, p) array_like
        The covariates, without a constant.
    status : (n,) array_like
        The cause, or `cencode`.
    failcode : label or list
        The cause of interest, or causes to pool.
    entry : (n,) array_like, optional
        The time of entry.
    strata, offset : (n,) array_like, optional
        To predict, new data then need a column "strata" or "offset".
    ties, cencode, weights, freq_weights, id, missing
        As in `coxph`.

    Examples
    --------
    >>> data = crm.datasets.load("mgus2")
    >>> res = crm.CoxPH(data.time, data[["age"]], data.cause).fit()
    """

    _function = "coxph"

    def __init__(
        self,
        endog: ArrayLike,
        exog: ArrayLike,
        status: ArrayLike,
        failcode: Label = 1,
        *,
        ties: str = "efron",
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
        super().__init__(_specify(formula, source, rows, failcode, None).for_arrays(), settings, source)

    @classmethod
    def from_formula(
        cls,
        formula: str,
        data: Data,
        failcode: Label = 1,
        *,
        ties: str = "efron",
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
        """Build the model from a formula.

        Parameters
        ----------
        formula, data, failcode, ties, tt, cencode, weights, freq_weights, id, subset, missing
            As in `coxph`.
        groups : str, Series or array_like, optional
            Each row's cluster, in place of a ``cluster()`` term.
        eval_env : optional
            As in `finegray`.
        drop_cols : None
            Statsmodels' argument, which is refused.

        Returns
        -------
        CoxPH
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
        return cls.read(formula, Source(data, eval_env), rows, failcode, ties, tt)

    @classmethod
    def read(
        cls, text: str, source: Source, rows: RowOptions, failcode: Label, ties: str, tt: TimeFunctions | None
    ) -> Self:
        """`from_formula`, once its arguments are gathered."""
        settings = HazardSettings(ties)
        return cls.assemble(_specify(text, source, rows, failcode, tt), settings, source)

    @property
    def formula(self) -> str:
        """The formula as it was typed."""
        return self.spec.designs[0].formula

    @property
    def exog(self) -> Floats:
        """The design matrix. A ``tt()`` column holds the factor that multiplies its function of time."""
        return self.spec.equations[0].covariates(self.spec.rows).exog

    def results(self, estimates: Estimates) -> CoxPHResults:
        """The results that these estimates make."""
        return CoxPHResults(self, estimates)


def _specify(text: str, source: Source, rows: RowOptions, failcode: Label, tt: TimeFunctions | None) -> Specification:
    formula = read_formula(text, source)
    sample = read_sample([formula], source, rows, one_hazard=True)
    failcodes, design = learn_hazard(formula, sample, failcode, tt)
    return Specification.single(sample, failcodes, design)
