"""What every regression result offers, and the wrapper that labels it."""

from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import special
from statsmodels.base.wrapper import ResultsWrapper

from crmodels.aliases import File
from crmodels.exceptions import user_facing
from crmodels.models.base.hypotheses import WaldResults
from crmodels.models.base.maketables import MaketablesView
from crmodels.numerics.arrays import Bools, Floats
from crmodels.report.common import cause_name, count_facts, critical_value
from crmodels.report.comparison import ModelColumn, compare
from crmodels.report.stored import write_pickle
from crmodels.report.summary import Facts, Grid, Summary, number, pvalue, stated_pvalue
from crmodels.risksets.baseline import Baseline

# Statsmodels' plumbing and ours, which still work but are left out of tab completion.
UNLISTED = {"cov_params_default", "estimates", "f_test", "initialize", "k_constant", "load", "scale", "use_t"}


@dataclass(frozen=True)
class Estimates:
    """All that a fit found. Results are made of this and of the model.

    Attributes
    ----------
    params, cov, inverse : ndarray
        The coefficients, their covariance and the inverse of the information.
    cov_type : str
        "robust", "nonrobust", "cluster" or "bootstrap".
    n_units : int
        The number of independent subjects or clusters.
    clustered : bool
        Whether they are clusters.
    corrected : bool
        Whether `cov` has the factor n / (n − 1).
    llf, llnull : float
        The log-likelihood at the estimate and at zero.
    n_iter : int
        Newton steps taken.
    converged : bool
        Whether they reached a maximum.
    infinite : ndarray
        Which coefficients have no finite estimate.
    baselines : list of Baseline
        One for each hazard modelled.
    null_score, null_cov : ndarray or None
        The score at zero and its covariance, in Cox models.
    by_hazard : list of dict
        Each hazard's llf, llnull, concordance and concordance_se, in Cox models.
    replicates : ndarray or None
        The coefficients of the bootstrap samples; NaN where there was no estimate.
    excerpt : bool
        Whether these are one cause's part of a fit with shared coefficients.
    """

    params: Floats
    cov: Floats
    inverse: Floats
    cov_type: str
    n_units: int
    clustered: bool
    corrected: bool
    llf: float
    llnull: float
    n_iter: int
    converged: bool
    infinite: Bools
    baselines: list[Baseline]
    null_score: Floats | None = None
    null_cov: Floats | None = None
    by_hazard: list[dict[str, float]] = field(default_factory=list)
    replicates: Floats | None = None
    excerpt: bool = False


