"""Score tests that coefficients do not change with time."""

import numpy as np

from crmodels.numerics.arrays import Floats
from crmodels.numerics.units import Units
from crmodels.risksets.influence import ModelInfluence

ALIASED = 1e-9  # share of a trend's information that is left once β is estimated


def trend_score(model: ModelInfluence, trends: list[Floats], units: Units | None) -> tuple[Floats, Floats]:
    """The score for θ in β(t) = β + θ g(t), at the fit, and its covariance given that β was estimated.

    `trends` holds g at each hazard's event times. The covariance is model-based, or a sandwich over `units`. It is NaN
    for a column that the model already has. With I(g) the information that has the weight g on each event time, the
    model-based one is I(g²) − I(g) I⁻¹ I(g). See "Proportionality" in docs/methods.md.
    """
    with_g = model.likelihood.derivatives(model.params, trends)
    with_g_squared = model.likelihood.derivatives(model.params, [g**2 for g in trends])
    cov: Floats = with_g_squared.information - with_g.information @ model.inverse @ with_g.information
    aliased = np.diag(cov) <= ALIASED * np.diag(with_g_squared.information)
    if units is not None:
        influence = model.scores(trends) - model.on_params @ with_g.information
        cov = units.covariance(influence)
    cov[aliased, :] = np.nan
    cov[:, aliased] = np.nan
    left_over = model.likelihood.derivatives(model.params).score  # which is not zero at Firth's estimate
    return with_g.score - with_g.information @ model.inverse @ left_over, cov
