"""What every fitted regression offers: coefficients, tests, a summary, a forest plot, and saving."""

import copy
import functools
import itertools
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, overload

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from statsmodels.stats.contrast import ContrastResults

from crmodels.aliases import Axes, Colors, Data, Label, PerRow
from crmodels.exceptions import InputError, check_choice, check_number, listing, user_facing
from crmodels.formula.new_rows import NewRows
from crmodels.formula.source import Source
from crmodels.formula.variable import Table
from crmodels.models.base.description import Description, Report
from crmodels.models.base.effect_rows import Effects
from crmodels.models.base.estimates import Estimates
from crmodels.models.base.hypotheses import (
    Coefficients,
    Hypothesis,
    JointTest,
    PairwiseTests,
    TermTests,
    columns_containing,
    square_matrix,
)
from crmodels.models.base.inference import Inference
from crmodels.models.base.linearity_tests import linearity_table
from crmodels.models.base.maketables import MaketablesView
from crmodels.models.base.ratio_curves import RatioCurves
from crmodels.models.base.specification import Specification
from crmodels.models.base.statsmodels_bases import ResultsBase, refuse_small_sample
from crmodels.models.base.tabulation import TableOptions, tabulate
from crmodels.models.base.unadjusted import unadjusted_fits
from crmodels.numerics.arrays import Floats
from crmodels.numerics.wald import transform_covariance
from crmodels.prediction.context import Context
from crmodels.prediction.populations import Population, Settings
from crmodels.report.comparison import ModelColumn
from crmodels.report.comparison_rows import Terms
from crmodels.report.regression_table import RegressionTable
from crmodels.report.stored import SavableWithoutRows
from crmodels.report.summary import Summary
from crmodels.report.wording import event_name

if TYPE_CHECKING:
    from crmodels.models.base.model import RegressionModel

# Statsmodels' plumbing and ours, which work but are left out of tab completion.
UNLISTED = {"cov_params_default", "estimates", "f_test", "k_constant", "load", "scale", "use_t"}


