"""Aalen and Johansen's product integral over several states."""

import numpy as np

from crmodels.kernels.jit import Floats, Ints, inline_kernel, kernel

# The first axis of what `propagate` returns: p, L, var p, cov(p, L) and var L.
PROBABILITY, TIME_SPENT, PROBABILITY_VARIANCE, COVARIANCE, TIME_SPENT_VARIANCE = range(5)


@kernel
def propagate(
    start: Floats,
    start_cov: Floats,
    gaps: Floats,
    at_risk: Floats,
    move_step: Ints,
    origin: Ints,
    target: Ints,
    weight: Floats,
) -> Floats:
    """The probabilities p = p(0) Π (I + dA) of the states and the times L = ∫ p, with the delta method's variances.

    See "Parametric, additive and multi-state models" in docs/methods.md.

    Parameters
    ----------
    start, start_cov : (states,) and (states, states) ndarray
        p(0) and its covariance.
    gaps : (steps,) ndarray
        The time up to each step, from the one before.
    at_risk : (states, steps) ndarray
        The weight in each state just before each step.
    move_step, origin, target, weight : (moves,) ndarray
        The moves, sorted by their step.

    Returns
    -------
    (5, 1 + steps, states) ndarray
        `PROBABILITY` and the rest: at the start, and after each step.
    """
    n_states, n_steps = start.size, gaps.size
    paths = np.zeros((5, 1 + n_steps, n_states))
    probability = start.copy()
    spent = np.zeros(n_states)
    cov = start_cov.copy()  # of p
    mixed_cov = np.zeros((n_states, n_states))  # of p, in the rows, with L
    spent_cov = np.zeros((n_states, n_states))  # of L
    # These are made once, since to allocate them would cost more than a step's arithmetic.
    transition = np.zeros((n_states, n_states))
    spare_matrix = np.zeros((n_states, n_states))
    spare_vector = np.zeros(n_states)

    next_move = 0
    for step in range(1 + n_steps):
        for state in range(n_states):
            paths[PROBABILITY, step, state] = probability[state]
            paths[TIME_SPENT, step, state] = spent[state]
            paths[PROBABILITY_VARIANCE, step, state] = cov[state, state]
            paths[COVARIANCE, step, state] = mixed_cov[state, state]
            paths[TIME_SPENT_VARIANCE, step, state] = spent_cov[state, state]
        if step == n_steps:
            break
        _wait(gaps[step], probability, cov, spent, mixed_cov, spent_cov)
        next_move = _fill_transition(transition, step, at_risk, next_move, move_step, origin, target, weight)

        # With T = I + dA, cov(p, L) becomes T' cov(p, L), and cov p becomes T' (cov p) T plus the variance of T itself.
        _carry(transition, mixed_cov, spare_matrix)
        _carry(transition, cov, spare_matrix)
        _transpose(cov)
        _carry(transition, cov, spare_matrix)
        _add_multinomial(cov, probability, transition, at_risk, step)
        _move(transition, probability, spare_vector)
    return paths


@inline_kernel
def _wait(gap: float, probability: Floats, cov: Floats, spent: Floats, mixed_cov: Floats, spent_cov: Floats) -> None:
    """Let a time pass in which no one moves: add gap × p to L, and update the covariances that involve L."""
    n_states = probability.size
    for a in range(n_states):
        spent[a] += gap * probability[a]
        for b in range(n_states):
            spent_cov[a, b] += gap * (mixed_cov[a, b] + mixed_cov[b, a] + gap * cov[a, b])
    for a in range(n_states):
        for b in range(n_states):
            mixed_cov[a, b] += gap * cov[a, b]


@inline_kernel
def _fill_transition(
    transition: Floats,
    step: int,
    at_risk: Floats,
    move: int,
    move_step: Ints,
    origin: Ints,
    target: Ints,
    weight: Floats,
) -> int:
    """Write I + dA of a step, whose first move is `move`, and return the next step's first.

    A state with no one at risk keeps its probability.
    """
    n_states = len(transition)
    transition.fill(0.0)
    for state in range(n_states):
        transition[state, state] = at_risk[state, step] if at_risk[state, step] > 0 else 1.0
    while move < move_step.size and move_step[move] == step:
        transition[origin[move], target[move]] += weight[move]
        transition[origin[move], origin[move]] -= weight[move]
        move += 1
    for a in range(n_states):
        if at_risk[a, step] > 0:
            for b in range(n_states):
                transition[a, b] /= at_risk[a, step]
    return move


@inline_kernel
def _carry(transition: Floats, matrix: Floats, spare: Floats) -> None:
    """Replace `matrix` by transition' @ matrix."""
    n_states = len(transition)
    spare.fill(0.0)
    for a in range(n_states):
        for b in range(n_states):
            if transition[a, b]:  # off the diagonal, nearly all are zero
                for c in range(n_states):
                    spare[b, c] += transition[a, b] * matrix[a, c]
    for a in range(n_states):
        for b in range(n_states):
            matrix[a, b] = spare[a, b]


@inline_kernel
def _transpose(matrix: Floats) -> None:
    for a in range(len(matrix)):
        for b in range(a):
            matrix[a, b], matrix[b, a] = matrix[b, a], matrix[a, b]


@inline_kernel
def _add_multinomial(cov: Floats, probability: Floats, transition: Floats, at_risk: Floats, step: int) -> None:
    """Add to cov p the variance of where those in each state a go: pₐ² (diag Tₐ − Tₐ Tₐ') / Yₐ, for the row Tₐ."""
    n_states = probability.size
    for a in range(n_states):
        if transition[a, a] < 1:  # someone leaves a
            for b in range(n_states):
                if transition[a, b] > 0:
                    for c in range(n_states):
                        identity = 1.0 if b == c else 0.0
                        spread = probability[a] ** 2 * transition[a, b] * (identity - transition[a, c])
                        cov[b, c] += spread / at_risk[a, step]


@inline_kernel
def _move(transition: Floats, probability: Floats, spare: Floats) -> None:
    """Replace p by p @ transition."""
    n_states = probability.size
    for b in range(n_states):
        spare[b] = 0.0
        for a in range(n_states):
            spare[b] += probability[a] * transition[a, b]
    for b in range(n_states):
        probability[b] = spare[b]
