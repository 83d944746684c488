"""Whether the rows that are dropped for missing values are all of one kind."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd
from pandas.api import types

from crmodels.aliases import Label
from crmodels.exceptions import InputError, counted, warn
from crmodels.formula.expression import Expression
from crmodels.formula.frame import absent, plain
from crmodels.formula.labels import CENCODE, as_number, encode, find
from crmodels.formula.text import as_code
from crmodels.formula.variable import Table, evaluate
from crmodels.numerics.arrays import Bools

CHANCE = 1e-5  # below which a pattern is not put down to values that are missing at random
MIN_ROWS = 5
MAX_LEVELS = 20  # of a column that is taken to hold kinds of subjects


@dataclass(frozen=True)
class Dropped:
    """Which rows of the subset are `dropped`, and which are `kept`."""

    dropped: Bools
    kept: Bools

    def warn_of_causes(self, cause: Expression, columns: Mapping[str, pd.Series], cencode: Label) -> bool:
        """Warn if it is by their outcome that rows are dropped. Return whether every censored row is."""
        codes, labels = _causes(cause, columns)
        if not labels or len(labels) > MAX_LEVELS:
            return False
        cencodes = list(cencode) if types.is_list_like(cencode) else [cencode]
        is_censored = np.array([find(label, cencodes) is not None for label in labels])
        lost, left = (np.bincount(codes[rows] + 1, minlength=len(labels) + 1) for rows in (self.dropped, self.kept))
        n_blank, lost, left = lost[0], lost[1:], left[1:]
        none_left = cencode is not None and not left[is_censored].any()

        if none_left and cencodes and n_blank >= MIN_ROWS and len(cause.columns) == 1:
            column = as_code(cause.columns[0])
            warn(
                f"{counted(n_blank, 'row')} in which {column} is blank are dropped, and no one who is left has the "
                f"censoring label, {cencodes[0]!r}. If a blank means censored, write {column}.fillna({cencodes[0]!r})."
            )
            # Among words, or with a label that the user chose, another label may yet mean censored.
            return cencode is CENCODE and all(as_number(label) is not None for label in labels)
        for label, censored, n_lost, n_left in zip(labels, is_censored, lost, left, strict=True):
            kind = f"{cause.name} is {label!r}" + " (censored)" * bool(censored)
            advice = "The estimates are biased unless those values are filled in."
            if censored and none_left and n_lost:
                advice = f"{advice} One who is censored needs a time too: that of the last contact."
            if not n_left and self._is_all_of_a_kind(n_lost):
                warn(f"All {n_lost:,} rows in which {kind} are dropped for missing values. {advice}")
            elif n_lost == self.dropped.sum() and self._is_beyond_chance(n_lost, (n_lost + n_left) / self._size):
                warn(f"In all {n_lost:,} rows that are dropped for missing values, {kind}. {advice}")
        return none_left and bool(lost[is_censored].any())

    def warn_of_levels(self, columns: Mapping[str, pd.Series]) -> None:
        """Warn of a level of a covariate, such as an arm, of which no row is left."""
        for name, values in columns.items():
            counts = values[self.dropped].value_counts()
            for label, n_lost in counts[counts >= MIN_ROWS].head(MAX_LEVELS).items():
                if not self._is_all_of_a_kind(n_lost):
                    break
                levels = values[self.kept].unique()
                if len(levels) > MAX_LEVELS:
                    break
                if label not in levels.tolist():
                    warn(
                        f"All {n_lost:,} rows in which {name} is {label!r} are dropped for missing values, so the "
                        "results say nothing of them. Fill in the values, or leave out the column that lacks them."
                    )

    @property
    def _size(self) -> int:
        return int(self.dropped.sum() + self.kept.sum())

    def _is_all_of_a_kind(self, n_lost: int) -> bool:
        """Whether it is no accident that a kind of so many rows has been dropped whole."""
        return self._is_beyond_chance(n_lost, self.dropped.sum() / self._size) or n_lost >= 4 * MIN_ROWS

    @staticmethod
    def _is_beyond_chance(n_rows: int, chance_of_each: float) -> bool:
        return n_rows >= MIN_ROWS and chance_of_each**n_rows < CHANCE


def _causes(cause: Expression, columns: Mapping[str, pd.Series]) -> tuple[np.ndarray, list[Label]]:
    """Every row's cause as a code, which is −1 if it is missing, and the labels; none if that cannot be told."""
    own = {name: plain(columns[name]) for name in cause.columns}
    try:
        values = evaluate(cause, Table(own, next(iter(own.values())).index), learn=True).values
        codes, labels = encode(pd.Series(values))
    except (InputError, StopIteration, ValueError):
        return np.empty(0), []
    for name in cause.required:  # status == 1 is False where the status is missing
        codes = np.where(absent(own[name]), -1, codes)
    return codes, [int(label) if isinstance(label, float) and label.is_integer() else label for label in labels]
