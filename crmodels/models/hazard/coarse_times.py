"""Warnings for fits that times too coarse have biased."""

import numpy as np

from crmodels.exceptions import TiesWarning, warn
from crmodels.numerics.arrays import Bools, Floats
from crmodels.numerics.newton import Maximum
from crmodels.risksets.grouped_times import grouping_score
from crmodels.risksets.likelihood import JointLikelihood

COARSE = 0.02  # the `tied_share` below which no rule for ties moves a coefficient by a hundredth of itself
MIN_SHIFT = 0.01  # of the log hazard, for a standard deviation of the covariate


def check_breslow(efron: JointLikelihood, maximum: Maximum, se: Floats, names: list[str], call: str) -> None:
    """Warn if a Newton step on Efron's likelihood moves a coefficient by enough to matter."""
    if change := _largest_change(efron.derivatives(maximum.params).score, maximum, se, names, efron.n_events):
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
            "Use finer times if you have them; cuminc and pseudo_regression need none.",
            TiesWarning,
        )


def _largest_change(score: Floats, maximum: Maximum, se: Floats, names: list[str], n_events: float) -> str:
    """In words, if any is above half a standard error and is no mere trifle of a large sample."""
    shift = maximum.inverse @ score
    spread = np.sqrt(1 / np.diag(maximum.inverse) / n_events)
    matters = (np.abs(shift) > se / 2) & (np.abs(shift) * spread > MIN_SHIFT)
    if not matters.any():
        return ""
    a = np.argmax(np.where(matters, np.abs(shift) / se, 0))
    return f"{names[a]} is {maximum.params[a]:.3g}, and would be nearer {maximum.params[a] + shift[a]:.3g}"
