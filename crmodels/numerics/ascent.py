"""The maximum of a likelihood plus a smooth penalty, over all directions or only some.

Newton's method needs the penalty's curvature, which may be as large as the information and costs far more. So it is
learned from the steps. See "Firth's correction" in docs/methods.md.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from crmodels.numerics.arrays import Floats
from crmodels.numerics.newton import Derivatives, Objective, Slope, round_off, within_reach
from crmodels.progress import tick

Penalty: TypeAlias = Callable[[Floats, Floats], Slope]
"""What is added to the log-likelihood, with its gradient, from the parameters and the information there."""

MAX_HALVINGS = 60
LEAST_CURVATURE = 0.05  # of the penalised likelihood, relative to the information
UNSEEN_GAIN = 1e-9  # per event; round-off in the penalty may hide so small a rise


@dataclass(frozen=True)
class Point:
    """The `plain` likelihood and the `penalty` at `params`. `bend` estimates the penalty's negative Hessian."""

    params: Floats
    plain: Derivatives
    penalty: Slope
    bend: Floats

    @property
    def height(self) -> float:
        """The penalised log-likelihood."""
        return self.plain.llf + self.penalty.llf

    @property
    def score(self) -> Floats:
        """Its gradient."""
        return self.plain.score + self.penalty.score


@dataclass(frozen=True)
class Outlook:
    """The quadratic approximation at a `point`. Its `axes` span the free directions, and each has a curvature of 1."""

    point: Point
    axes: Floats

    @classmethod
    def of(cls, point: Point, free: Floats) -> "Outlook":
        """Along the columns of `free`, in which the information at zero is the identity."""
        information, rotation = np.linalg.eigh(free.T @ point.plain.information @ free)
        axes = free @ rotation / np.sqrt(np.maximum(information, 1e-14))
        if point.bend.any():
            bend, rotation = np.linalg.eigh(axes.T @ point.bend @ axes)
            axes = axes @ rotation / np.sqrt(np.maximum(1 + bend, LEAST_CURVATURE))
        return cls(point, axes)

    @property
    def step(self) -> Floats:
        """Newton's step."""
        return self.axes @ (self.axes.T @ self.point.score)

    @property
    def gain(self) -> float:
        """The rise that it promises."""
        return float(np.sum((self.axes.T @ self.point.score) ** 2) / 2)

    def along_ridge(self, move: Floats) -> Floats:
        """A `move` out of the free directions, plus the move within them that keeps to their maximum."""
        curvature = self.point.plain.information + self.point.bend
        return move - self.axes @ (self.axes.T @ (curvature @ move))


@dataclass(frozen=True)
class Ascent:
    """A `likelihood`, any `penalty`, and the weight of the events, by which a change in height is judged."""

    likelihood: Objective
    penalty: Penalty | None
    n_events: float

    def at(self, params: Floats, origin: Point | None = None) -> Point | None:
        """The point at `params`, which learns from the step from its `origin`. None if anything overflows."""
        tick()
        with np.errstate(all="ignore"):
            plain = self.likelihood.derivatives(params)
            if not plain.finite:
                return None
            penalty = self.penalty(params, plain.information) if self.penalty else Slope(0.0, np.zeros(params.size))
        if not np.isfinite(penalty.llf + penalty.score.sum()):
            return None
        bend = np.zeros_like(plain.information) if origin is None else _learn(origin, params, penalty)
        return Point(params, plain, penalty, bend)

    def climb(self, point: Point, free: Floats, maxiter: int, tol: float) -> tuple[Outlook, int, bool]:
        """Step along `free` until the next step is below `tol`, in root mean square of the linear predictor.

        Returns the last outlook, the number of steps, and whether that was reached.
        """
        for n_iter in itertools.count():
            outlook = Outlook.of(point, free)
            converged = 2 * outlook.gain <= tol**2 * self.n_events
            moved = None if converged or n_iter == maxiter else self._advance(outlook)
            if moved is None:
                break
            point = moved
        return outlook, n_iter, converged

    def _advance(self, outlook: Outlook) -> Point | None:
        """Take as much of the step as does not lose height."""
        point = outlook.point
        unseen = UNSEEN_GAIN * self.n_events
        allowance = round_off(point.height) + (100 * unseen if outlook.gain < unseen else 0.0)
        step = within_reach(self.likelihood, point.params, outlook.step)
        for _ in range(MAX_HALVINGS):
            trial = self.at(point.params + step, point)
            if trial is not None and trial.height >= point.height - allowance:
                return trial
            step = step / 2
        return None


def _learn(origin: Point, params: Floats, penalty: Slope) -> Floats:
    """The symmetric rank-one update of the `bend`, which need not be positive. It is skipped where it is unstable."""
    step = params - origin.params
    surprise = origin.penalty.score - penalty.score - origin.bend @ step
    along_step = surprise @ step
    scale = np.sqrt(np.abs(origin.plain.information.diagonal())) + 1e-150
    if abs(along_step) <= 1e-2 * np.linalg.norm(surprise / scale) * np.linalg.norm(step * scale):
        return origin.bend
    return origin.bend + np.outer(surprise, surprise) / along_step
