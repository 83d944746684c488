"""A result as the maketables package reads it."""

import numpy as np

from crmodels.models.base.description import Report

LABELS = {"N": "Subjects", "events": "Events", "competing": "Competing events", "se_type": "Covariance"}


class MaketablesView:
    """Only maketables' hooks: it takes anything with `params`, `bse` and `pvalues` for a statsmodels regression."""

    def __init__(self, report: Report, ratios: bool) -> None:
        spec, estimates = report.spec, report.estimates
        table = report.frame(0.05)[["coef", "se", "z", "pvalue"]].set_axis(["b", "se", "t", "p"], axis=1)
        for level in (95, 90):
            table[f"ci{level}l"], table[f"ci{level}u"] = report.limits(1 - level / 100)
        table.loc[estimates.infinite, "b"] *= np.inf
        if ratios and report.description.ratio:
            scaled = table.columns.difference(["se", "t", "p"])
            table[scaled] = np.exp(table[scaled])
            table["se"] *= table.b

        self._stats = {
            "N": spec.counts.n_subjects,
            "events": spec.n_events,
            "competing": spec.n_competing,
            "se_type": estimates.covariance.kind,
            "ll": estimates.llf,
        }
        self.__maketables_coef_table__ = table
        self.__maketables_depvar__ = report.cause
        self.__maketables_vcov_info__ = {"vcov_type": estimates.covariance.kind}
        self.__maketables_stat_labels__ = LABELS
        self.__maketables_default_stat_keys__ = list(LABELS)

    def __maketables_stat__(self, key: str) -> object:
        return self._stats.get(key)
