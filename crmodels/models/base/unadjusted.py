"""Fits to the same rows, each of one variable: of all the terms that are made of nothing else."""

from typing import TYPE_CHECKING, Any

from crmodels.exceptions import SmallSampleWarning, TiesWarning, holding, quiet, warn
from crmodels.models.base.covariance import Covariance
from crmodels.models.base.effect_rows import Effects
from crmodels.models.base.specification import Specification
from crmodels.progress import track

if TYPE_CHECKING:
    from crmodels.models.base.results import RegressionResults


def unadjusted_fits(res: "RegressionResults") -> dict[str, Effects]:
    """For each term of a fit that has one equation, the fit that shows it unadjusted."""
    design = res.model.spec.designs[0]
    made_of = {term: frozenset(design.columns_read(term)) for term in design.terms}
    fits = {}
    for variables in track(dict.fromkeys(made_of.values()), "unadjusted fit"):
        fits[variables] = _refit(res, [term for term in made_of if made_of[term] <= variables])
    return {term: fits[variables] for term, variables in made_of.items()}


def _refit(res: "RegressionResults", terms: list[str]) -> Effects:
    model, spec = res.model, res.model.spec
    design = spec.designs[0].with_terms(terms)
    smaller = Specification.single(spec.rows, spec.failcodes, design, spec.names[: spec.n_intercepts])
    fit: Any = model.assemble(smaller, model.settings).fit
    with holding() as held, quiet(TiesWarning, SmallSampleWarning):  # the whole fit has said these
        alone = fit(**_asking_for(res.estimates.covariance), **res._estimator)
    for message, category in held:
        warn(f"In the unadjusted fit of {' + '.join(terms)}: {message}", category)
    return alone._report().effects()


def _asking_for(covariance: Covariance) -> dict[str, object]:
    """The arguments of a fit that give this kind of covariance."""
    if covariance.replicates is not None:
        return {"cov_type": "bootstrap", "cov_kwds": {"n_boot": len(covariance.replicates)}}
    return {"cov_type": covariance.kind, "cov_kwds": {"use_correction": covariance.corrected}}
