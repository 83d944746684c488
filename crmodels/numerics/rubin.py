"""Rubin's rules. See "Multiple imputation" in docs/methods.md."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Self

import numpy as np
from scipy import stats

from crmodels.numerics.arrays import Floats
from crmodels.numerics.wald import quadratic_form


@dataclass(frozen=True)
class Variances:
    """The variances of some estimates `within` and `between` `m` imputations, and their df in complete data."""

    within: Floats
    between: Floats
    m: int
    df_complete: Floats | float

    @property
    def se(self) -> Floats:
        """The standard errors."""
        return np.sqrt(total_variance(self.within, self.between, self.m))

    @property
    def df(self) -> Floats:
        """Barnard and Rubin's degrees of freedom."""
        return barnard_rubin(self._missing_share, self.m - 1, self.df_complete)

    @property
    def fmi(self) -> Floats:
        """The fraction of missing information; none of what is known exactly, as a risk at time 0 is."""
        share = self._missing_share
        return np.where(self.se == 0, 0.0, share + (1 - share) * 2 / (self.df + 3))

    @property
    def _missing_share(self) -> Floats:
        """λ, the share of the variance that is due to the missing values."""
        total = total_variance(self.within, self.between, self.m)
        return (1 + 1 / self.m) * self.between / np.where(total == 0, 1, total)


@dataclass(frozen=True)
class Combined:
    """The `mean` of `m` imputations' vectors of estimates, and their covariances `within` and `between` them."""

    mean: Floats
    within: Floats
    between: Floats
    m: int

    @classmethod
    def of(cls, estimates: Iterable[Floats], covariances: Iterable[Floats]) -> Self:
        """From each imputation's. Vectors lie along the last axis."""
        stacked = np.array(list(estimates))
        m = len(stacked)
        mean = stacked[0] + np.mean(stacked - stacked[0], axis=0)  # so that equal estimates have no spread at all
        between = np.einsum("i...a,i...b->...ab", stacked - mean, stacked - mean) / (m - 1)
        return cls(mean, sum(covariances, np.zeros_like(between)) / m, between, m)

    @property
    def cov(self) -> Floats:
        """The total covariance."""
        return total_variance(self.within, self.between, self.m)


def combine_each(imputations: Iterable[tuple[Floats, Floats]], df_complete: float) -> tuple[Floats, Variances]:
    """Pool estimates one by one, from each imputation's with their variances. Only one is held at a time (Welford)."""
    pairs = iter(imputations)
    mean, within = next(pairs)
    squares, m = 0 * mean, 1
    for estimate, variance in pairs:
        m += 1
        step = estimate - mean
        mean = mean + step / m
        squares += step * (estimate - mean)
        within = within + variance
    return mean, Variances(within / m, squares / (m - 1), m, df_complete)


def total_variance(within: Floats, between: Floats, m: int) -> Floats:
    """Of the mean of m imputations."""
    return within + (1 + 1 / m) * between


def barnard_rubin(share: Floats, df_between: float, df_complete: Floats | float) -> Floats:
    """The degrees of freedom, when this `share` of the variance is estimated on `df_between`."""
    with np.errstate(divide="ignore", invalid="ignore"):
        return 1 / (share**2 / df_between + 1 / ((1 - share) * _shrunk(df_complete)))


def d1_test(difference: Floats, within: Floats, between: Floats, m: int, df_complete: float) -> tuple[float, float]:
    """Li, Raghunathan and Rubin's F statistic for the hypothesis that k means are zero, and its denominator's df."""
    k, wald = difference.size, quadratic_form(difference, within)
    if np.isnan(wald):
        return np.nan, np.nan
    scale = np.outer(np.diag(within), np.diag(within)) ** 0.5  # so that the units do not affect the round-off
    increase = (1 + 1 / m) * np.trace(np.linalg.solve(within / scale, between / scale)) / k
    return wald / (k * (1 + increase)), _denominator_df(increase, k, m, df_complete)


def t_quantile(alpha: float, df: Floats) -> Floats:
    """That of a two-sided interval."""
    return np.asarray(stats.t.isf(alpha / 2, df))


def t_pvalue(statistic: Floats, df: Floats) -> Floats:
    """That of a two-sided test."""
    return np.asarray(2 * stats.t.sf(np.abs(statistic), df))


def f_pvalue(statistic: float, k: int, df: float) -> float:
    """The upper tail of F(k, df), where df may be infinite."""
    return float(stats.chi2.sf(k * statistic, k) if df > 1e12 else stats.f.sf(statistic, k, df))


def _denominator_df(increase: float, k: int, m: int, df_complete: float) -> float:
    """Reiter's (2007). Where that is not defined, and for one hypothesis, Barnard and Rubin's rule."""
    t, shrunk = k * (m - 1), _shrunk(df_complete)
    if k > 1 and t > 4:
        a = increase * t / (t - 2)
        if shrunk > 4 * (1 + a):
            g, h = 1 / (shrunk - 4 * (1 + a)), 1 / (shrunk - 2 * (1 + a))
            ratio = 1 + 2 * (1 + a) * g  # g / h, also where both are zero
            terms = ratio / (1 + a) ** 2 + (8 * ratio + 4) * g / (1 + a) + 4 * g * h + (16 * ratio + 8) * g**2
            with np.errstate(divide="ignore"):
                return float(4 + 1 / (g + a**2 * terms / (t - 4)))
    return float(barnard_rubin(np.array(increase / (1 + increase)), t * (1 + 1 / k) / 2, df_complete))


def _shrunk(df: Floats | float) -> Floats:
    """ν (ν + 1) / (ν + 3), written so that ν may be infinite."""
    return np.asarray(df * (1 - 2 / (df + 3)))
