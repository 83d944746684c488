"""Fits that were saved with estimates that have since been corrected."""

import numpy as np

from crmodels.exceptions import InputError, quiet, warn
from crmodels.models.finegray.model import FineGray
from crmodels.models.hazard.results import HazardResults

WIDE = 30  # the range of a log baseline from which sums over late entrants lost their digits


def warn_if_outdated(res: HazardResults, version: int) -> None:
    """Warn if a fit from a file of this `version` is not what its rows give today. It keeps its numbers."""
    if version < 4 and res.model.spec.recurrent and res.cov_type == "nonrobust":
        warn("This saved fit takes a subject's recurrent events as independent. res.model.fit() gives the sandwich.")
    elif _may_have_changed(res, version) and _has_changed(res):
        warn("This fit was saved by a release that got it wrong. res.model.fit() gives the right numbers.")


def _may_have_changed(res: HazardResults, version: int) -> bool:
    sample = res.model.spec.sample
    if sample is None or not res.estimates.n_iter or res.estimates.excerpt:
        return False
    if isinstance(res.model, FineGray) and res.model.settings.censoring:
        return version < 7
    if version >= 4:
        return False
    if isinstance(res.model, FineGray) and sample.cengroups is not None:
        return True
    return sample.outcome.entry is not None and any(np.ptp(each.log_hazard) > WIDE for each in res.estimates.baselines)


def _has_changed(res: HazardResults) -> bool:
    resampled = res.cov_type == "bootstrap"
    options = {"use_correction": res.estimates.covariance.corrected}
    try:
        with quiet(Warning):
            fresh = res.model.fit(cov_type=None if resampled else res.cov_type, cov_kwds=options)
    except InputError:  # the formula needs a function that could not be loaded
        return False
    moved = np.abs(fresh.params - res.params) > 1e-3 * fresh.bse
    rescaled = ~np.isclose(res.bse, fresh.bse, rtol=1e-3) & (not resampled)
    return fresh.converged and bool((moved | rescaled).any())
