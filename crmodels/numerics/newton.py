"""Newton's method for a concave log-likelihood, with a diagnosis when there is no maximum."""

import itertools
import math
import re
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeGuard

import numpy as np
from scipy.linalg import lapack  # on small matrices, numpy's wrappers cost more than the work

from crmodels.exceptions import InputError, listing
from crmodels.numerics.arrays import Bools, Floats
from crmodels.progress import track

ALIASED = 1e-10  # share of a column's information left by the columns before it
FLAT = 1e-10  # curvature, relative to that at zero, at which a still rising likelihood has no maximum
NEARLY_FLAT = 1e-4  # the same, once the iteration has failed
NEGLIGIBLE = 1e-13  # a step that is not worth another pass over the rows
MAX_HALVINGS = 30
SAFE_REACH = 10.0  # how far any step may move the linear predictor
MAX_REFINEMENTS = 40  # of one step
MAX_HELD_STEPS = 3  # before all the parameters move
WELL_CURVED = 1e-2  # the least curvature, relative to that at zero, at which steps are refined


@dataclass(frozen=True)
class Derivatives:
    """A log-likelihood with its gradient and its negative Hessian."""

    llf: float
    score: Floats
    information: Floats

    @property
    def finite(self) -> bool:
        """Whether nothing overflowed."""
        return math.isfinite(self.llf + self.score.sum() + self.information.sum())


class Slope(NamedTuple):
    """A log-likelihood with its gradient."""

    llf: float
    score: Floats


class Objective(Protocol):
    """What `maximize` needs of a likelihood."""

    def derivatives(self, params: Floats) -> Derivatives:
        """The log-likelihood, score and information."""

    def noise(self) -> Floats:
        """For each column, the information that round-off alone could give a constant."""

    def reach(self, params: Floats) -> float:
        """How far `params` moves the linear predictor."""


class SlopedObjective(Objective, Protocol):
    """A likelihood that can leave out the information."""

    @property
    def slope_is_cheap(self) -> bool:
        """Whether that saves nearly all of the time."""

    def slope(self, params: Floats) -> Slope:
        """The log-likelihood and score."""


class PartlyDearObjective(Objective, Protocol):
    """A likelihood that is much quicker while some of its parameters are zero."""

    @property
    def dear(self) -> Bools:
        """Those parameters."""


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
        variance_after = np.sum(change @ self.inverse * change, axis=1)
        return self.infinite & (variance_after > NEARLY_FLAT * np.diag(self.inverse))


@dataclass(frozen=True)
class _Quadratic:
    """The log-likelihood around a point, along the principal axes of its information.

    Attributes
    ----------
    axes : (p, p) ndarray
        The axes as columns, the flattest first. Each has a curvature of 1 where the parameters are zero.
    slope, curvature : (p,) ndarray
        The score and the information along each.
    """

    axes: Floats
    slope: Floats
    curvature: Floats

    @classmethod
    def of(cls, derivatives: Derivatives, basis: Floats) -> "_Quadratic":
        """The approximation at these derivatives. In `basis` the information at zero is the identity."""
        # Numpy's, since that of an old scipy changes in the last bit with the number of threads.
        curvature, rotation = np.linalg.eigh(basis.T @ derivatives.information @ basis)
        axes = basis @ rotation
        return cls(axes, axes.T @ derivatives.score, np.maximum(curvature, 1e-14))

    @classmethod
    def at_zero(cls, derivatives: Derivatives, basis: Floats) -> "_Quadratic":
        """`of` where the parameters are zero, and the `basis` itself is a set of principal axes."""
        return cls(basis, basis.T @ derivatives.score, np.ones(len(basis)))

    @property
    def to_peak(self) -> Floats:
        """Newton's step, along each axis."""
        return self.slope / self.curvature

    @property
    def inverse(self) -> Floats:
        """The inverse of the information."""
        return (self.axes / self.curvature) @ self.axes.T

    def is_plateau(self, n_events: float) -> bool:
        """Whether the curvature has vanished along an axis, with next to no likelihood left to gain."""
        return bool(self.curvature[0] < FLAT and self.slope @ self.to_peak < FLAT**0.5 * n_events / 100)


