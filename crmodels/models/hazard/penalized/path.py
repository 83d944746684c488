"""The coefficients at each of a run of penalties. See "Penalties" in docs/methods.md."""

from dataclasses import dataclass

import numpy as np

from crmodels.exceptions import InputError
from crmodels.models.hazard.penalized.loss import StandardLoss
from crmodels.models.hazard.penalized.penalty import Penalty
from crmodels.numerics.arrays import Floats
from crmodels.numerics.elastic_net import Descent
from crmodels.numerics.shrinkage import Net
from crmodels.progress import track

N_ALPHAS = 100
RANGE, NARROW_RANGE = 1e-4, 1e-2  # the least penalty over the greatest; and with more coefficients than events
LEAST_L1_WT = 1e-3  # a ridge makes nothing zero, so its path starts where an elastic net's with this weight does
# Violations of the conditions for a minimum, as shares of the largest gradient that the penalty holds back.
ON_PATH, EXACT = 1e-3, 1e-9
ROUND_OFF = 1e-12  # of a gradient, for each event
BARRED = 1e100  # a penalty that holds a coefficient at zero


@dataclass(frozen=True)
class Path:
    """Fits at descending penalties.

    Attributes
    ----------
    alphas : (k,) ndarray
        The penalties.
    params : (k, p) ndarray
        The coefficients β at each.
    units : (p,) ndarray
        See `StandardLoss`.
    deviance, se : (k,) ndarray or None
        The cross-validated deviance per event, and its standard error.
    """

    alphas: Floats
    params: Floats
    units: Floats
    deviance: Floats | None = None
    se: Floats | None = None

    def standardize(self, params: Floats) -> Floats:
        """The coefficients b, which are for a standard deviation of each column."""
        return np.divide(params, self.units, out=np.zeros_like(params), where=self.units > 0)

    def chosen(self, rule: str) -> float:
        """The penalty of least deviance; or for "1se", the greatest that is within a standard error of that."""
        if self.deviance is None or self.se is None:
            raise InputError("This penalty was given, and not cross-validated. Leave out alpha in fit_regularized.")
        best = np.nanargmin(self.deviance)
        bound = self.deviance[best] + self.se[best] * (rule == "1se")
        return float(self.alphas[np.argmax(self.deviance <= bound)])


class PathSolver:
    """Fits one loss at falling penalties, each from the last fit. It begins with the unpenalised columns alone."""

    def __init__(self, loss: StandardLoss, penalty: Penalty, start: Floats | None = None) -> None:
        self.loss = loss
        self.penalty = penalty
        self._least_tolerance = ROUND_OFF * loss.likelihood.n_events / loss.n
        self._descent = Descent(loss, np.zeros(loss.units.size) if start is None else start, screens=not loss.varies)
        if not np.isfinite(self._descent.point.loss):
            raise InputError("The likelihood is not finite: the offset, or a tt= function, has enormous values.")
        if start is None:
            self._descent.solve(Net(BARRED * penalty.penalized, np.zeros(loss.units.size)), 100 * self._least_tolerance)

    @property
    def params(self) -> Floats:
        """The coefficients β of the last fit."""
        return self._descent.point.b * self.loss.units + 0.0  # which turns −0.0 into 0.0

    @property
    def llf(self) -> float:
        """Its log-likelihood, without the penalty."""
        return -self._descent.point.loss * self.loss.n

    @property
    def _pull(self) -> float:
        """The largest gradient of a penalised coefficient."""
        return float(np.abs(self._descent.point.gradient[self.penalty.penalized]).max())

    def default_alphas(self) -> Floats:
        """From the penalty at which the first coefficient enters. Ask this before any fit."""
        L1_wt, n_penalized = self.penalty.L1_wt, np.count_nonzero(self.penalty.penalized)
        if self._pull <= 1000 * self._least_tolerance:
            raise InputError(
                "No penalised column can have an effect: each is constant among the subjects at risk, or a linear "
                "combination of the unpenalised ones."
            )
        greatest = self._pull / max(L1_wt, LEAST_L1_WT)
        n_events = sum(part.sets.events.size for part in self.loss.likelihood.parts)
        least = greatest * (RANGE if n_penalized < n_events else NARROW_RANGE)
        if L1_wt < 1:  # a ridge suits a linear predictor whose variance is about p / (n alpha), and 100 is ample
            least = min(least, n_penalized / n_events / 100)
        return np.geomspace(greatest, least, N_ALPHAS)

    def solve(self, alpha: float, accuracy: float = ON_PATH) -> bool:
        """Fit at `alpha`, and say whether that converged."""
        tolerance = max(accuracy * min(self._pull, alpha), self._least_tolerance)
        return self._descent.solve(self.penalty.net(alpha), tolerance)

    def follow(self, alphas: Floats) -> tuple[Path, Floats]:
        """The path, as far as its fits converge, and their log-likelihoods."""
        params, llfs = [], []
        for alpha in track(alphas, "penalty", alphas.size):
            if not self.solve(alpha):
                break
            params.append(self.params)
            llfs.append(self.llf)
        table = np.reshape(params, (len(params), self.loss.units.size))
        return Path(alphas[: len(params)], table, self.loss.units), np.array(llfs)
