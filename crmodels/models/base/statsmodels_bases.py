"""What makes our models and results statsmodels' own, for the tools that ask, and what they say of what they lack.

Stargazer takes only a ``ResultsWrapper``. That class forwards unknown names to another object, and statsmodels' classes
have no annotations, so an editor would accept any name on them. Checkers are therefore shown plain classes.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NoReturn, TypedDict

from statsmodels.base.model import LikelihoodModel
from statsmodels.base.wrapper import ResultsWrapper

from crmodels.exceptions import InputError, listing, user_facing

AT_GIVEN_PARAMS = "For given coefficients of a Cox or Fine-Gray model, use model.fit(params, maxiter=0)."
NO_LIKELIHOOD = (
    "This model has no likelihood, as Cox, Fine-Gray and parametric models have. "
    "Test terms with wald_test, or score models with crm.evaluate."
)
BASELINE = 'Use baseline_cumhaz() of a Cox or Fine-Gray fit, or predict(which="cumhaz") of a parametric one.'
# What to use for the names that statsmodels' own models and results have, and some or all of ours do not.
MODEL_ADVICE = {
    "exog": "Only CoxPH and FineGray have one design matrix. Of cause_specific's result, use res[cause].model.exog.",
    "fit_regularized": "Only FineGray, CoxPH and CauseSpecific have penalised fits. Use fit.",
}
RESULTS_ADVICE = {
    "aic": NO_LIKELIHOOD,
    "bic": NO_LIKELIHOOD,
    "baseline_cumulative_hazard": BASELINE,
    "baseline_cumulative_hazard_function": BASELINE,
    "covariance_type": "Use cov_type.",
    "fittedvalues": 'Use predict(), or predict(which="linear").',
    "get_distribution": "Use predict(times=...) for each subject's probabilities.",
    "get_robustcov_results": "Use model.fit(cov_type=..., cov_kwds=...).",
    "initialize": f"Its other numbers follow from its coefficients, so those cannot change. {AT_GIVEN_PARAMS}",
    "mle_retvals": "Use converged and llf.",
    "standard_errors": "Use bse.",
    "summary2": "Use summary(), or summary_frame() for a DataFrame.",
    "weighted_covariate_averages": "Of a Cox or Fine-Gray fit, schoenfeld_residuals are the covariates less these.",
}
# As on statsmodels' wrappers, a user may set these for other packages' tables. Nothing of ours then reads them.
REPLACEABLE = {"params", "bse", "tvalues", "pvalues"}


class UnsupportedError(InputError, NotImplementedError):
    """A member of statsmodels' that has no meaning here. Its tools expect a ``NotImplementedError`` of those."""


class SolverOptions(TypedDict, total=False):
    """The further arguments of statsmodels' ``fit``."""

    method: str
    full_output: bool
    fargs: tuple[()]
    callback: None
    retall: bool
    skip_hessian: bool
    warn_convergence: bool
    use_t: bool | None


def check_solver_options(options: Mapping[str, Any], start_params: object = None) -> None:
    """Accept those of statsmodels' arguments to ``fit`` that ask for what a fit does anyway, and refuse the rest."""
    if unknown := [name for name in options if name not in SolverOptions.__annotations__]:
        raise TypeError(f"fit() got an unexpected keyword argument {listing(unknown)}")
    if start_params is not None:
        raise UnsupportedError("This kind of model finds its own starting values. Leave out start_params.")
    if options.get("method", "newton") != "newton":
        raise UnsupportedError("Every fit is by Newton's method. Leave out method=; maxiter and tol control the steps.")
    for name in ("fargs", "callback", "retall"):
        if options.get(name):
            raise UnsupportedError(f"The fit does not use statsmodels' optimisers, so leave out {name}=.")
    if not options.get("warn_convergence", True):
        raise UnsupportedError(
            "A fit that does not converge always warns. In place of warn_convergence=False, "
            'use warnings.simplefilter("ignore", crm.ConvergenceWarning).'
        )
    refuse_small_sample(options.get("use_t"))


