"""From a model and a penalty to the path, the chosen penalty, and the fit there."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from crmodels.exceptions import ConvergenceWarning, InputError, TiesWarning, listing, quiet, warn
from crmodels.formula.cautions import tied_share
from crmodels.models.base.convergence import Iteration
from crmodels.models.base.covariance import chosen_names
from crmodels.models.hazard.penalized.loss import StandardLoss
from crmodels.models.hazard.penalized.path import EXACT, Path, PathSolver
from crmodels.models.hazard.penalized.penalty import Penalty
from crmodels.models.hazard.penalized.tuning import cross_validate, held_out
from crmodels.numerics.arrays import Floats
from crmodels.numerics.elastic_net import MAX_DENSE
from crmodels.risksets.baseline import Baseline
from crmodels.risksets.influence import ModelInfluence

if TYPE_CHECKING:
    from crmodels.models.hazard.model import HazardModel

COARSE = 0.1  # the `tied_share` from which Breslow's rule shrinks coefficients by about a twentieth
STILL_MOVING = 0.01  # a standardised coefficient, over the last tenth of the path


@dataclass(frozen=True)
class Solution:
    """The fit at one penalty: its coefficients, its log-likelihood without the penalty, and each hazard's baseline."""

    alpha: float
    params: Floats
    llf: float
    baselines: list[Baseline]


def fit_path(
    model: "HazardModel[Any, Any]", penalty: Penalty, n_jobs: int | None, counts: Floats | None = None
) -> tuple["HazardModel[Any, Any]", Path, Solution]:
    """The model in which each row counts so many times, its path, and the fit at the chosen penalty."""
    # The folds are of the rows as they were, so that a bootstrap's copies of a subject stay together.
    folds = held_out(model.spec.rows, penalty) if isinstance(penalty.alpha, str) else []
    model = model.with_sample(model.spec.rows) if counts is None else model.counting(counts)
    if model.df_model > MAX_DENSE and any(design.times for design in model.spec.designs):
        raise InputError(f"With tt() a penalised fit takes at most {MAX_DENSE:,} coefficients, not {model.df_model:,}.")
    loss = StandardLoss.of(model)
    _check_unpenalized(model, loss, penalty)
    _check_ties(model)

    solver = PathSolver(loss, penalty)
    alphas = solver.default_alphas() if penalty.alphas is None else penalty.alphas
    if not isinstance(penalty.alpha, str):
        alphas = np.append(alphas[alphas > penalty.alpha], penalty.alpha)
    path, _ = solver.follow(alphas)
    if not path.alphas.size:
        raise _no_convergence(alphas[0])
    if folds:
        path = cross_validate(model, penalty, path, folds, n_jobs)
        _check_minimum(path, penalty, model.spec.names, is_whole=path.alphas.size == alphas.size)

    solution = solve_at(model, loss, penalty, path)
    path.params[path.alphas == solution.alpha] = solution.params
    return model, path, solution


def solve_at(model: "HazardModel[Any, Any]", loss: StandardLoss, penalty: Penalty, path: Path) -> Solution:
    """The fit at the penalty that is asked for, from the nearest on the path."""
    alpha = path.chosen(penalty.alpha) if isinstance(penalty.alpha, str) else penalty.alpha
    nearest = np.argmin(np.abs(np.log(path.alphas / alpha)))
    solver = PathSolver(loss, penalty, path.standardize(path.params[nearest]))
    if not solver.solve(alpha, EXACT):
        raise _no_convergence(alpha)
    params = solver.params

    selected = model.assemble(model.spec.with_columns(params != 0), model.settings)
    with quiet(Warning):  # the whole likelihood has said it
        likelihood = selected.likelihood()
    baselines = selected._baselines(ModelInfluence(likelihood, params[params != 0], inverse=np.empty((0, 0))))
    return Solution(alpha, params, solver.llf, baselines)


def _no_convergence(alpha: float) -> InputError:
    return InputError(
        f"The fit at alpha={alpha:.3g} does not converge, as when the covariates all but order the events. "
        "Pass a larger alpha, or leave it out to choose by cross-validation."
    )


def _check_unpenalized(model: "HazardModel[Any, Any]", loss: StandardLoss, penalty: Penalty) -> None:
    """Nothing shrinks these, so they must have estimates of their own."""
    free = ~penalty.penalized
    if not free.any():
        return
    alone = model.assemble(model.spec.with_columns(free), model.settings)
    with quiet(Warning):
        maximum = Iteration().maximize(alone.likelihood(), alone.spec.names, loss.likelihood.n_events)
    if not maximum.converged:
        names = alone.spec.names
        suspects = chosen_names(names, maximum.infinite) if maximum.infinite.any() else listing(names)
        raise InputError(f"No finite estimate for {suspects} without a penalty (separation). Let it be penalised.")


def _check_ties(model: "HazardModel[Any, Any]") -> None:
    if model.ties == "breslow" and tied_share(model.spec.rows) > COARSE:
        warn("So many times are tied that Breslow's rule biases the fit. Pass ties='efron' to the model.", TiesWarning)


def _check_minimum(path: Path, penalty: Penalty, names: list[str], is_whole: bool) -> None:
    """Warn if a penalty beyond the path might do better."""
    assert path.deviance is not None
    known = np.flatnonzero(np.isfinite(path.deviance))
    best, last = np.nanargmin(path.deviance), known[-1]
    earlier = max(0, last - max(1, known.size // 10))
    moves = np.abs(path.standardize(path.params[last] - path.params[earlier]))
    if best == last and moves.max() > STILL_MOVING:
        can_go_on = is_whole and last == path.alphas.size - 1
        warn(
            f"The cross-validated deviance is still falling at the least penalty, {path.alphas[last]:.3g}, and the "
            f"coefficient of {names[moves.argmax()]!r} is still moving. "
            + ("Pass smaller ones as alphas=. " if can_go_on else "Fits at smaller ones do not converge. ")
            + "If it has a level without events it will never settle: use alpha='1se', or firth=True in fit.",
            ConvergenceWarning,
        )
    elif best == 0 < last and penalty.alphas is not None and path.params[0, penalty.penalized].any():
        warn(
            f"The cross-validated deviance is least at the greatest penalty, {path.alphas[0]:.3g}. "
            "Pass larger ones as alphas=, or leave that out.",
            ConvergenceWarning,
        )
