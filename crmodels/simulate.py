"""Competing-risks data whose truth is known."""

from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from crmodels.exceptions import InputError, check_number, listing, user_facing
from crmodels.formula.frame import as_frame, column, per_row
from crmodels.numerics.arrays import Floats

__all__ = ["cause_specific", "dependent_exponential", "finegray"]


@user_facing
def cause_specific(
    exog: Any,
    hazards: Sequence[Any] = (0.5, 0.5),
    params: Mapping[str, Sequence[float]] | None = None,
    *,
    shape: Any = 1.0,
    censoring: Any = 0.0,
    accrual: float = 0.0,
    followup: float | None = None,
    entry: Any = None,
    rng: Any = None,
) -> pd.DataFrame:
    """Draw from proportional cause-specific hazards: cause k has the cumulative hazard λₖ t^shape exp(x'βₖ).

    With shape 1 and the subject's rates hₖ, summing to h, the incidence of cause k is hₖ / h × (1 − exp(−h t)).

    Parameters
    ----------
    exog : int, DataFrame or dict
        The covariates; or the number of subjects, who then get standard normal ones, named as in `params`.
    hazards : list
        λ for each cause: a number, or a value for each row.
    params : dict, optional
        For each covariate, its log hazard ratio on each cause, as in ``{"x": [0.5, 0]}``.
    shape : float or list
        Weibull's shape, for all causes or for each.
    censoring : float or array_like
        The rate of loss to follow-up; or a value for each row.
    accrual, followup : float, optional
        Subjects join evenly during `accrual`, and the study ends `followup` after the last. By default it never ends.
    entry : float or (float, float), optional
        Delayed entry, uniform from 0 to this time or between these two; a negative one is 0. Those whose follow-up
        would end first are never seen, so there are fewer rows.
    rng : int or Generator, optional
        The seed.

    Returns
    -------
    DataFrame
        The covariates, `time`, and `cause`: 0 if censored, else 1, 2, ... With censoring also `centime`, when it
        would have come; with delayed entry also `entry`.

    Examples
    --------
    >>> data = crm.simulate.cause_specific(500, [0.2, 0.3], {"x": [0.5, 0]}, accrual=3, followup=2, rng=1)
    """
    rng, params = np.random.default_rng(rng), _named(params)
    data = _covariates(exog, list(params), rng)
    if isinstance(hazards, Mapping) or not np.iterable(hazards) or not len(hazards):
        raise InputError("hazards must be a list with a rate for each cause, such as [0.2, 0.3].")
    if any(np.shape(effects) != (len(hazards),) for effects in params.values()):
        raise InputError(f"params must give each covariate a list of {len(hazards)} effects, one for each cause.")
    if np.shape(shape) not in ((), (len(hazards),)):
        raise InputError("shape must be a number, or a list with one for each cause.")
    shape = np.array([check_number("shape", value, above=0) for value in np.ravel(shape)])
    rates = [
        _by_row(data, rate, "hazards") * np.exp(_linear(data, {name: own[k] for name, own in params.items()}))
        for k, rate in enumerate(hazards)
    ]
    with np.errstate(divide="ignore"):
        latent = (rng.exponential(size=(len(data), len(rates))) / np.column_stack(rates)) ** (1 / shape)
    return _observe(data, latent.min(axis=1), 1 + latent.argmin(axis=1), censoring, accrual, followup, entry, rng)


