"""Fits to several imputed data sets, as one result."""

import copy
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults

from crmodels.aliases import Data, Label, Times
from crmodels.exceptions import InputError, user_facing
from crmodels.formula.sample import Sample
from crmodels.formula.variable import Table
from crmodels.models.base.description import Description
from crmodels.models.base.effect_rows import Effects
from crmodels.models.base.hypotheses import Hypothesis
from crmodels.models.base.results import RegressionResults
from crmodels.models.pooled.imputations import Imputations, has_firth
from crmodels.models.pooled.model import PooledModel
from crmodels.models.pooled.pooled_report import PooledReport, describe_pooled
from crmodels.models.pooled.t_inference import PooledCoefficients, PooledInference
from crmodels.numerics.arrays import Floats, Ints
from crmodels.numerics.rubin import Combined, Variances
from crmodels.prediction.pooled_risks import PooledPrediction, PooledStandardized
from crmodels.prediction.populations import Variables

NOT_POOLED = {"llf", "llnull", "normalized_cov_params"}  # of what every other regression has
ADVICE = dict.fromkeys(["llf", "aic", "bic", "compare_lr_test", "score_test"], " To test terms, use wald_test.")
ADVICE |= dict.fromkeys(["effect_over_time", "plot_effect"], " A pooled effect by time is ratio_curve(at={'t': ...}).")


