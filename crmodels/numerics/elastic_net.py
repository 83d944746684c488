"""The minimum of a convex loss with an elastic net, as the penalty falls. See "Penalties" in docs/methods.md."""

from abc import ABC, abstractmethod
from collections import deque
from typing import NamedTuple, Protocol, Self

import numpy as np

from crmodels.numerics.arrays import Bools, Floats, Ints
from crmodels.numerics.shrinkage import Net

SPARE_COLUMNS = 100  # in the working set, so that it lasts for some penalties
# Working columns, beyond which their Hessian is not made. A ridge keeps steps without one from crawling.
MAX_DENSE, MAX_DENSE_LASSO = 1500, 5000
MAX_STEPS, MAX_CHEAP_STEPS = 100, 10_000  # with a Hessian, and without
MAX_HALVINGS = 40
SLOW = 0.3  # the share of the violation that a step may leave, before the Hessian is made again
MEMORY = 10  # a step may rise above the last value, but not above so many
ROUND_OFF = 1e-13


class Point(NamedTuple):
    """Coefficients, with the loss there and its gradient."""

    b: Floats
    loss: float
    gradient: Floats


class Loss(Protocol):
    """A convex function of standardised coefficients. It is NaN where it overflows."""

    def at(self, b: Floats) -> Point:
        """The loss and its gradient."""

    def hessian(self, b: Floats) -> Floats:
        """Its second derivatives."""

    def of_columns(self, columns: Ints) -> Self:
        """The loss with the other coefficients held at zero."""


class Descent:
    """Follows the minimum from one penalty to the next, on a working set of the columns.

    Attributes
    ----------
    point : Point
        Where it is, for all the columns.
    """

    def __init__(self, loss: Loss, start: Floats, screens: bool = True) -> None:
        self.loss = loss
        self.point = loss.at(start)
        self._n_spare = SPARE_COLUMNS if screens else start.size
        self._columns: Ints = np.empty(0, dtype=np.intp)
        self._steps: _Steps = _GradientSteps(loss)

    def solve(self, net: Net, tolerance: float) -> bool:
        """Move to where no coefficient violates its condition by more than `tolerance`. Say whether it got there."""
        with np.errstate(all="ignore"):  # a trial step may overflow; it is then halved
            while (violating := net.violations(self.point.b, self.point.gradient) > tolerance).any():
                wanted = violating | (self.point.b != 0)
                if np.count_nonzero(wanted[self._columns]) < np.count_nonzero(wanted):
                    self._choose_columns(wanted, is_lasso=not net.ridge.any())
                if not self._solve_working(net.of_columns(self._columns), tolerance):
                    return False
        return True

    def _choose_columns(self, wanted: Bools, is_lasso: bool) -> None:
        """The `wanted` columns, and those that are nearest to entering."""
        b, _, gradient = self.point
        size = np.count_nonzero(wanted)
        if is_lasso:  # after a long stride very many are wanted, of which few will stay
            size = min(size, 2 * np.count_nonzero(b))
        nearness = np.lexsort((np.abs(gradient), wanted, b != 0))[::-1]
        self._columns = np.sort(nearness[: size + self._n_spare])
        loss = self.loss if self._columns.size == b.size else self.loss.of_columns(self._columns)
        is_dense = self._columns.size <= (MAX_DENSE_LASSO if is_lasso else MAX_DENSE)
        self._steps = _NewtonSteps(loss) if is_dense else _GradientSteps(loss)

    def _solve_working(self, net: Net, tolerance: float) -> bool:
        b, loss, gradient = self.point
        columns = self._columns
        found = self._steps.minimize(Point(b[columns], loss, gradient[columns]), net, tolerance)
        if found is None:
            return False
        if columns.size < b.size:  # the gradient of all the columns shows whether screening left out too many
            b = np.zeros(b.size)
            b[columns] = found.b
            gradient = self.loss.at(b).gradient
            gradient[columns] = found.gradient
            found = Point(b, found.loss, gradient)
        self.point = found
        return True


class _Steps(ABC):
    """Steps to the minimum of the penalty plus a quadratic that stands for the loss. A subclass keeps that."""

    limit: int

    def __init__(self, loss: Loss) -> None:
        self.loss = loss

    def minimize(self, point: Point, net: Net, tolerance: float) -> Point | None:
        """The minimum, or None if it is not reached."""
        recent: deque[float] = deque(maxlen=MEMORY)
        last_violation = np.inf
        for _ in range(self.limit):
            violation = net.violations(point.b, point.gradient).max()
            if violation <= tolerance:
                return point
            recent.append(point.loss + net.value(point.b))
            target = self._propose(
                point, net, max(violation / 1000, tolerance / 2), is_slow=violation > SLOW * last_violation
            )
            moved = self._advance(point, target, net, max(recent))
            if moved is None:
                return None
            move, rise = moved.b - point.b, moved.gradient - point.gradient
            if move @ rise > 0:
                self._learn(move, rise)
            point, last_violation = moved, violation
        return None

    def _advance(self, point: Point, target: Floats, net: Net, ceiling: float) -> Point | None:
        """Go as far towards `target` as keeps the objective below the `ceiling`."""
        for _ in range(MAX_HALVINGS):
            trial = self.loss.at(target)
            if trial.loss + net.value(target) <= ceiling + ROUND_OFF * abs(ceiling):
                return trial
            target = (point.b + target) / 2
        return None

    @abstractmethod
    def _propose(self, point: Point, net: Net, tolerance: float, is_slow: bool) -> Floats:
        """The minimum with the quadratic, to within `tolerance`. Progress `is_slow` if the last step gained little."""

    @abstractmethod
    def _learn(self, move: Floats, rise: Floats) -> None:
        """Take in that a `move` made the gradient `rise` by so much."""


class _NewtonSteps(_Steps):
    """A Hessian costs many gradients, so it is kept, and updated by BFGS, for as long as it serves."""

    limit = MAX_STEPS
    _hessian: Floats | None = None

    def _propose(self, point: Point, net: Net, tolerance: float, is_slow: bool) -> Floats:
        if self._hessian is None or is_slow:
            self._hessian = self.loss.hessian(point.b)
        return net.minimize(point.b, point.gradient, self._hessian, tolerance)

    def _learn(self, move: Floats, rise: Floats) -> None:
        assert self._hessian is not None
        foreseen = self._hessian @ move
        if move @ foreseen > 0:
            both = np.array([rise / np.sqrt(move @ rise), foreseen / np.sqrt(move @ foreseen)])
            self._hessian += (both.T * [1, -1]) @ both


class _GradientSteps(_Steps):
    """Barzilai and Borwein's steps, which take the curvature along the last one for that in all directions."""

    limit = MAX_CHEAP_STEPS
    _curvature = 1.0

    def _propose(self, point: Point, net: Net, tolerance: float, is_slow: bool) -> Floats:
        return net.shrink(point.b, point.gradient, self._curvature)

    def _learn(self, move: Floats, rise: Floats) -> None:
        self._curvature = float(move @ rise / (move @ move))