def maximize(
    objective: Objective, names: list[str], n_events: float, start: Floats, maxiter: int, tol: float
) -> Maximum:
    """Maximise by Newton steps, halved until the likelihood does not fall.

    The work is done in coordinates scaled so that the information at zero is the identity. Neither units
    nor correlations matter there, and a step's length over √`n_events` is the root mean square change of
    the linear predictor within risk sets. The iteration ends with a step for which that is below `tol`.
    Under separation the steps stay long while the curvature vanishes, so it cannot pass for convergence.

    See "Maximisation" in docs/methods.md.
    """
    null, basis = at_zero(objective, names)
    with np.errstate(all="ignore"):  # a trial step may overflow; it is then halved
        params = start
        current = objective.derivatives(start) if start.any() else null
        if not current.finite:
            raise InputError("The likelihood overflows at start_params. Start nearer to zero.")
        if maxiter > 1 and not start.any() and _is_partly_dear(objective):
            params, current = _head_start(objective, null, basis)

        n_iter = 0
        converged = not names  # a model without covariates has nothing to find
        stuck = False
        for _ in track(itertools.count(), "Newton step"):
            quadratic = _Quadratic.at_zero(null, basis) if current is null else _Quadratic.of(current, basis)
            if converged or stuck or n_iter == maxiter or quadratic.is_plateau(n_events):
                break
            to_peak = quadratic.to_peak
            step_length = math.sqrt(to_peak @ to_peak / n_events)
            converged = bool(step_length <= tol)
            if converged and step_length <= NEGLIGIBLE:
                break
            step: Floats = quadratic.axes @ to_peak
            if not converged and maxiter > 1 and _has_cheap_slope(objective):
                step = _refine(objective, params, current, quadratic, n_events)
            moved = _advance(objective, params, current, step)
            n_iter += 1
            if moved is None:
                stuck = True
            else:
                params, current = moved

    inverse = quadratic.inverse
    separated = not converged and n_iter > 0 and quadratic.curvature[0] < NEARLY_FLAT and current.llf > null.llf
    infinite = _running_away(inverse, basis) if separated else np.zeros(len(names), dtype=bool)
    return Maximum(params, current.llf, inverse, null, n_iter, converged, infinite, stuck and not converged)


def at_zero(objective: Objective, names: list[str]) -> tuple[Derivatives, Floats]:
    """The derivatives where the parameters are zero, and a basis in which the information there is the identity."""
    with np.errstate(all="ignore"):
        null = objective.derivatives(np.zeros(len(names)))
        if not null.finite:
            raise InputError(
                "The likelihood is not finite: a covariate or the offset has enormous values, "
                "or a tt= function is not finite for someone at risk."
            )
        return null, check_rank(null.information, objective.noise(), names)


def _head_start(objective: PartlyDearObjective, null: Derivatives, basis: Floats) -> tuple[Floats, Derivatives]:
    """Newton's steps from zero with the dear parameters held there, while the others promise most of the gain.

    A step to where the curvature is small is dropped, so that a coefficient runs away only in the counted steps.
    """
    cheap = ~objective.dear
    params: Floats = np.zeros(cheap.size)
    current = null
    if cheap.all():
        return params, current
    quadratic = _Quadratic.of(null, basis)
    for _ in range(MAX_HELD_STEPS):
        step = np.zeros(cheap.size)
        step[cheap] = np.linalg.solve(current.information[np.ix_(cheap, cheap)], current.score[cheap])
        if step @ current.score <= quadratic.slope @ quadratic.to_peak / 2:
            break
        moved = _advance(objective, params, current, step)
        if moved is None:
            break
        quadratic = _Quadratic.of(moved[1], basis)
        if quadratic.curvature[0] < WELL_CURVED:
            break
        params, current = moved
    return params, current


def _is_partly_dear(objective: Objective) -> TypeGuard[PartlyDearObjective]:
    return hasattr(objective, "dear")


def _has_cheap_slope(objective: Objective) -> TypeGuard[SlopedObjective]:
    return getattr(objective, "slope_is_cheap", False)


def _running_away(inverse: Floats, basis: Floats) -> Bools:
    """The estimates whose variance has grown out of all proportion to what it was at zero."""
    variance_at_zero = np.sum(basis**2, axis=1)
    inflation = np.diag(inverse) / variance_at_zero
    return inflation > min(1 / NEARLY_FLAT, np.sqrt(inflation.max()))