@user_facing
class PooledResults(RegressionResults):
    """A regression that is pooled over imputations, from `pool`. Of a model of every cause, ``res[cause]`` is one's.

    Likelihoods, residuals and checks are not pooled: ask each of the `fits`.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        The mean coefficients, Rubin's standard errors, t statistics and two-sided p-values.
    df, fmi : Series
        Barnard and Rubin's degrees of freedom, and the fraction of missing information.
    fits : list
        Each imputation's own result.
    nobs, n_events : int
        Rows, and events, of one data set. If causes were imputed, the events are a rounded mean.
    """

    model: PooledModel
    __iter__ = None  # or Python would iterate by trying res[0], res[1], ...

    def __init__(self, imputations: Imputations) -> None:
        model = PooledModel.of(imputations)
        combined = model.combined()
        super().__init__(model, model.estimates(combined))
        self._rules = PooledInference(combined, imputations.df_by_coefficient())

    @property
    def fits(self) -> list[Any]:
        """Each imputation's own result."""
        return [copy.copy(fit) for fit in self.imputations.fits]

    @property
    def df(self) -> pd.Series:
        """Each coefficient's degrees of freedom, by Barnard and Rubin's rule."""
        return self._labelled("df", self._variances.df)

    @property
    def fmi(self) -> pd.Series:
        """Each coefficient's fraction of missing information."""
        return self._labelled("fmi", self._variances.fmi)

    @property
    def use_t(self) -> bool:
        """True: the tests are on t and F."""
        return True

    @use_t.setter
    def use_t(self, asked: bool) -> None:
        _refuse_large_sample(asked)

    @property
    def causes(self) -> list[Label]:
        """The causes that are modelled."""
        return self._spec.failcodes

    def __getitem__(self, cause: Label) -> "PooledResults":
        """One cause's own result."""
        if not self._spec.joint:
            raise InputError("This is a model of one cause, so it has no parts. The imputations are in pooled.fits.")
        return PooledResults(self.imputations.part(self._spec.position(cause)))

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients in a DataFrame.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The columns of one fit's, with `t` in place of `z`; and then `df` and `fmi`.
        """
        table = super().summary_frame(alpha).rename(columns={"z": "t"})
        return table.assign(df=self._variances.df, fmi=self._variances.fmi)

    # Tests

    def t_test(
        self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear combinations of the coefficients one at a time, each on its own degrees of freedom.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses R β = q: text such as ``"age = 0, x1 = x2"``, a matrix R, or a pair (R, q).
        cov_p, use_t : optional
            Accepted as in statsmodels, but the covariance is always Rubin's, and the distribution t.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            Its `df_denom` has a value for each combination.
        """
        _refuse_large_sample(use_t)
        return self._coefficients(cov_p).t_test(r_matrix)

    def wald_test(
        self,
        r_matrix: Hypothesis,
        cov_p: ArrayLike | None = None,
        invcov: ArrayLike | None = None,
        use_f: bool | None = None,
        df_constraints: int | None = None,
        scalar: bool = True,
    ) -> ContrastResults:
        """Test linear hypotheses jointly, by the statistic D1.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses, as for `t_test`. Redundant ones add no degree of freedom.
        cov_p, invcov, use_f, df_constraints, scalar : optional
            Accepted as in statsmodels, but the test is always an F test on Rubin's covariances, and a scalar.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With `statistic`, `pvalue` and the degrees of freedom `df_num` and `df_denom`.
        """
        _refuse_large_sample(use_f)
        if invcov is not None or df_constraints is not None or not scalar:
            raise InputError("A pooled test takes no invcov, df_constraints or scalar=False. Leave them out.")
        return self._coefficients(cov_p).joint_test(r_matrix)

    def f_test(self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, invcov: ArrayLike | None = None) -> Any:
        """The same as `wald_test`."""
        return self.wald_test(r_matrix, cov_p, invcov)

    # Predictions

    def predict(
        self, exog: Data | None = None, times: Times | None = None, which: str | None = None, **options: Any
    ) -> Any:
        """The mean of the fits' predictions.

        Parameters
        ----------
        exog : DataFrame or dict
            The formula's columns for the subjects to predict. There is no default, since the fitted rows differ.
        times, which, **options
            As in the fits' own `predict`, such as ``failcode=2``.

        Returns
        -------
        DataFrame
            The index of `exog` by `times`; for the linear predictor, a Series where the fits give one.
        """
        predictions = self._predictions("predict", exog, times, which, options)
        return sum(predictions) / len(self.imputations.fits)

    def get_prediction(
        self, exog: Data | None = None, times: Times | None = None, which: str | None = None, **options: Any
    ) -> PooledPrediction:
        """Predict, with Rubin's standard errors and limits from Student's t.

        Parameters
        ----------
        exog, times, which, **options
            As in `predict`. There are no simultaneous bands.

        Returns
        -------
        PredictionResults
            Its `summary_frame` also has the columns `df` and `fmi`.
        """
        if options.get("bands"):
            raise InputError("Simultaneous bands are not pooled. Leave out bands=True for pointwise limits.")
        predictions = self._predictions("get_prediction", exog, times, which, options)
        return PooledPrediction.of(predictions, self._df_of_risks(which, options.get("failcode")))

    def standardize(
        self, variable: Variables, times: Times, levels: Label = None, **options: Any
    ) -> PooledStandardized:
        """Standardise in each imputed data set, and pool the averages: the g-formula.

        Parameters
        ----------
        variable, times, levels, **options
            As in the fits' own `standardize`, such as ``failcode=2``.

        Returns
        -------
        StandardizedResults
            Its `summary_frame` and `contrast` have limits from Student's t, and the columns `df` and `fmi`.
        """
        if not hasattr(self.imputations.fits[0], "standardize"):
            raise InputError("A regression on pseudo-values has no standardize. Its coefficients compare the risks.")
        averages = list(self.imputations.answers(lambda fit: fit.standardize(variable, times, levels, **options)))
        return PooledStandardized.of(averages, self._df_of_risks(options.get("which"), options.get("failcode")))

    def remove_data(self) -> None:
        """Forget the rows of every imputation. The summary, the tests and `predict` still work."""
        fits = self.fits
        for fit in fits:
            fit.remove_data()
        self.model = PooledModel.of(replace(self.imputations, fits=fits))

    # What is not pooled

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in {*NOT_POOLED, "imputations"}]

    if not TYPE_CHECKING:  # or an editor would accept any name
        llf = llnull = normalized_cov_params = property()  # whose AttributeError leads to __getattr__

        def __getattr__(self, name):
            if "model" in vars(self) and not name.startswith("_") and hasattr(type(self.imputations.fits[0]), name):
                raise AttributeError(
                    f"Rubin's rules do not pool {name}. Each imputation has its own: "
                    f"[res.{name} for res in pooled.fits]." + ADVICE.get(name, "")
                )
            return super().__getattr__(name)

    @property
    def imputations(self) -> Imputations:
        """The record that is saved."""
        return self.model.settings

    @property
    def _inference(self) -> PooledInference:
        return self._rules

    @property
    def _variances(self) -> Variances:
        return self._rules.variances(np.arange(self.df_model))

    @property
    def _fitted_times(self) -> Floats | None:
        return self.imputations.fits[0]._fitted_times

    def _inference_by(self, method: str | None) -> PooledInference:
        if method not in (None, "wald"):
            raise InputError("Rubin's rules pool estimates and variances, not likelihoods, so leave out method=.")
        return self._rules

    def _coefficients(self, cov: ArrayLike | None = None) -> PooledCoefficients:
        if cov is not None:
            raise InputError("The degrees of freedom come from each imputation's own covariance, so leave out cov_p.")
        return PooledCoefficients(self._spec.names, self._rules.params, self._rules.cov, self._rules)

    def _describe(self) -> Description:
        fits = self.imputations.fits
        return describe_pooled(fits[0]._describe(), len(fits), has_firth(fits[0]))

    def _report(self) -> PooledReport:
        return PooledReport(self._spec, self.estimates, self._describe(), self._rules)

    def _by_cause(self) -> list["PooledResults"]:
        return [self[cause] for cause in self.causes] if self._spec.joint else [self]

    def _unadjusted(self) -> dict[str, Effects]:
        by_imputation = list(self.imputations.answers(lambda fit: fit._unadjusted()))
        return {term: self._pooled_effects([each[term] for each in by_imputation]) for term in by_imputation[0]}

    def _pooled_effects(self, fits: list[Effects]) -> Effects:
        combined = Combined.of((fit.inference.params for fit in fits), (fit.inference.cov for fit in fits))
        size = combined.mean.size
        inference = PooledInference(combined, np.full(size, self.imputations.df_of([True], size)))
        return replace(fits[0], inference=inference, infinite=np.any([fit.infinite for fit in fits], axis=0))

    def _predictions(
        self, method: str, exog: Data | None, times: Times | None, which: str | None, options: dict[str, Any]
    ) -> Iterator[Any]:
        """What each fit's `method` gives, once it is clear that they are of the same rows and times."""
        if exog is None:
            raise InputError(
                "The fitted rows differ between the imputations, so pass the subjects to predict: "
                "pooled.predict(new, times)."
            )
        options = options if which is None else options | {"which": which}
        first_times = None
        for prediction in self.imputations.answers(lambda fit: getattr(fit, method)(exog, times, **options)):
            own_times = getattr(prediction, "columns" if method == "predict" else "times", [])
            first_times = own_times if first_times is None else first_times
            if not np.array_equal(own_times, first_times):
                raise InputError("The times of the events differ between the imputations. Pass times=.")
            yield prediction

    def _df_of_risks(self, which: str | None, failcode: Label) -> float:
        """The degrees of freedom in complete data, from the causes that are predicted."""
        spec = self._spec
        wanted = [True] * len(spec.equations) if which == "survival" or not spec.joint else spec.wanted(failcode)
        return self.imputations.df_of(wanted)

    def _incidence(self, table: Table, times: Floats, failcode: Label) -> Floats:
        incidences = self.imputations.answers(lambda fit: fit._incidence(table, times, failcode))
        return np.asarray(sum(incidences)) / len(self.imputations.fits)

    def _mean_incidence(self, observed: Sample, groups: Ints, times: Floats, causes: list[Label]) -> Floats:
        if not hasattr(self.imputations.fits[0], "_mean_incidence"):
            raise InputError("A regression on pseudo-values has no curves to draw: it knows only the times of its fit.")
        means = self.imputations.answers(lambda fit: fit._mean_incidence(observed, groups, times, causes))
        return np.mean(list(means), axis=0)


def _refuse_large_sample(use_t: bool | None) -> None:
    if use_t is not None and not use_t:
        raise InputError("Pooled tests are on t and F, since the imputations are few. Leave out use_t and use_f.")