def refuse_small_sample(asked: bool | None) -> None:
    """Refuse a t or an F test."""
    if asked:
        raise InputError(
            "These models have no exact t or F distribution. Use t_test (normal) or wald_test (χ²), "
            "without use_t or use_f."
        )


def refuse_design_matrix(transform: bool) -> None:
    """Refuse statsmodels' ``predict(transform=False)``."""
    if not transform:
        raise UnsupportedError("predict codes the rows itself. Pass the data's own columns, and leave out transform=.")


def refuse_drop_cols(drop_cols: object) -> None:
    """Refuse statsmodels' ``from_formula(drop_cols=...)``."""
    if drop_cols is not None:
        raise UnsupportedError(
            "Tests and predictions need whole terms, so there is no drop_cols. Leave the term out of the formula, or "
            "pool a level with the reference: C(x.replace('b', 'a'))."
        )


def _missing(owner: object, name: str, advice: Mapping[str, str]) -> Any:
    if name in advice and not hasattr(type(owner), name):
        raise AttributeError(f"{type(owner).__name__} has no {name}. {advice[name]}")
    return object.__getattribute__(owner, name)  # to raise Python's own error


def _refuse_likelihood(model: object, name: str) -> NoReturn:
    raise UnsupportedError(
        f"{type(model).__name__} has no {name} at coefficients of your choice; only Cox and Fine-Gray models do. "
        "At the estimate, use the result's llf (NaN for pseudo-values) and normalized_cov_params."
    )


if TYPE_CHECKING:

    class ModelBase:
        """Statsmodels' ``LikelihoodModel``."""

    class ResultsBase:
        """Statsmodels' ``ResultsWrapper``."""

else:

    @user_facing
    class ModelBase(LikelihoodModel):
        """Refuses, with the reason, whatever a kind of model does not define."""

        @classmethod
        def from_formula(cls, *args, **kwargs):
            """Refuse: this kind of model is made by its function."""
            raise UnsupportedError(
                f"{cls.__name__} is made and fitted in one step. "
                "Use crm.parametric(formula, data) or crm.pseudo_regression(formula, data, times)."
            )

        def predict(self, params=None, exog=None, *args, **kwargs):
            """Refuse: predictions come from a fit."""
            raise UnsupportedError(
                "A prediction needs the fitted baseline, so ask the result: model.fit().predict(exog, times). "
                + AT_GIVEN_PARAMS
            )

        def loglike(self, params):
            """Refuse: only Cox and Fine-Gray models have it."""
            _refuse_likelihood(self, "loglike")

        def score(self, params):
            """Refuse: only Cox and Fine-Gray models have it."""
            _refuse_likelihood(self, "score")

        def information(self, params):
            """Refuse: only Cox and Fine-Gray models have it."""
            _refuse_likelihood(self, "information")

        def hessian(self, params):
            """Refuse: only Cox and Fine-Gray models have it."""
            _refuse_likelihood(self, "hessian")

        def __getattr__(self, name):
            return _missing(self, name, MODEL_ADVICE)

    @user_facing
    class ResultsBase(ResultsWrapper):
        """A wrapper that wraps nothing."""

        __getattribute__ = object.__getattribute__
        __dir__ = object.__dir__

        @property
        def _results(self):
            return self

        def __setattr__(self, name, value):
            member = getattr(type(self), name, None)
            if name in REPLACEABLE:
                vars(self)[name] = value
            elif isinstance(member, property) and member.fset is None:
                raise AttributeError(
                    f"{name} follows from the fit, so it cannot be set. To change what a table shows, edit "
                    "summary().tables; to test with a covariance of your own, pass cov_p= to t_test or wald_test."
                )
            else:
                object.__setattr__(self, name, value)

        def __getattr__(self, name):
            return _missing(self, name, RESULTS_ADVICE)