@user_facing
def finegray(
    exog: Any,
    params: Mapping[str, float] | None = None,
    competing: Mapping[str, float] | None = None,
    *,
    p: Any = 0.5,
    rate: float = 1.0,
    uniforms: Any = None,
    censoring: Any = 0.0,
    accrual: float = 0.0,
    followup: float | None = None,
    entry: Any = None,
    rng: Any = None,
) -> pd.DataFrame:
    """Draw from Fine and Gray's (1999) design, in which the subdistribution hazards of cause 1 are proportional.

    Its incidence is 1 − (1 − p (1 − exp(−rate × t)))^exp(x'β). Everyone else has cause 2, at an exponential time with
    the rate `rate` × exp(x'γ).

    Parameters
    ----------
    exog : int, DataFrame or dict
        As in `cause_specific`.
    params, competing : dict, optional
        β and γ, by covariate.
    p : float or array_like
        The probability of ever having cause 1 at covariates zero; a value for each row makes strata.
    rate : float
        The scale of time.
    uniforms : array_like, optional
        For each row, the quantile of the incidence at which it has cause 1. Correlated ones make clusters.
    censoring, accrual, followup, entry, rng
        As in `cause_specific`.

    Returns
    -------
    DataFrame
        As from `cause_specific`.

    Examples
    --------
    >>> data = crm.simulate.finegray(500, {"x": 0.5, "z": -0.5}, {"x": -0.5}, p=0.3, censoring=0.2, rng=1)
    """
    rng, params, competing = np.random.default_rng(rng), _named(params), _named(competing)
    data, rate = _covariates(exog, list({**params, **competing}), rng), check_number("rate", rate, above=0)
    uniforms = rng.uniform(size=len(data)) if uniforms is None else _by_row(data, uniforms, "uniforms", 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        reached = -np.expm1(np.log1p(-uniforms) / np.exp(_linear(data, params))) / _by_row(data, p, "p", 1)
        other = rng.exponential(size=len(data)) / np.exp(_linear(data, competing))
        time = np.where(reached < 1, -np.log1p(-reached), other) / rate
    return _observe(data, time, np.where(reached < 1, 1, 2), censoring, accrual, followup, entry, rng)


@user_facing
def dependent_exponential(
    n: int,
    hazards: Sequence[float] = (1.0, 1.0),
    mu: float = 0.5,
    *,
    censoring: Any = 0.0,
    accrual: float = 0.0,
    followup: float | None = None,
    entry: Any = None,
    rng: Any = None,
) -> pd.DataFrame:
    """Draw two dependent latent times, with S(t₁, t₂) = exp(−λ₁ t₁ − λ₂ t₂ − μ t₁ t₂), and observe the first.

    Each alone is exponential, but the cause-specific hazards are λₖ + μ t. So 1 − Kaplan-Meier estimates neither the
    incidence nor the latent time's own distribution.

    Parameters
    ----------
    n : int
        The number of subjects.
    hazards : (float, float)
        λ₁ and λ₂.
    mu : float
        From 0, for independence, to λ₁ λ₂.
    censoring, accrual, followup, entry, rng
        As in `cause_specific`.

    Returns
    -------
    DataFrame
        As from `cause_specific`, with the latent times `time1` and `time2`.

    Examples
    --------
    >>> data = crm.simulate.dependent_exponential(500, (1, 2), mu=1.5, followup=2, rng=1)
    """
    if np.shape(hazards) != (2,):
        raise InputError("hazards must be the two rates, such as (1, 2).")
    rng, (one, two) = np.random.default_rng(rng), (check_number("hazards", rate, above=0) for rate in hazards)
    if check_number("mu", mu, least=0) > one * two * (1 + 1e-12):
        raise InputError(f"mu can be at most the product of the hazards, {one * two:g}, or S is not a distribution.")
    data = _covariates(n, [], rng)
    first = rng.exponential(1 / one, len(data))
    rate = two + mu * first  # given the first time, the second is a mixture of an exponential and a sum of two
    second = rng.gamma(1 + (rng.uniform(size=len(data)) < mu / one / rate)) / rate
    data = data.assign(time1=first, time2=second)
    return _observe(data, np.minimum(first, second), 1 + (second < first), censoring, accrual, followup, entry, rng)


def _named(effects: Any) -> dict[str, Any]:
    if effects is not None and not hasattr(effects, "keys"):
        raise InputError("Give the effects as a dict by covariate, such as {'x': 0.5}, or {'x': [0.5, 0]} by cause.")
    return {} if effects is None else dict(effects)


def _covariates(exog: Any, names: list[str], rng: np.random.Generator) -> pd.DataFrame:
    if np.isscalar(exog):
        if not isinstance(exog, Integral) or exog < 1:
            raise InputError(f"The number of subjects must be a whole number, at least 1, not {exog!r}.")
        return pd.DataFrame({name: rng.normal(size=int(exog)) for name in names}, pd.RangeIndex(exog))
    data = as_frame(exog)
    if taken := [name for name in ("time", "cause", "centime", "entry") if name in data.columns]:
        raise InputError(f"The covariates already have {listing(taken)}. Rename or drop such columns.")
    return data


def _linear(data: pd.DataFrame, params: Mapping[str, float]) -> Floats:
    linear = np.zeros(len(data))
    for name, value in params.items():
        x = column(data, name)
        if x.dtype.kind not in "biuf" or not np.isfinite(x := x.to_numpy(float, na_value=np.nan)).all():
            raise InputError(f"{name} must be numbers, none missing. Give a factor as columns of 0 and 1.")
        linear += check_number(f"The effect of {name}", value) * x
    return linear


def _by_row(data: pd.DataFrame, value: Any, name: str, top: float = np.inf) -> Floats:
    """One number for all rows, or a value for each."""
    given = pd.Series([value]) if np.ndim(value) == 0 and not isinstance(value, str) else per_row(data, value, name)
    values = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    if not (np.isfinite(values) & (values >= 0) & (values <= top)).all():
        raise InputError(f"{name} must be numbers " + ("that are not negative." if top > 1 else "from 0 to 1."))
    return np.broadcast_to(values, len(data))


def _observe(
    data: pd.DataFrame,
    time: Floats,
    cause: np.ndarray,
    censoring: Any,
    accrual: float,
    followup: Any,
    entry: Any,
    rng: Any,
) -> pd.DataFrame:
    """What a study would see of these events."""
    n, rates, end = len(data), _by_row(data, censoring, "censoring"), np.full(len(data), np.inf)
    if rates.any():
        with np.errstate(divide="ignore"):
            end = rng.exponential(size=n) / rates
    if check_number("accrual", accrual, least=0) and followup is None:
        raise InputError("With accrual, give followup too: how long the study runs after the last subject joins.")
    if followup is not None:
        end = np.minimum(end, check_number("followup", followup, least=0) + rng.uniform(0, accrual, n))
    if np.isinf(seen := np.minimum(time, end)).any():
        raise InputError("Some subjects have no hazard and are never censored. Give followup= or censoring=.")
    data = data.assign(time=seen, cause=np.where(end < time, 0, cause))
    if np.isfinite(end).any():
        data["centime"] = end
    if entry is None:
        return data
    if np.shape(entry) not in ((), (2,)):
        raise InputError("entry must be the latest time of entry, or the earliest and the latest.")
    low, high = (check_number("entry", value) for value in (entry if np.ndim(entry) else (0, entry)))
    data["entry"] = rng.uniform(low, check_number("entry", high, least=low), n).clip(0)
    return data[data.entry < data.time]