@user_facing
class RegressionResults(WaldResults):
    """A fitted regression.

    Attributes
    ----------
    params, bse, tvalues, pvalues : Series
        Coefficients, standard errors, z statistics and two-sided p-values.
    llf, llnull : float
        The log partial (or pseudo-) likelihood at the estimate, and with all coefficients zero.
    nobs, n_events : int
        Rows used, and events of the cause modelled. Frequency weights are counted.
    converged : bool
        Whether the fit reached a maximum.
    cov_type : str
        The kind of covariance.
    """

    _title: ClassVar[str]
    _ratio = "HR"  # empty if exp(coef) has no meaning
    _n_intercepts = 0  # the first coefficients, which are no effects
    _likelihood: ClassVar[str] = "Log-likelihood"

    def __init__(self, model: Any, estimates: Estimates) -> None:
        super().__init__(model, estimates.params, estimates.inverse)
        self.estimates = estimates
        self.cov_params_default, self.cov_type = estimates.cov, estimates.cov_type
        self.llnull, self.converged = estimates.llnull, estimates.converged
        self.nobs, self.n_events = model.counts.nobs, model.n_events
        self.df_model, self.df_resid = estimates.params.size, self.nobs - estimates.params.size

    @property
    def llf(self) -> float:
        """The log partial likelihood; for Fine-Gray, the log pseudo-likelihood."""
        return self.estimates.llf

    def summary_frame(self, alpha: float = 0.05) -> pd.DataFrame:
        """The coefficient table.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.

        Returns
        -------
        DataFrame
            The columns `coef`, `se`, `z`, `pvalue`, and the ratio exp(coef) with its interval:
            `ratio`, `ratio_lower`, `ratio_upper`. Those are NaN if the effects are differences.
        """
        margin = critical_value(alpha) * self.bse
        with np.errstate(over="ignore"):
            ratio, lower, upper = np.exp([self.params, self.params - margin, self.params + margin])
        if not self._ratio:
            ratio = lower = upper = np.full(self.df_model, np.nan)
        table = {"coef": self.params, "se": self.bse, "z": self.tvalues, "pvalue": self.pvalues}
        return pd.DataFrame(table | {"ratio": ratio, "ratio_lower": lower, "ratio_upper": upper}, self.model.exog_names)

    def summary(self, alpha: float = 0.05, title: str | None = None) -> Summary:
        """The fit in a table.

        Parameters
        ----------
        alpha : float
            One minus the confidence level.
        title : str, optional
            A title in place of the model's name.

        Returns
        -------
        Summary
            It prints as text, and has `as_text`, `as_html`, `as_latex` and `as_csv`.
        """
        rows, table = [], self.summary_frame(alpha)
        if not self._ratio:
            table = table.iloc[:, :4].join(self.conf_int(alpha))
        for infinite, (name, row) in zip(self.estimates.infinite, table.iterrows(), strict=True):
            coef, se, z, p, *ratios = row
            cells = [number(coef), number(se), "-" if np.isnan(z) else f"{z:.2f}", pvalue(p)]
            digits = 3 + sum(se < small for small in (1e-3, 1e-4, 1e-5))  # or an interval reads 1.000 to 1.000
            cells += [number(ratio, digits) for ratio in ratios]
            rows.append([name, "+inf" if coef > 0 else "-inf", *"-" * len(cells[1:])] if infinite else [name, *cells])
        header = [
            "",
            "coef",
            "std err",
            "z",
            "P>|z|",
            *filter(None, [self._ratio]),
            f"[{alpha / 2:g}",
            f"{1 - alpha / 2:g}]",
        ]
        facts = Facts(count_facts(self.model.counts, self.model.failcodes), self._facts())
        return Summary(title or self._title, [facts, Grid(header, rows)], self._notes())

    def plot(
        self,
        alpha: float = 0.05,
        *,
        ratios: bool = True,
        terms: Any = None,
        rename: Any = None,
        ax: Any = None,
        colors: Any = None,
    ) -> Any:
        """Draw the estimates and their intervals as a forest plot. For several models see `crmodels.compare`.

        Parameters
        ----------
        alpha, ratios, terms, rename
            As in `crmodels.compare`.
        ax : Axes, optional
            Where to draw; by default, a new figure.
        colors : list, optional
            One for each cause.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return compare(self, ratios=ratios, alpha=alpha, terms=terms, rename=rename).plot(ax=ax, colors=colors)

    def for_maketables(self, ratios: bool = False) -> MaketablesView:
        """A view for ``maketables.ETable``, which then shows the events and the covariance in its footer.

        Parameters
        ----------
        ratios : bool
            Show exp(coef), with the delta method's standard errors.
        """
        return MaketablesView(self, ratios)

    def remove_data(self) -> None:
        """Forget the subjects' rows. The summary, the tests and `predict` on new data still work."""
        self.model.remove_data()
        self.__dict__.pop("_influence", None)

    @property
    def _ratio_name(self) -> str:
        competing = self.n_events < sum(self.model.counts.n_events) or len(self.estimates.by_hazard) > 1
        return "Cause-specific hazard ratio" if competing else "Hazard ratio"

    @property
    def _cause(self) -> str:
        return cause_name("+".join(map(str, self.model.failcodes)))

    @property
    def _n_strata(self) -> int:
        return max((baseline.horizons.size for baseline in self.estimates.baselines), default=1)

    def _table_columns(self) -> list[ModelColumn]:
        """What `compare` shows of this result."""
        counts, estimates, names = self.model.counts, self.estimates, self.model.exog_names
        term_of = {names[a]: term for term, own in self.model.terms.items() for a in own}
        table = self.summary_frame()[["coef", "se", "pvalue"]].assign(infinite=estimates.infinite)
        numbers = {
            "Subjects": counts.n_subjects,
            "Events": self.n_events,
            "Competing events": sum(counts.n_events) - self.n_events,
            "Censored": counts.n_censored,
            "Rows dropped": counts.n_dropped,
            "Clusters": estimates.n_units if estimates.clustered else None,
            "Strata": self._n_strata,
            "Log-likelihood": None if np.isnan(self.llf) else round(self.llf, 1),
        }
        facts = {name: "" if n is None else f"{n:,}" for name, n in numbers.items()} | {"Covariance": self.cov_type}
        warnings = [note for note in self._notes() if note.startswith("WARNING")]
        table = table.assign(term=[term_of.get(name, name) for name in names]).iloc[self._n_intercepts :]
        return [ModelColumn(self._cause, self._ratio, self._ratio_name, table, facts, warnings)]

    def _facts(self) -> list[tuple[str, str]]:
        estimates = self.estimates
        facts = [("Covariance", estimates.cov_type + ", n/(n-1)" * estimates.corrected)]
        if estimates.replicates is not None:
            facts.append(("Replicates", f"{np.isfinite(estimates.replicates).all(axis=1).sum():,}"))
        if estimates.clustered:
            facts.append(("Clusters", f"{estimates.n_units:,}"))
        if self._n_strata > 1:
            facts.append(("Strata", f"{self._n_strata:,}"))
        facts.append(("Converged", "yes" if self.converged else "NO"))
        facts += [(self._likelihood, f"{self.llf:.3f}")] * bool(np.isfinite(self.llf))
        df = self.df_model - self._n_intercepts
        for name, statistic in self._overall_tests().items() if df else ():
            p = stated_pvalue(special.chdtrc(df, statistic))
            shown = "-" if np.isnan(statistic) else f"{statistic:.2f}, {p}"
            facts.append((f"{name} chi2({df})", shown))
        return facts

    def _overall_tests(self) -> dict[str, float]:
        effects = np.eye(self.df_model)[self._n_intercepts :]
        return {"Wald": self._wald(effects, np.zeros(len(effects)))[0]}

    def _notes(self) -> list[str]:
        estimates, counts = self.estimates, self.model.counts
        notes = []
        if estimates.infinite.any():
            names = ", ".join(np.array(self.model.exog_names)[estimates.infinite])
            notes.append(f"WARNING: no finite estimate for {names} (separation, or an extreme outlier).")
        elif not estimates.converged:
            notes.append(f"WARNING: stopped after {estimates.n_iter} iterations; these are not the estimates.")
        if counts.weighted:
            notes.append("Sampling weights apply to the estimates, not to the counts.")
            if estimates.cov_type == "nonrobust":
                notes.append("WARNING: the nonrobust covariance is not valid with sampling weights.")
        notes += [*self.model.notes(), *counts.notes]
        if counts.strata_as_clusters:
            notes.append("The strata are many and small, so they are the clusters of the covariance.")
        return notes


@user_facing
class Results(ResultsWrapper):
    """Puts the coefficients' names on a result's arrays, as statsmodels' wrappers do."""

    _wrap_attrs: ClassVar[dict[str, str]] = {
        **dict.fromkeys(("params", "bse", "tvalues", "pvalues"), "columns"),
        "normalized_cov_params": "cov",
    }

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Save the result, for `crmodels.load`.

        Parameters
        ----------
        fname : path or binary file
            Where to write.
        remove_data : bool
            Call `remove_data` first, so that the file holds no subject's row.
        """
        if remove_data:
            self.remove_data()
        write_pickle(self, fname)

    def __dir__(self) -> list[str]:
        return [name for name in dir(self._results) if name not in UNLISTED]

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()


@user_facing
class JointResults(Results):
    """Results that cover every cause; ``res[cause]`` is one cause's own."""

    __iter__ = None  # or Python would iterate by trying res[0], res[1], ...

    def __getitem__(self, cause: Any) -> Results:
        return self._results[cause]

    def _ipython_key_completions_(self) -> list[Any]:
        return list(self.causes)
