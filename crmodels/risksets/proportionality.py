"""Score tests that coefficients do not change with time."""

import numpy as np

from crmodels.numerics.arrays import Floats
from crmodels.numerics.units import Units
from crmodels.risksets.influence import ModelInfluence


def trend_score(model: ModelInfluence, trends: list[Floats], units: Units | None) -> tuple[Floats, Floats]:
    """The score for θ in β(t) = β + θ g(t), at the fit, and its covariance given that β was estimated.

    `trends` holds g at each hazard's event times. The covariance is model-based, or a sandwich over `units`. It is NaN
    for a column that the model already has.
    """
    first = model.likelihood.derivatives(model.params, trends)
    second = model.likelihood.derivatives(model.params, [g**2 for g in trends]).information
    cov: Floats = second - first.information @ model.inverse @ first.information
    aliased = np.diag(cov) <= 1e-9 * np.diag(second)
    if units is not None:
        cov = units.covariance(model.scores(trends) - model.on_params @ first.information)
    cov[aliased] = cov[:, aliased] = np.nan
    return first.score, cov
