"""The user's control of Newton's method, and what is said when it fails."""

from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from crmodels.exceptions import ConvergenceWarning, InputError, SeparationWarning, counted, listing, warn
from crmodels.models.base.covariance import chosen_names
from crmodels.numerics.arrays import Floats
from crmodels.numerics.newton import Maximum, Objective, maximize

MAXITER = 50
TOL = 1e-8


@dataclass(frozen=True)
class Iteration:
    """The most steps to take, and the change at which to stop."""

    maxiter: int = MAXITER
    tol: float = TOL

    def __post_init__(self) -> None:
        if (
            not isinstance(self.maxiter, Integral)
            or self.maxiter < 0
            or not (isinstance(self.tol, Real) and self.tol > 0)
        ):
            raise InputError(
                f"maxiter must be a whole number, 0 or more, and tol positive; got {self.maxiter} and {self.tol}."
            )

    def maximize(self, objective: Objective, names: list[str], n_events: float, start: Floats | None = None) -> Maximum:
        """See "Maximisation" in docs/methods.md. By default it starts from zero."""
        start = np.zeros(len(names)) if start is None else start
        return maximize(objective, names, n_events, start, self.maxiter, self.tol)


def warn_unless_converged(maximum: Maximum, names: list[str], has_firth: bool = False) -> None:
    """Say why the iteration did not reach a maximum. `has_firth` says that the model offers Firth's correction."""
    separated = maximum.infinite.any()
    remedy = " Or pass firth=True, which gives a finite estimate and its interval." if separated and has_firth else ""
    if maximum.stuck:
        suspects = chosen_names(names, maximum.infinite) if separated else listing(names)
        warn(
            "The likelihood overflowed before it reached a maximum, so there are no standard errors. Look at "
            f"{suspects}: it orders the events perfectly (separation), has an outlier, or drifts far with time."
            + remedy,
            SeparationWarning if separated else ConvergenceWarning,
        )
    elif separated:
        warn(
            f"No finite estimate for {chosen_names(names, maximum.infinite)}: the likelihood keeps rising as the "
            "coefficient grows (separation). Typically a level has no events, or all its events come before the "
            f"others'. Merge levels or remove the term.{remedy}",
            SeparationWarning,
        )
    elif not maximum.converged and maximum.n_iter:
        warn(
            f"The fit stopped after {counted(maximum.n_iter, 'iteration')} without converging, so these are "
            "not the estimates. Raise maxiter, or look for extreme covariate values.",
            ConvergenceWarning,
        )
