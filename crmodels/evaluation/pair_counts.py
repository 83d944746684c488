"""Concordant and discordant pairs, counted without visiting each."""

from typing import NamedTuple

import numpy as np

from crmodels.kernels.ranks import signed_counts
from crmodels.numerics.arrays import Floats, Ints


class Ranked(NamedTuple):
    """Subjects in order of `time`, a place on the grid, with the rank of their risk."""

    time: Ints
    rank: Ints

    def take(self, rows: Ints) -> "Ranked":
        """Some of them."""
        return Ranked(self.time[rows], self.rank[rows])

    def shifted(self, places: int) -> "Ranked":
        """Moved in time. One place towards their partners leaves out the pairs that are tied in time."""
        return Ranked(self.time + places, self.rank)

    def opposite(self) -> "Ranked":
        """Ranked the other way round, to count for controls: their pairs are concordant if their risk is the lower."""
        return Ranked(self.time, -self.rank)


def pairs_with_earlier(subjects: Ranked, partners: Ranked, weights: Floats) -> Floats:
    """For each subject, over the partners at or before its time: Σ weight × sign(its rank − theirs), and Σ weight.

    These are the two rows of the result. The times of both must ascend, or those of both descend.
    """
    if not partners.time.size or not subjects.time.size:
        return np.zeros((2, subjects.time.size))
    # The kernel takes contiguous arrays, with ascending times and ranks from 0.
    descending = partners.time[0] > partners.time[-1] or subjects.time[0] > subjects.time[-1]
    order = slice(None, None, -1 if descending else 1)
    lowest = min(partners.rank.min(), subjects.rank.min())
    counts = signed_counts(
        np.ascontiguousarray(partners.time[order]),
        partners.rank[order] - lowest,
        weights[order].copy(),
        np.ascontiguousarray(subjects.time[order]),
        subjects.rank[order] - lowest,
    )
    return counts[:, order]


def pairs_with_later(subjects: Ranked, partners: Ranked, weights: Floats) -> Floats:
    """The same over the partners at or after its time."""
    return pairs_with_earlier(Ranked(-subjects.time, subjects.rank), Ranked(-partners.time, partners.rank), weights)


def pairs_with_outlasting(cases: Ranked, others: Ranked, weights: Floats) -> Floats:
    """For each case, the same over the `others` who leave after it."""
    return pairs_with_later(cases.shifted(1), others, weights)


def pairs_as_outlasting(others: Ranked, cases: Ranked, case_weights: Floats) -> Floats:
    """Those pairs again, for each of the `others`."""
    return pairs_with_earlier(others.shifted(-1).opposite(), cases.opposite(), case_weights)
