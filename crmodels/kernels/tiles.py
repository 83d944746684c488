"""Risk scores of covariates that vary with time, for every row at every event time."""

import numpy as np

from crmodels.kernels.jit import Floats, Ints, kernel


@kernel
def tile_risk(
    start: int, enter: Ints, leave: Ints, linear: Floats, varying: Floats, center: Floats, params: Floats
) -> Floats:
    """Risk scores for a tile of event times (from `start`) by rows; zero outside the risk set.

    Row i is at risk at the event times ``enter[i] <= j < leave[i]``, and `linear` is the part of its predictor that
    does not vary. `varying` (columns, times, rows) is centred in place, and zeroed outside the risk set, where a
    user's function need not be finite.
    """
    n_columns, n_times, n_rows = varying.shape
    risk = np.zeros((n_times, n_rows))
    for j in range(n_times):
        for i in range(n_rows):
            if enter[i] <= start + j < leave[i]:
                predictor = linear[i]
                for a in range(n_columns):
                    varying[a, j, i] -= center[start + j, a]
                    predictor += params[a] * varying[a, j, i]
                risk[j, i] = np.exp(predictor)
            else:
                for a in range(n_columns):
                    varying[a, j, i] = 0.0
    return risk
