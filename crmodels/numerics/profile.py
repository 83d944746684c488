"""The profile of a likelihood: how far it falls when some combinations of the parameters are held.

See "Profile limits" in docs/methods.md.
"""

import math

import numpy as np
from scipy.linalg import null_space

from crmodels.exceptions import ConvergenceWarning, warn
from crmodels.numerics.arrays import Floats
from crmodels.numerics.ascent import Ascent, Outlook, Point
from crmodels.numerics.newton import at_zero

MAXITER = 100  # of each maximisation, and of each search for a limit
TOL = 1e-6  # of a maximisation; the error in the height is of the order of its square
CLOSE = 1e-4  # relative error in the root of the fall, which a last Newton step then squares
LEVEL = 1e-6  # a change in height, per event, that is no change


class Profile:
    """The profile around the maximum at `params`, which may be the last iterate of estimates that run away.

    Whatever cannot be found is NaN, with a warning.
    """

    def __init__(self, ascent: Ascent, params: Floats, names: list[str]) -> None:
        self.ascent = ascent
        _, self.basis = at_zero(ascent.likelihood, names)
        zero, top = ascent.at(0 * params), ascent.at(params)
        assert zero is not None and top is not None  # the fit has been at both
        self.zero = zero
        self.top = top
        summit = self._climb(top, self.basis)
        self.height = summit.point.height + summit.gain if summit else math.nan

    def fall_at_zero(self, contrasts: Floats) -> float:
        """How far the likelihood falls if the combination in each row of `contrasts` is zero."""
        summit = self._at_zero(contrasts)
        fall = self._fall(summit) if summit else math.nan
        return _not_found() if math.isnan(fall) else fall

    def limit(self, contrast: Floats, fall: float, guess: float) -> float:
        """The value of a combination at which the likelihood has fallen so far, on the side of a first `guess`."""
        return self._search(contrast, fall, guess, Outlook.of(self.top, self._free(contrast[None])))

    def limits_of_infinite(self, contrast: Floats, fall: float) -> tuple[float, float]:
        """Both limits of a combination that has no finite estimate."""
        summit = self._at_zero(contrast[None])
        if summit is None:
            return _not_found(), math.nan
        if self._fall(summit) < LEVEL:  # others run away, and leave this one free to be anything
            return -math.inf, math.inf
        limit = self._search(contrast, fall, 0.0, summit)
        return (limit, math.inf) if contrast @ self.top.params > 0 else (-math.inf, limit)

    def _search(self, contrast: Floats, fall: float, guess: float, last: Outlook) -> float:
        """Newton's method on the root of the fall, which is nearly linear, kept within a bracket."""
        estimate = float(contrast @ self.top.params)
        side = math.copysign(1.0, guess - estimate)
        free = self._free(contrast[None])
        outwards = side * self._shortest_moves(contrast[None])[:, 0]
        inside, distance, outside = 0.0, abs(guess - estimate), math.inf
        for _ in range(0 if math.isnan(self.height) else MAXITER):
            further = distance - side * (float(contrast @ last.point.params) - estimate)
            start = self._start(last, outwards * further)
            summit = start and self._climb(start, free)
            if not summit:
                distance -= further / 2
                continue
            last = summit
            root, target = math.sqrt(self._fall(summit)), math.sqrt(fall)
            rate = -float(summit.point.score @ summit.along_ridge(outwards))
            newton = distance + 2 * root * (target - root) / rate if rate > 0 and root > 0 else math.inf
            if abs(root - target) < CLOSE * target and newton < math.inf:
                return estimate + side * newton
            inside, outside = (distance, outside) if root < target else (inside, distance)
            if outside == math.inf:
                distance = min(newton, 3 * distance)
            else:
                distance = newton if inside < newton < outside else (inside + outside) / 2
        return _not_found()

    def _at_zero(self, contrasts: Floats) -> Outlook | None:
        """The maximum with these combinations at zero."""
        free = self._free(contrasts)
        move = -self._shortest_moves(contrasts) @ (contrasts @ self.top.params)
        start = self._start(Outlook.of(self.top, free), move)
        return self._climb(start if start and start.height > self.zero.height else self.zero, free)

    def _start(self, last: Outlook, move: Floats) -> Point | None:
        """Where to start from after a `move` of what is held."""
        return self.ascent.at(last.point.params + last.along_ridge(move), last.point)

    def _climb(self, start: Point, free: Floats) -> Outlook | None:
        summit, _, converged = self.ascent.climb(start, free, MAXITER, TOL)
        return summit if converged else None

    def _fall(self, summit: Outlook) -> float:
        fall = self.height - summit.point.height - summit.gain
        if fall < -LEVEL * self.ascent.n_events:
            warn(
                "The penalised likelihood has a higher maximum than the one that the fit found, so do not trust the "
                "estimates. Look for an extreme covariate value, or remove a term if events are very few.",
                ConvergenceWarning,
            )
        return max(fall, 0.0)

    def _free(self, contrasts: Floats) -> Floats:
        """The directions that change none of the combinations."""
        scaled = contrasts @ self.basis
        return self.basis @ null_space(scaled / np.linalg.norm(scaled, axis=1, keepdims=True))

    def _shortest_moves(self, contrasts: Floats) -> Floats:
        """For each combination, the least change of the linear predictor that raises it alone, by 1."""
        scaled = contrasts @ self.basis
        return self.basis @ np.linalg.solve(scaled @ scaled.T, scaled).T


def _not_found() -> float:
    warn(
        "The profile of the likelihood could not be followed far enough, so a limit or p-value is NaN. "
        "Look for extreme covariate values, or remove a term.",
        ConvergenceWarning,
    )
    return math.nan
