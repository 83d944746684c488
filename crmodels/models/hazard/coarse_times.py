"""Warnings for fits that times too coarse have biased."""

import numpy as np

from crmodels.exceptions import TiesWarning, warn
from crmodels.numerics.arrays import Bools, Floats
from crmodels.numerics.ascent import Ascent
from crmodels.numerics.newton import Maximum
from crmodels.risksets.grouped_times import MIN_TIED, grouping_score
from crmodels.risksets.likelihood import JointLikelihood

COARSE = 0.02  # the `tied_share` below which no rule for ties moves a coefficient by a hundredth of itself
MIN_SHIFT = 0.01  # of the log hazard, for a standard deviation of the covariate


def check_breslow(efron: Ascent, maximum: Maximum, se: Floats, names: list[str], call: str) -> None:
    """Warn if a Newton step on Efron's likelihood, with any penalty, moves a coefficient by enough to matter."""
    point = efron.at(maximum.params)
    if point and (change := _largest_change(point.score, maximum, se, names, efron.n_events)):
        warn(
            f"So many times are tied that Breslow's rule biases the fit: {change} under Efron's. "
            f"Use {call}(..., ties='efron').",
            TiesWarning,
        )


def check_efron(efron: JointLikelihood, maximum: Maximum, se: Floats, names: list[str], failed: Bools) -> None:
    """The same for a step on the likelihood of grouped times. Rows that have `failed` leave the risk sets."""
    score = np.zeros(efron.size)
    for part, columns in zip(efron.parts, efron.columns, strict=True):
        if part.tied.times.size:
            score[columns] += grouping_score(part, maximum.params[columns], failed)
    if change := _largest_change(score, maximum, se, names, efron.n_events):
        warn(
            f"So many events are tied that even Efron's rule biases the fit: {change} with exact times. "
            "Use finer times if you have them; cuminc and pseudo_regression do not need them.",
            TiesWarning,
        )


def check_small_strata(efron: JointLikelihood, maximum: Maximum, se: Floats, names: list[str], share: float) -> None:
    """Warn of ties in strata so small that Efron's rule mends little, and that of grouped times cannot judge it.

    Effects then shrink by about half of the `tied_share`, or more if they are strong.
    """
    in_large_ties = sum(part.tied.turns[part.tied.turns >= MIN_TIED].sum() for part in efron.parts)
    if 2 * in_large_ties > efron.n_events:
        return
    a = _most_moved(maximum.params * share / 2, maximum, se, efron.n_events)
    if a is not None:
        warn(
            f"Times are so coarse that {share:.0%} of those at risk leave together with an event. In strata this small "
            f"that draws {names[a]} towards zero, under either rule for ties. Use finer times or larger strata.",
            TiesWarning,
        )


def _largest_change(score: Floats, maximum: Maximum, se: Floats, names: list[str], n_events: float) -> str:
    """What a Newton step on `score` does, in words; nothing if it does not matter."""
    shift = maximum.inverse @ score
    a = _most_moved(shift, maximum, se, n_events)
    if a is None:
        return ""
    return f"{names[a]} is {maximum.params[a]:.3g}, and would be nearer {maximum.params[a] + shift[a]:.3g}"


def _most_moved(shift: Floats, maximum: Maximum, se: Floats, n_events: float) -> int | None:
    """The coefficient that moves most, if any moves by half a standard error and by no trifle of a large sample."""
    spread = np.sqrt(1 / np.diag(maximum.inverse) / n_events)
    matters = (np.abs(shift) > se / 2) & (np.abs(shift) * spread > MIN_SHIFT)
    return int(np.argmax(np.where(matters, np.abs(shift) / se, 0))) if matters.any() else None