@user_facing
class RegressionResults(SavableWithoutRows, ResultsBase, ABC):
    """A fitted regression.

    Attributes
    ----------
    model : RegressionModel
        What was fitted.
    estimates : Estimates
        What the fit found, as arrays.
    """

    # Statsmodels' tools read these.
    scale = 1.0
    k_constant = 0

    def __init__(self, model: "RegressionModel[Any]", estimates: Estimates) -> None:
        self.model = model
        self.estimates = estimates

    @abstractmethod
    def _describe(self) -> Description:
        """What this kind of model adds to the summary."""

    @abstractmethod
    def _incidence(self, table: Table, times: Floats, failcode: Label) -> Floats:
        """The predicted incidences of complete rows, by time."""

    @property
    def _estimator(self) -> dict[str, Any]:
        """The arguments of `fit` that chose the estimator."""
        return {"firth": True} if self.estimates.firth else {}

    def _spec_for(self, source: Source) -> Specification:
        """What reads these rows, if they are to be scored."""
        return self._spec

    def _refitted(self, counts: Floats) -> "RegressionResults":
        """What the same steps give when each row counts so many times."""
        return self.model.counting(counts).fit(**self._estimator)

    # The estimates

    @property
    def params(self) -> pd.Series:
        """The coefficients."""
        return self._labelled("params", self.estimates.params)

    @property
    def bse(self) -> pd.Series:
        """Their standard errors."""
        return self._labelled("bse", self.estimates.covariance.se)

    @property
    def tvalues(self) -> pd.Series:
        """Their z statistics."""
        return self._labelled("tvalues", self._z)

    @property
    def pvalues(self) -> pd.Series:
        """Their two-sided p-values: Wald's, or under ``firth=True`` those of the penalised likelihood ratio."""
        return self._labelled("pvalues", self._inference.pvalues(np.arange(self.df_model)))

    @property
    def llf(self) -> float:
        """The log-likelihood at the estimate: partial for Cox, a pseudo-likelihood for Fine-Gray. It has no penalty."""
        return self.estimates.llf

    @property
    def llnull(self) -> float:
        """The same with no effects."""
        return self.estimates.llnull

    @property
    def converged(self) -> bool:
        """Whether the fit reached a maximum."""
        return self.estimates.converged

    @property
    def cov_type(self) -> str:
        """The kind of covariance: "robust", "nonrobust", "cluster" or "bootstrap"."""
        return self.estimates.covariance.kind

    @property
    def nobs(self) -> int:
        """The number of rows used, with frequency weights counted."""
        return self._spec.counts.nobs

    @property
    def n_events(self) -> int:
        """The number of events of the causes that are modelled."""
        return self._spec.n_events

    @property
    def df_model(self) -> int:
        """The number of coefficients."""
        return self.model.df_model

    @property
    def df_resid(self) -> int:
        """The number of rows less that."""
        return self.model.df_resid

    @property
    def use_t(self) -> bool:
        """False: the tests are asymptotic."""
        return False

    @use_t.setter
    def use_t(self, asked: bool) -> None:
        refuse_small_sample(asked)

    @property
    def normalized_cov_params(self) -> pd.DataFrame:
        """The inverse of the information."""
        return pd.DataFrame(self.estimates.covariance.inverse, self._spec.names, self._spec.names, copy=True)

    @property
    def cov_params_default(self) -> Floats:
        """`cov_params` as an array."""
        return self.estimates.covariance.matrix

    @overload
    def cov_params(self, *, scale: float | None = None, cov_p: ArrayLike | None = None) -> pd.DataFrame: ...

    @overload
    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> Any: ...

    def cov_params(
        self,
        r_matrix: ArrayLike | None = None,
        column: ArrayLike | None = None,
        scale: float | None = None,
        cov_p: ArrayLike | None = None,
        other: ArrayLike | None = None,
    ) -> Any:
        """The covariance of the coefficients, or of linear combinations of them.

        Parameters
        ----------
        r_matrix, other : array_like, optional
            Return R V O', where O is R unless given.
        column : int, str or list, optional
            Return the covariance of these coefficients only.
        scale : float, optional
            A factor for the covariance.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.

        Returns
        -------
        DataFrame, or ndarray with `r_matrix`
        """
        names = self._spec.names
        cov = self._coefficients(cov_p).cov * (scale or 1.0)
        if column is not None and r_matrix is not None:
            raise InputError("Give column or r_matrix, not both.")
        if r_matrix is not None:
            left = np.atleast_2d(r_matrix)
            right = left if other is None else np.atleast_2d(other)
            if not left.shape[1] == right.shape[1] == len(names):
                raise InputError(f"r_matrix and other need a column for each of {listing(names)}.")
            return transform_covariance(cov, left, right)
        if other is not None:
            raise InputError("other is the right side of R V O', so it needs r_matrix.")
        labelled = pd.DataFrame(cov, names, names)
        if column is None:
            return labelled
        positions = self._positions(column)
        return labelled.iloc[positions, positions]

    def conf_int(
        self, alpha: float = 0.05, cols: ArrayLike | None = None, *, method: str | None = None
    ) -> pd.DataFrame:
        """Confidence intervals for the coefficients.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        cols : list of int or of str, optional
            Only these coefficients.
        method : {"wald", "profile"}, optional
            The estimate ± z standard errors; or, in a Cox or Fine-Gray model, the values that the likelihood-ratio test
            does not reject, scaled by any robust variance. The default is "profile" only under ``firth=True``.

        Returns
        -------
        DataFrame
            The lower limits in column 0 and the upper in column 1.
        """
        columns = np.arange(self.df_model) if cols is None else self._positions(np.atleast_1d(cols)).to_numpy()
        lower, upper = self._inference_by(method).limits(alpha, columns)
        return pd.DataFrame({0: lower, 1: upper}, [self._spec.names[column] for column in columns])

    # Tests

    def t_test(
        self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, use_t: bool | None = None
    ) -> ContrastResults:
        """Test linear combinations of the coefficients one at a time, by Wald's test.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses R β = q: text such as ``"age = 0, x1 = x2"``, a matrix R, or a pair (R, q).
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        use_t : bool, optional
            Must not be True: the tests are asymptotic.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
        """
        refuse_small_sample(use_t)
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
        """Test linear hypotheses jointly.

        Parameters
        ----------
        r_matrix : str, array_like or tuple
            The hypotheses, as for `t_test`. Redundant ones add no degree of freedom.
        cov_p : array_like, optional
            A covariance to use in place of the fit's.
        invcov : array_like, optional
            The inverse of the covariance of R β, in place of the one that follows from that of β.
        use_f : bool, optional
            Must not be True: the test is asymptotic.
        df_constraints : int, optional
            The degrees of freedom, in place of the number of hypotheses.
        scalar : bool
            If False, the statistic is a 1 × 1 array, as in statsmodels 0.14.

        Returns
        -------
        statsmodels.stats.contrast.ContrastResults
            With `statistic`, `pvalue` and the degrees of freedom `df_denom`.
        """
        refuse_small_sample(use_f)
        coefficients = self._coefficients(cov_p)
        statistic, df = coefficients.wald(r_matrix) if invcov is None else coefficients.wald_given(r_matrix, invcov)
        if df_constraints is not None:
            check_number("df_constraints", df_constraints, above=0)
            df = df_constraints
        return JointTest("Wald", statistic if scalar else np.array([[statistic]]), df)

    def f_test(self, r_matrix: Hypothesis, cov_p: ArrayLike | None = None, invcov: ArrayLike | None = None) -> None:
        """Refuse: there are no residual degrees of freedom. Use `wald_test`."""
        refuse_small_sample(True)

    def wald_test_terms(
        self,
        skip_single: bool = False,
        extra_constraints: Sequence[tuple[str, Hypothesis]] | None = None,
        combine_terms: Sequence[str] | None = None,
        scalar: bool = True,
    ) -> TermTests:
        """Test each term of the formula: all the levels of a factor, or columns of a spline, together.

        Parameters
        ----------
        skip_single : bool
            Leave out the terms that have one coefficient.
        extra_constraints : list of (str, hypothesis), optional
            More rows for the table: a name, and a hypothesis as for `wald_test`.
        combine_terms : list of str, optional
            For each string, also test all the terms whose names contain it: ``["age"]`` joins `age` and
            ``tt(age)``.
        scalar : bool
            Accepted as in statsmodels; the table always holds scalars.

        Returns
        -------
        statsmodels.stats.contrast.WaldTestResults
            Its `table` has the columns `statistic`, `pvalue` and `df_constraint`.
        """
        terms, identity = self._spec.terms, np.eye(self.df_model)
        tests: list[tuple[str, Hypothesis]] = []
        for name, columns in terms.items():
            if len(columns) > 1 or not skip_single:
                tests.append((name, identity[columns]))
        for text in [combine_terms] if isinstance(combine_terms, str) else combine_terms or []:
            tests.append((text, identity[columns_containing(text, terms)]))
        return self._coefficients().term_tests([*tests, *(extra_constraints or [])])

    def t_test_pairwise(
        self,
        term_name: str,
        method: str | list[str] = "hs",
        alpha: float = 0.05,
        factor_labels: Sequence[Label] | None = None,
    ) -> PairwiseTests:
        """Compare every pair of levels of a factor, by Wald's test.

        Parameters
        ----------
        term_name : str
            The factor, as in the formula: ``"C(stage)"``.
        method : str or list of str
            Corrections for multiple tests, as in ``statsmodels.stats.multitest.multipletests``.
        alpha : float
            The level of the corrected tests, and one minus that of the (uncorrected) intervals.
        factor_labels : list, optional
            Labels to show in place of the levels.

        Returns
        -------
        statsmodels.stats.contrast.MultiCompResult
            Its `result_frame` has a row "B-A" for the log hazard ratio of B to A.
        """
        levels, coding = self._spec.level_coding(term_name)
        if factor_labels is not None:
            if len(factor_labels) != len(levels):
                raise InputError(f"factor_labels needs one label for each level: {listing(levels)}.")
            levels = list(factor_labels)
        methods = [method] if isinstance(method, str) else method
        return self._coefficients().pairwise(term_name, levels, coding, methods, alpha)

    # Splines

    def test_linearity(self) -> pd.DataFrame:
        """Test that each spline or polynomial is a line, by Wald's test, whatever its basis.

        The line is in the spline's argument: in log(x) for ``rcs(log(x), 4)``. See "Splines" in docs/methods.md.

        Returns
        -------
        DataFrame
            `statistic`, `df` and `pvalue`, by term; in a model of every cause, by term and cause. A spline's own row
            tests that it is a line whatever it interacts with. The row of an interaction tests that this adds only a
            line.
        """
        return linearity_table(self._spec, self._coefficients())

    def ratio_curve(
        self,
        name: str,
        values: ArrayLike | None = None,
        reference: Label = None,
        at: Mapping[str, Any] | None = None,
        *,
        alpha: float = 0.05,
        failcode: Label = None,
    ) -> pd.DataFrame:
        """The ratio at each value of a variable against a reference value, from all the terms and offsets that have it.

        Parameters
        ----------
        name : str
            A column of the data, such as "age" for ``rcs(log(age), 4)``.
        values : float or array_like, optional
            By default, 100 from its 1st to its 99th percentile, and the reference. For a factor, or a variable with at
            most ten values, each that occurs.
        reference : float or label, optional
            By default, its median. For a factor, or a variable with at most ten values, the first.
        at : dict, optional
            A value for each variable that it interacts with, and for the time "t" if it is in ``tt()``. Lists give a
            curve for each combination: ``{"sex": ["F", "M"], "t": 5}``.
        alpha : float
            One minus the level of the pointwise intervals.
        failcode : label, optional
            Which cause, in a model of every cause; 1 by default.

        Returns
        -------
        DataFrame
            A column for each key of `at`; then `value`, `ratio`, `lower`, `upper`, the `se` of the ratio's logarithm,
            and the `reference`. If the model's effects are differences, `difference` takes the place of `ratio`.
        """
        return self._ratio_curves(name, values, reference, at, failcode).frame(alpha)

    def plot_ratio(
        self,
        name: str,
        values: ArrayLike | None = None,
        reference: Label = None,
        at: Mapping[str, Any] | None = None,
        *,
        alpha: float = 0.05,
        failcode: Label = None,
        rug: bool = True,
        ax: Axes | None = None,
        colors: Colors | None = None,
    ) -> Axes:
        """Draw `ratio_curve` on a logarithmic axis, with its pointwise band and a circle at the reference.

        Parameters
        ----------
        name, values, reference, at, alpha, failcode
            As in `ratio_curve`.
        rug : bool
            Mark the values that occur along the axis, taller where they are many. There are none after `remove_data`.
        ax : Axes, optional
            Where to draw; by default, a new figure.
        colors : list or dict, optional
            One for each curve.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return self._ratio_curves(name, values, reference, at, failcode).plot(alpha, rug, ax, colors)

    # Tables and plots

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficients in a DataFrame.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The columns `coef`, `se`, `z` and `pvalue`, and exp(coef) with its interval: `ratio`, `ratio_lower` and
            `ratio_upper`. Those are NaN if the effects are differences.
        """
        return self._report().frame(alpha)

    def summary(
        self,
        alpha: float = 0.05,
        title: str | None = None,
        *,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
    ) -> Summary:
        """The fit in a table.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        title : str, optional
            A title in place of the model's name.
        yname : str, optional
            A name for the outcome, to show above the counts.
        xname : list of str, optional
            A label for each of `params`, in place of its name.

        Returns
        -------
        Summary
            It prints as text, and has `as_text`, `as_html`, `as_latex` and `as_csv`. A model of every cause has a block
            for each, and then blocks of shared coefficients.
        """
        if isinstance(alpha, str | None):  # statsmodels' first argument is yname
            raise InputError("summary takes alpha and title by position. Pass yname= and xname= by name.")
        return self._report().summary(yname, xname, title, alpha)

    def table(
        self,
        univariable: bool = False,
        rename: Mapping[Label, str] | None = None,
        *,
        alpha: float = 0.05,
        ratios: bool = True,
        terms: Terms | None = None,
        digits: int | None = None,
        title: str = "",
    ) -> RegressionTable:
        """The table for a paper: each variable with its levels beneath it, their counts, and a p-value for each term.

        Parameters
        ----------
        univariable : bool
            Also show the unadjusted estimates, from a fit of each variable alone to the same rows.
        rename : dict, optional
            Labels for variables, terms, coefficients and causes, and for levels as in ``{("sex", "M"): "Male"}``.
        alpha, ratios, terms, digits, title
            As in `crmodels.compare`.

        Returns
        -------
        RegressionTable
            Its `summary_frame` has the columns `cause`, `term`, `variable`, `level`, `nobs`, `n_events`, `estimate`,
            `se`, `lower`, `upper` and the term's `pvalue`; and the last five again as `unadjusted_estimate` and so on.
        """
        return tabulate(self, TableOptions(univariable, rename or {}, alpha, ratios, terms, digits, title))

    def plot(
        self,
        alpha: float = 0.05,
        *,
        ratios: bool = True,
        terms: Terms | None = None,
        rename: Mapping[Label, str] | None = None,
        ax: Axes | None = None,
        colors: Colors | None = None,
    ) -> Axes:
        """Draw the estimates and their intervals as a forest plot. For several models see `crmodels.compare`.

        Parameters
        ----------
        alpha, ratios, terms, rename
            As in `table`.
        ax : Axes, optional
            Where to draw; by default, a new figure.
        colors : list, optional
            One for each cause.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return self.table(rename=rename, alpha=alpha, ratios=ratios, terms=terms).plot(ax=ax, colors=colors)

    def for_maketables(self, ratios: bool = False) -> MaketablesView:
        """A view for ``maketables.ETable``, which then shows the events and the covariance in its footer.

        Parameters
        ----------
        ratios : bool
            Show exp(coef), with the delta method's standard errors.
        """
        return MaketablesView(self._report(), ratios)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def __dir__(self) -> list[str]:
        return [name for name in super().__dir__() if name not in UNLISTED]

    # Saving

    def remove_data(self) -> None:
        """Forget the subjects' rows. The summary, the tests and `predict` on new data still work."""
        self.model = copy.copy(self.model)  # which a shallow copy of this result shares
        self.model.remove_data()

    @property
    def _spec(self) -> Specification:
        return self.model.spec

    @property
    def _inference(self) -> Inference:
        """The source of the limits and p-values."""
        return self._inference_by(None)

    def _inference_by(self, method: str | None) -> Inference:
        check_choice("For this kind of model, method", "wald" if method is None else method, ["wald"])
        return Inference(self.estimates.params, self.estimates.covariance.matrix)

    @property
    def _z(self) -> Floats:
        with np.errstate(divide="ignore", invalid="ignore"):
            return self.estimates.params / self.estimates.covariance.se

    @property
    def _fitted_times(self) -> Floats | None:
        """The only times at which the model is known, if it has such."""
        return None

    def _ratio_curves(
        self, name: str, values: object, reference: Label, at: Mapping[str, Any] | None, failcode: Label
    ) -> RatioCurves:
        equation = self._spec.equations[self._spec.one_wanted(failcode)]
        return RatioCurves(self._report(), equation, name, values, reference, at, self._fitted_times)

    def _labelled(self, attribute: str, values: Floats) -> pd.Series:
        """The `values` by coefficient, unless the user has set the `attribute`."""
        if attribute in vars(self):
            return vars(self)[attribute]
        return pd.Series(values, _index(tuple(self._spec.names)).copy(deep=True), copy=True)

    def _positions(self, wanted: ArrayLike) -> Any:
        """Of one coefficient or a list of them, given by name or by position."""
        positions = pd.Series(range(self.df_model), self._spec.names)
        indexer: Any = positions.iloc if np.asarray(wanted).dtype.kind in "iu" else positions.loc
        try:
            return indexer[wanted]
        except (KeyError, IndexError):
            shown = np.asarray(wanted).tolist()
            raise InputError(f"There is no coefficient {shown!r}. There are: {listing(self._spec.names)}.") from None

    def _coefficients(self, cov: ArrayLike | None = None) -> Coefficients:
        """The coefficients with the fit's covariance, or with the user's."""
        matrix = self.estimates.covariance.matrix
        if cov is not None:
            matrix = square_matrix(cov, "cov_p", self.df_model, "coefficient")
        return Coefficients(self._spec.names, self.estimates.params, matrix)

    def _context(self, new: NewRows, which: str, failcode: Label) -> Context:
        """What a prediction for these rows is of."""
        spec, cause = self._spec, ""
        if which != "survival":
            equations = itertools.compress(spec.equations, spec.wanted(failcode))
            failcodes = [label for equation in equations for label in equation.failcodes]
            cause = event_name(failcodes, spec.counts.causes, spec.designs[0].left)
        return Context(self._describe().title, cause, new.covariates())

    def _population(
        self, settings: Settings, data: Data | None, subset: PerRow | None, weights: PerRow | None
    ) -> Population:
        """Whom `standardize` averages over."""
        if data is not None:
            return Population.given(self._spec.designs, Source(data), settings, subset, weights)
        if weights is not None:
            raise InputError("weights goes with data=. The fitted subjects have the weights of the fit.")
        return Population.fitted(self._spec.designs, self._spec.rows, self.model.source, subset)

    def _report(self) -> Report:
        return Report(self._spec, self.estimates, self._describe(), self._inference)

    def _table_columns(self) -> list[ModelColumn]:
        """What `compare` shows of this result."""
        return [part._report().column() for part in self._by_cause()]

    def _by_cause(self) -> Sequence["RegressionResults"]:
        """The result of each equation alone."""
        return [self]

    def _unadjusted(self) -> dict[str, Effects]:
        """For each term of a fit that has one equation, its effects in a model of its variable alone."""
        return unadjusted_fits(self)


@functools.lru_cache(64)
def _index(names: tuple[str, ...]) -> pd.Index:
    """Pandas takes longer to index text than to copy an index, and simulations ask for the same one many times."""
    return pd.Index(list(names))
