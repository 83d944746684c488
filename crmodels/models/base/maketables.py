"""A result as the maketables package reads it."""

from typing import Any

import numpy as np
import pandas as pd

LABELS = {"N": "Subjects", "events": "Events", "competing": "Competing events", "se_type": "Covariance"}


class MaketablesView:
    """Only maketables' hooks: it takes anything with `params`, `bse` and `pvalues` for a statsmodels regression."""

    def __init__(self, results: Any, ratios: bool) -> None:
        table = pd.DataFrame({"b": results.params, "se": results.bse, "t": results.tvalues, "p": results.pvalues})
        table.index = results.model.exog_names
        table.loc[results.estimates.infinite, "b"] *= np.inf
        for level in (95, 90):
            table[[f"ci{level}l", f"ci{level}u"]] = results.conf_int(1 - level / 100).to_numpy()
        if ratios and results._ratio:
            scaled = table.columns.difference(["se", "t", "p"])
            table[scaled] = np.exp(table[scaled])
            table["se"] *= table.b
        counts = results.model.counts
        self._stats = {
            "N": counts.n_subjects,
            "events": results.n_events,
            "competing": sum(counts.n_events) - results.n_events,
            "se_type": results.cov_type,
            "ll": results.llf,
        }
        self.__maketables_coef_table__ = table
        self.__maketables_depvar__ = results._cause
        self.__maketables_vcov_info__ = {"vcov_type": results.cov_type}
        self.__maketables_stat_labels__ = LABELS
        self.__maketables_default_stat_keys__ = list(LABELS)

    def __maketables_stat__(self, key: str) -> Any:
        return self._stats.get(key)
