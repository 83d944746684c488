"""What the summary of pooled fits shows."""

from dataclasses import dataclass

import numpy as np

from crmodels.models.base.description import Description, Fact, Report
from crmodels.models.pooled.t_inference import PooledInference
from crmodels.report.grids import Grid
from crmodels.report.summary import degrees, number, pvalue, stated_pvalue
from crmodels.report.wording import is_only_event


def describe_pooled(first: Description, m: int, firth: bool) -> Description:
    """What the `first` of m fits says of their model, without what it found."""
    caveat = f"Pooled over {m} imputations by Rubin's rules. Counts are means over them."
    if firth:
        caveat += " Each fit has Firth's correction, but the limits are Wald's, not the profile's."
    return Description(
        title=first.title,
        ratio=first.ratio,
        ratio_name=first.ratio_name,
        first_facts=[("Imputations", f"{m:,}"), *first.first_facts],
        notes=[*first.notes, f"{caveat} Limits and tests use t on df; fmi is the fraction of missing information."],
        caveats=[*first.caveats, caveat],
        intercept_causes=first.intercept_causes,
    )


@dataclass(frozen=True)
class PooledReport(Report):
    """Pooled fits, ready to be shown."""

    inference: PooledInference

    def _overall_tests(self) -> list[Fact]:
        effects = np.eye(len(self.spec.names))[self.spec.n_intercepts :]
        if not effects.size:
            return []
        test = self.inference.joint_test(effects)
        if np.isnan(test.statistic):
            return [("Wald F", "-")]
        return [
            (f"Wald F({test.df_num}, {degrees(test.df_denom)})", f"{test.statistic:.2f}, {stated_pvalue(test.pvalue)}")
        ]

    def _coefficients(self, labels: list[str], alpha: float) -> Grid:
        """The degrees of freedom stand in place of the statistic, to leave room for the missing information."""
        ratio, everyone = self.description.ratio, np.arange(len(labels))
        variances, limits = self.inference.variances(everyone), self.limits(alpha)
        with np.errstate(over="ignore"):
            shown = np.exp([self.inference.params, *limits]) if ratio else limits
        interval = [*[ratio] * bool(ratio), f"[{alpha / 2:g}", f"{1 - alpha / 2:g}]"]
        header = ["", "coef", "std err", "df", "P>|t|", *interval, "fmi"]
        columns = [self.inference.params, variances.se, variances.df, self.inference.pvalues(everyone), variances.fmi]
        rows = []
        for name, (coef, se, df, p, fmi, *ends) in zip(labels, np.column_stack([*columns, *shown]), strict=True):
            digits = 3 + sum(se < small for small in (1e-3, 1e-4, 1e-5))  # or an interval reads 1.000 to 1.000
            cells = [number(coef), number(se), degrees(df), pvalue(p), *(number(end, digits) for end in ends)]
            rows.append([name, *cells, f"{fmi:.2f}"])
        if self.spec.joint and not is_only_event(self.spec.counts.causes):
            return self._in_blocks(header, rows)
        return Grid(header, rows)
