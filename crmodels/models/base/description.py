"""What summaries and tables say of a fitted regression."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np
import pandas as pd
from scipy import special

from crmodels.aliases import Label
from crmodels.models.base.effect_rows import Effects, own_rows
from crmodels.models.base.estimates import Estimates
from crmodels.models.base.inference import Inference
from crmodels.models.base.specification import Specification, joint_name
from crmodels.numerics.arrays import Floats
from crmodels.numerics.wald import quadratic_form
from crmodels.report.arguments import read_xname
from crmodels.report.comparison import ModelColumn
from crmodels.report.grids import Facts, Grid
from crmodels.report.summary import Summary, number, pvalue, stated_pvalue
from crmodels.report.wording import cause_name, count_facts, event_name, is_only_event, owners_name

Fact = tuple[str, str]


@dataclass(frozen=True)
class Description:
    """What one kind of model adds to the summary that all have.

    Attributes
    ----------
    title : str
        The model's name.
    ratio, ratio_name : str
        What exp(coef) is, short and in words; empty if it has no meaning.
    likelihood : str
        What `llf` is.
    first_facts, last_facts : list of (str, str)
        Lines above and below those on the covariance and the fit.
    first_tests, last_tests : dict
        χ² statistics for all effects together, above and below Wald's.
    notes : list of str
        Sentences below the table.
    caveats : list of str
        What must also go below a table of several models.
    intercept_causes : list
        In a model of every cause, the cause of each intercept.
    """

    title: str
    ratio: str
    ratio_name: str
    likelihood: str = "Log-likelihood"
    first_facts: list[Fact] = field(default_factory=list)
    last_facts: list[Fact] = field(default_factory=list)
    first_tests: dict[str, float] = field(default_factory=dict)
    last_tests: dict[str, float] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    caveats: list[str] = field(default_factory=list)
    intercept_causes: list[Label] = field(default_factory=list)


@dataclass(frozen=True)
class Report:
    """A fit, ready to be shown."""

    spec: Specification
    estimates: Estimates
    description: Description
    inference: Inference

    @property
    def cause(self) -> str:
        """The event that is modelled."""
        return event_name(self.spec.failcodes, self.spec.counts.causes, self.spec.designs[0].left)

    @property
    def n_strata(self) -> int:
        """The most strata that any equation has."""
        return max(len(design.strata) for design in self.spec.designs)

    def effects(self) -> Effects:
        """The coefficients of a fit that has one equation, for a table by variable and level."""
        return Effects.of(self.spec, self.estimates, self.inference)

    def limits(self, alpha: float) -> tuple[Floats, Floats]:
        """The lower and upper limits of the coefficients."""
        return self.inference.limits(alpha, np.arange(self.estimates.params.size))

    def frame(self, alpha: float) -> pd.DataFrame:
        """The coefficients with their tests, and their ratios with intervals."""
        params, se = self.estimates.params, self.estimates.covariance.se
        table = {"coef": params, "se": se, "z": params / se, "pvalue": self.inference.pvalues(np.arange(params.size))}
        lower, upper = self.limits(alpha)
        for name, logarithm in {"ratio": params, "ratio_lower": lower, "ratio_upper": upper}.items():
            with np.errstate(over="ignore"):
                table[name] = np.exp(logarithm) if self.description.ratio else np.full(params.size, np.nan)
        return pd.DataFrame(table, self.spec.names)

    def summary(
        self,
        yname: str | None = None,
        xname: Sequence[str] | None = None,
        title: str | None = None,
        alpha: float = 0.05,
    ) -> Summary:
        """The counts and the fit's facts, the coefficients, and the notes."""
        shown = replace(self, spec=replace(self.spec, names=read_xname(xname, self.spec.names)))
        facts = Facts(count_facts(self.spec.counts, self.spec.failcodes, yname), self.facts())
        labels = self._plain_names() if xname is None else shown.spec.names
        return Summary(str(title or self.description.title), [facts, self._coefficients(labels, alpha)], shown.notes())

    def facts(self) -> list[Fact]:
        """The right half of the summary's head."""
        description, estimates, covariance = self.description, self.estimates, self.estimates.covariance
        facts = [("Covariance", f"{covariance.kind}, n/(n-1)" if covariance.corrected else covariance.kind)]
        if covariance.replicates is not None:
            facts.append(("Replicates", f"{np.isfinite(covariance.replicates).all(axis=1).sum():,}"))
        if covariance.clustered:
            facts.append(("Clusters", f"{covariance.n_units:,}"))
        if self.n_strata > 1:
            facts.append(("Strata", f"{self.n_strata:,}"))
        facts.append(("Converged", "yes" if estimates.converged else "NO"))
        if np.isfinite(estimates.llf):
            facts.append((description.likelihood, f"{estimates.llf:.3f}"))
        return [*description.first_facts, *facts, *self._overall_tests(), *description.last_facts]

    def warnings(self) -> list[str]:
        """Why the numbers should not be taken as they stand."""
        estimates, warnings = self.estimates, []
        if estimates.infinite.any():
            names = ", ".join(np.array(self.spec.names)[estimates.infinite])
            warnings.append(f"WARNING: no finite estimate for {names} (separation, or an extreme outlier).")
        elif not estimates.converged:
            warnings.append(f"WARNING: stopped after {estimates.n_iter} iterations; these are not the estimates.")
        if self.spec.counts.weighted and estimates.covariance.kind == "nonrobust":
            warnings.append("WARNING: the nonrobust covariance is not valid with sampling weights.")
        if self.spec.selected:
            warnings.append(
                "WARNING: the terms were selected on these data. Standard errors, limits and p-values ignore the "
                "selection, so they overstate the evidence."
            )
        return warnings

    def notes(self) -> list[str]:
        """The sentences below the summary."""
        counts = self.spec.counts
        notes = [*self.description.notes, *self.warnings()]
        if counts.weighted:
            notes.append("Sampling weights apply to the estimates, not to the counts.")
        notes += self._design_notes()
        notes += counts.notes
        if counts.strata_as_clusters:
            notes.append("The strata are many and small, so they are the clusters of the covariance.")
        return notes

    def column(self) -> ModelColumn:
        """What `compare` shows."""
        spec, estimates, description = self.spec, self.estimates, self.description
        term_of = {column: term for term, columns in spec.terms.items() for column in columns}
        table = self.frame(0.05)[["coef", "se", "pvalue"]].assign(infinite=estimates.infinite)
        table["term"] = [term_of.get(column, name) for column, name in enumerate(spec.names)]
        numbers = {
            "Subjects": spec.counts.n_subjects,
            "Events": spec.n_events,
            "Competing events": spec.n_competing,
            "Censored": spec.counts.n_censored,
            "Rows dropped": spec.counts.n_dropped,
            "Clusters": estimates.covariance.n_units if estimates.covariance.clustered else None,
            "Strata": self.n_strata,
            "Log-likelihood": None if np.isnan(estimates.llf) else round(estimates.llf, 1),
        }
        facts = {name: "" if value is None else f"{value:,}" for name, value in numbers.items()}
        facts["Covariance"] = estimates.covariance.kind
        effects = table.iloc[spec.n_intercepts :]
        warnings = [*description.caveats, *self.warnings()]
        limits = partial(_labelled_limits, self.inference, spec.names)
        outline = partial(own_rows, self.effects(), spec.sample)
        ratio, ratio_name = description.ratio, description.ratio_name
        return ModelColumn(self.cause, ratio, ratio_name, effects, limits, facts, warnings, outline)

    def _design_notes(self) -> list[str]:
        """What the designs say of themselves; by cause where they differ, as the knots of a spline in time do."""
        by_equation = [design.notes() for design in self.spec.designs]
        notes = []
        for equation, own in zip(self.spec.equations, by_equation, strict=True):
            cause = cause_name(equation.failcodes[0])
            notes += [note if all(note in each for each in by_equation) else f"{cause}: {note}" for note in own]
        return list(dict.fromkeys(notes))

    def _overall_tests(self) -> list[Fact]:
        effects = slice(self.spec.n_intercepts, None)
        params = self.estimates.params[effects]
        if not params.size:
            return []
        wald = quadratic_form(params, self.estimates.covariance.matrix[effects, effects])
        facts = []
        first_tests = self.inference.overall_tests() | self.description.first_tests
        for name, statistic in (first_tests | {"Wald": wald} | self.description.last_tests).items():
            shown = f"{statistic:.2f}, {stated_pvalue(float(special.chdtrc(params.size, statistic)))}"
            facts.append((f"{name} chi2({params.size})", "-" if np.isnan(statistic) else shown))
        return facts

    def _owners(self) -> list[list[Label]]:
        """The causes that each coefficient of a joint model belongs to."""
        effects = range(self.spec.n_intercepts, len(self.spec.names))
        return [[cause] for cause in self.description.intercept_causes] + [self.spec.owners(k) for k in effects]

    def _plain_names(self) -> list[str]:
        """The coefficients' names without their causes, which the headings give."""
        if not self.spec.joint:
            return self.spec.names
        suffixes = [joint_name("", owners, self.spec.failcodes) for owners in self._owners()]
        return [name.removesuffix(suffix) for name, suffix in zip(self.spec.names, suffixes, strict=True)]

    def _in_blocks(self, header: list[str], rows: list[list[str]]) -> Grid:
        """A block for each cause, and then one for each set of causes that share coefficients."""
        blocks: dict[tuple[Label, ...], list[list[str]]] = {(cause,): [] for cause in self.spec.failcodes}
        for owners, row in zip(self._owners(), rows, strict=True):
            blocks.setdefault(tuple(owners), []).append(row)
        titled = [(owners_name(owners, self.spec.counts.causes), block) for owners, block in blocks.items() if block]
        return Grid.in_blocks(header, titled)

    def _coefficients(self, labels: list[str], alpha: float) -> Grid:
        """Ratios with their intervals, or else the intervals of the coefficients themselves."""
        header = ["", "coef", "std err", "z", self.inference.pvalue_heading]
        if self.description.ratio:
            header.append(self.description.ratio)
        header += [f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        rows, table = [], self.frame(alpha).to_numpy()
        if not self.description.ratio:
            table = np.column_stack([table[:, :4], *self.limits(alpha)])
        for name, infinite, (coef, se, z, p, *shown) in zip(labels, self.estimates.infinite, table, strict=True):
            if infinite:
                rows.append([name, "+inf" if coef > 0 else "-inf", *["-"] * (len(header) - 2)])
                continue
            digits = 3 + sum(se < small for small in (1e-3, 1e-4, 1e-5))  # or an interval reads 1.000 to 1.000
            test = ["-" if np.isnan(z) else f"{z:.2f}", pvalue(p)]
            rows.append([name, number(coef), number(se), *test, *(number(value, digits) for value in shown)])
        if self.spec.joint and not is_only_event(self.spec.counts.causes):
            return self._in_blocks(header, rows)
        return Grid(header, rows)


def _labelled_limits(inference: Inference, names: list[str], alpha: float) -> dict[str, Floats]:
    limits = np.column_stack(inference.limits(alpha, np.arange(len(names))))
    return dict(zip(names, limits, strict=True))


def hazard_ratio_name(spec: Specification) -> str:
    """What exp(coef) is in a model of cause-specific hazards."""
    several_causes = spec.n_competing or len(spec.equations) > 1
    return "Cause-specific hazard ratio" if several_causes else "Hazard ratio"
