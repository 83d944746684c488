"""Newton's method for a concave log-likelihood, with a diagnosis when there is no maximum."""

import itertools
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from crmodels.exceptions import InputError, listing
from crmodels.numerics.arrays import Bools, Floats
from crmodels.progress import track

ALIASED = 1e-10  # share of a column's information left by the columns before it
FLAT = 1e-10  # curvature, relative to that at zero, at which a still rising likelihood has no maximum
NEARLY_FLAT = 1e-4  # the same, once the iteration has failed
NEGLIGIBLE = 1e-13  # a step that is not worth another pass over the rows
MAX_HALVINGS = 30


@dataclass(frozen=True)
class Derivatives:
    """A log-likelihood with its gradient and its negative Hessian."""

    llf: float
    score: Floats
    information: Floats

    @property
    def finite(self) -> bool:
        """Whether nothing overflowed."""
        return bool(np.isfinite(self.llf + self.score.sum() + self.information.sum()))


class Objective(Protocol):
    """What `maximize` needs of a likelihood."""

    def derivatives(self, params: Floats) -> Derivatives:
        """The log-likelihood, score and information."""

    def noise(self) -> Floats:
        """For each column, the information that round-off alone could give a constant."""

    def reach(self, params: Floats) -> float:
        """How far `params` moves the linear predictor."""


@dataclass(frozen=True)
class Maximum:
    """Where the iteration stopped. `inverse` inverts the information.

    `infinite` marks the estimates that run away. `stuck` means that no step could be taken, for overflow.
    """

    params: Floats
    llf: float
    inverse: Floats
    null: Derivatives
    n_iter: int
    converged: bool
    infinite: Bools
    stuck: bool

    def infinite_after(self, change: Floats) -> Bools:
        """`infinite` for parameters that have these derivatives in its own. An intercept may cancel what runs away."""
        return self.infinite & (np.sum(change @ self.inverse * change, axis=1) > NEARLY_FLAT * np.diag(self.inverse))


def maximize(
    objective: Objective, names: list[str], n_events: float, start: Floats, maxiter: int, tol: float
) -> Maximum:
    """Maximise by Newton steps, halved until the likelihood does not fall.

    The work is done in coordinates scaled so that the information at zero is the identity. Neither units
    nor correlations matter there, and a step's length over √`n_events` is the root mean square change of
    the linear predictor within risk sets. The iteration ends with a step for which that is below `tol`.
    Under separation the steps stay long while the curvature vanishes, so it cannot pass for convergence.
    """
    with np.errstate(all="ignore"):  # a trial step may overflow; it is then halved
        null = objective.derivatives(np.zeros(len(names)))
        if not null.finite:
            raise InputError(
                "The likelihood is not finite: a covariate or the offset has enormous values, "
                "or a tt= function is not finite for someone at risk."
            )
        basis = check_rank(null.information, objective.noise(), names)
        params, current = start, objective.derivatives(start) if start.any() else null
        if not current.finite:
            raise InputError("The likelihood overflows at start_params. Start nearer to zero.")

        n_iter, converged, stuck = 0, not names, False
        for _ in track(itertools.count(), "Newton step"):
            curvature, axes = np.linalg.eigh(basis.T @ current.information @ basis)
            curvature, axes = np.maximum(curvature, 1e-14), basis @ axes
            slope = axes.T @ current.score
            if converged or stuck or n_iter == maxiter:
                break
            if curvature[0] < FLAT and slope @ (slope / curvature) < FLAT**0.5 * n_events / 100:
                break
            length = np.linalg.norm(slope / curvature) / np.sqrt(n_events)
            if (converged := bool(length <= tol)) and length <= NEGLIGIBLE:
                break
            moved = _advance(objective, params, current, axes @ (slope / curvature))
            params, current = moved or (params, current)
            n_iter, stuck = n_iter + 1, moved is None

    inverse = (axes / curvature) @ axes.T
    infinite = np.zeros(len(names), dtype=bool)
    if not converged and n_iter and curvature[0] < NEARLY_FLAT and current.llf > null.llf:
        inflation = np.diag(inverse) / np.sum(basis**2, axis=1)
        infinite = inflation > min(1 / NEARLY_FLAT, np.sqrt(inflation.max()))
    return Maximum(params, current.llf, inverse, null, n_iter, converged, infinite, stuck and not converged)


def _advance(
    objective: Objective, params: Floats, current: Derivatives, step: Floats
) -> tuple[Floats, Derivatives] | None:
    """Take as much of `step` as does not lower the likelihood, or return None."""
    # A rare, strong covariate can throw a full step far out, where the curvature is lost in round-off.
    if (reach := objective.reach(step)) > 10 and reach > (limit := max(10.0, objective.reach(params))):
        step = step * (limit / reach)
    for _ in range(MAX_HALVINGS):
        trial = objective.derivatives(params + step)
        if trial.finite and trial.llf >= current.llf - 1e-12 * (1 + abs(current.llf)):
            return params + step, trial
        step = step / 2
    return None


def check_rank(information: Floats, noise: Floats, names: list[str]) -> Floats:
    """A basis B with B' I B the identity; an error that names the columns if there is none."""
    variance = np.diag(information)
    if (constant := variance <= noise).any():
        raise InputError(
            f"No effect can be estimated for {listing(np.array(names)[constant].tolist())}: constant among "
            "the subjects at risk at each event time (within strata, if there are any). Remove the term."
        )
    scale = np.sqrt(variance)
    correlation = information / np.outer(scale, scale)
    basis, aliases = np.zeros_like(correlation), []
    for a, name in enumerate(names):  # Gram-Schmidt, in the formula's order
        residual = basis @ (-correlation[a] @ basis)
        residual[a] = 1.0
        if (left := residual @ correlation @ residual) > ALIASED:
            basis[:, a] = residual / np.sqrt(left)
        else:
            sources = [names[b] for b in range(a) if abs(residual[b]) > 1e-6]
            aliases.append(f"{name!r} is a linear combination of {listing(sources)}")
    if aliases:
        spline = any(f"{function}(" in aliases[0] for function in ("cr", "cc", "te"))
        remedy = (
            "cr(), cc() and te() span the constant, which the baseline holds: add constraints='center'."
            if spline
            else "Remove a term or merge levels; for powers of a large number, centre it first."
        )
        raise InputError(f"Aliased columns, among the subjects at risk: {'; '.join(aliases[:5])}. {remedy}")
    return basis / scale[:, None]
