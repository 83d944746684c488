"""All that a fit finds. Results are made of this and of the model."""

from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np

from crmodels.models.base.covariance import Covariance
from crmodels.numerics.arrays import Bools, Floats, Ints
from crmodels.risksets.baseline import Baseline

if TYPE_CHECKING:
    from crmodels.models.base.results import RegressionResults


@dataclass(frozen=True)
class EquationFit:
    """How well one cause's equation fits: its log-likelihood, that with no effects, and for Cox its concordance."""

    llf: float
    llnull: float
    converged: bool
    concordance: float = np.nan
    concordance_se: float = np.nan


@dataclass(frozen=True)
class NullScore:
    """The score with all coefficients zero, and its covariance."""

    score: Floats
    cov: Floats


@dataclass(frozen=True)
class Firth:
    """What a fit with Firth's correction keeps for its profiles.

    Attributes
    ----------
    known : dict
        The limits and tests that have been worked out so far. The causes' own results share it with the joint one.
    positions : ndarray
        Where the coefficients are in the joint result.
    whole : RegressionResults or None
        That result, if the causes share coefficients: a profile then needs all their likelihoods.
    """

    known: dict[tuple[Any, ...], Any]
    positions: Ints
    whole: "RegressionResults | None"

    @classmethod
    def of(cls, size: int) -> "Firth":
        """That of a new fit with so many coefficients."""
        return cls({}, np.arange(size), None)


@dataclass(frozen=True)
class Estimates:
    """The outcome of a fit.

    Attributes
    ----------
    params : ndarray
        The coefficients.
    covariance : Covariance
        Their uncertainty.
    llf, llnull : float
        The log-likelihood at the estimate, and with no effects. NaN if there is none.
    n_iter : int
        Newton steps taken.
    converged : bool
        Whether they reached a maximum.
    infinite : ndarray
        Which coefficients have no finite estimate.
    baselines : list of Baseline
        One for each equation of a proportional model.
    null_score : NullScore or None
        Kept by Cox models, whose summary has the score test.
    by_equation : list of EquationFit
        Kept by the models that have a true likelihood.
    excerpt : bool
        Whether these are one cause's part of a fit with shared coefficients.
    firth : Firth or None
        Kept by a fit with Firth's correction. Its likelihoods above are those without the penalty.
    """

    params: Floats
    covariance: Covariance
    llf: float
    llnull: float
    n_iter: int
    converged: bool
    infinite: Bools
    baselines: list[Baseline] = field(default_factory=list)
    null_score: NullScore | None = None
    by_equation: list[EquationFit] = field(default_factory=list)
    excerpt: bool = False
    firth: Firth | None = None

    def part(self, k: int, columns: Ints, excerpt: bool = False) -> "Estimates":
        """Those of the k-th equation, whose coefficients are `columns`."""
        fit, null_score = self.by_equation[k], None
        if self.null_score is not None and not excerpt:
            null_score = NullScore(self.null_score.score[columns], self.null_score.cov[np.ix_(columns, columns)])
        return Estimates(
            params=self.params[columns],
            covariance=self.covariance.part(columns),
            llf=fit.llf,
            llnull=fit.llnull,
            n_iter=self.n_iter,
            converged=fit.converged,
            infinite=self.infinite[columns],
            baselines=self.baselines[k : k + 1],
            null_score=null_score,
            by_equation=[fit],
            excerpt=excerpt,
            firth=self.firth and replace(self.firth, positions=columns),
        )