def _refine(
    objective: SlopedObjective, params: Floats, current: Derivatives, quadratic: _Quadratic, n_events: float
) -> Floats:
    """Newton's step, carried on towards the maximum by BFGS steps, which need no information.

    They stop where the curvature is small, since a coefficient may be running away. Newton's own steps follow it, so
    that the other coefficients have settled by the time that the curvature vanishes.
    """
    newton_step = quadratic.axes @ quadratic.to_peak
    if quadratic.curvature[0] < WELL_CURVED:
        return newton_step

    axes = quadratic.axes
    inverse: Floats = np.diag(1 / quadratic.curvature)
    llf, slope = current.llf, quadratic.slope
    position = np.zeros(params.size)  # along the axes, like `slope` and `move`
    move = quadratic.to_peak
    for _ in range(MAX_REFINEMENTS):
        trial = objective.slope(params + axes @ (position + move))
        if not trial.llf >= llf - round_off(llf):
            move = move / 2
            continue
        trial_slope = axes.T @ trial.score
        inverse = _bfgs_update(inverse, move, slope - trial_slope)
        position += move
        llf, slope = trial.llf, trial_slope
        if np.diag(inverse).max() > 1 / WELL_CURVED:
            break
        move = inverse @ slope
        if np.linalg.norm(move) / np.sqrt(n_events) <= NEGLIGIBLE:
            position += move
            break

    step = axes @ position
    return step if step.any() and objective.reach(step) <= SAFE_REACH else newton_step


def _bfgs_update(inverse: Floats, move: Floats, fall: Floats) -> Floats:
    """The estimate of the inverse information, once a `move` has made the score `fall` by so much."""
    curvature = move @ fall
    if not curvature > 0:  # round-off
        return inverse
    foreseen = inverse @ fall
    correction = (move * (1 + fall @ foreseen / curvature) / 2 - foreseen) / curvature
    change = np.outer(move, correction)
    return inverse + change + change.T


def round_off(llf: float) -> float:
    """How far a log-likelihood may seem to fall when it does not."""
    return 1e-12 * (1 + abs(llf))


def within_reach(objective: Objective, params: Floats, step: Floats) -> Floats:
    """Shorten a step that a rare, strong covariate has thrown far out, where the curvature is lost in round-off."""
    reach = objective.reach(step)
    if reach <= SAFE_REACH:
        return step
    limit = max(SAFE_REACH, objective.reach(params))
    return step * (limit / reach) if reach > limit else step


def _advance(
    objective: Objective, params: Floats, current: Derivatives, step: Floats
) -> tuple[Floats, Derivatives] | None:
    """Take as much of `step` as does not lower the likelihood, or return None."""
    step = within_reach(objective, params, step)
    for _ in range(MAX_HALVINGS):
        moved = params + step
        trial = objective.derivatives(moved)
        if trial.finite and trial.llf >= current.llf - round_off(current.llf):
            return moved, trial
        step = step / 2
    return None


def check_rank(information: Floats, noise: Floats, names: list[str]) -> Floats:
    """A basis B with B' I B the identity; an error that names the columns if there is none."""
    variance = information.diagonal()
    constant = variance <= noise
    if constant.any():
        raise InputError(
            f"No effect can be estimated for {listing(np.array(names)[constant].tolist())}: constant among "
            "the subjects at risk at each event time (within strata, if there are any). "
            "Remove the term, or merge such a level with another."
        )
    scale = np.sqrt(variance)
    correlation = information / (scale[:, None] * scale)
    basis = _cholesky_basis(correlation) if names else None
    if basis is None:
        basis = _gram_schmidt_basis(correlation, names)
    return basis / scale[:, None]


def _cholesky_basis(correlation: Floats) -> Floats | None:
    """The basis of Gram-Schmidt in one step, or None if a column is anywhere near to being aliased."""
    root, failed = lapack.dpotrf(correlation)
    unexplained = root.diagonal() ** 2
    if failed or not unexplained.min() > ALIASED**0.5:
        return None
    basis: Floats = lapack.dtrtri(root)[0]
    return basis


def _gram_schmidt_basis(correlation: Floats, names: list[str]) -> Floats:
    """Take the columns in the formula's order, and name any that those before it explain."""
    basis = np.zeros_like(correlation)
    aliases = []
    for column, name in enumerate(names):
        residual = basis @ (-correlation[column] @ basis)
        residual[column] = 1.0
        unexplained = residual @ correlation @ residual
        if unexplained > ALIASED:
            basis[:, column] = residual / np.sqrt(unexplained)
        else:
            sources = [names[earlier] for earlier in range(column) if abs(residual[earlier]) > 1e-6]
            aliases.append(f"{name!r} is a linear combination of {listing(sources)}")
    if aliases:
        raise InputError(_aliased_message(aliases))
    return basis


def _aliased_message(aliases: list[str]) -> str:
    if re.search(r"\b(cr|cc|te)\(", aliases[0]) and "constraints" not in aliases[0]:
        remedy = "cr(), cc() and te() span the constant, which the baseline holds: add constraints='center'."
    else:
        remedy = "Remove a term or merge levels; for powers of a large number, centre it first."
    return f"Aliased columns, among the subjects at risk: {'; '.join(aliases[:5])}. {remedy}"
