"""Competing-risks data whose truth is known."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from numbers import Integral
from typing import TypeVar, cast

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from crmodels.aliases import Data, PerRow, Seed
from crmodels.exceptions import InputError, check_number, listing, user_facing
from crmodels.formula.source import Source
from crmodels.numerics.arrays import Floats, Ints

__all__ = ["cause_specific", "dependent_exponential", "finegray"]

Effect = TypeVar("Effect")


@user_facing
def cause_specific(
    exog: int | Data,
    hazards: Sequence[PerRow] = (0.5, 0.5),
    params: Mapping[str, Sequence[float]] | None = None,
    *,
    shape: ArrayLike = 1.0,
    censoring: PerRow = 0.0,
    accrual: float = 0.0,
    followup: float | None = None,
    entry: float | Sequence[float] | None = None,
    rng: Seed = None,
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
    rng = np.random.default_rng(rng)
    params = _by_covariate(params)
    data = _covariates(exog, list(params), rng)
    if isinstance(hazards, Mapping) or not np.iterable(hazards) or not len(hazards):
        raise InputError("hazards must be a list with a rate for each cause, such as [0.2, 0.3].")
    if any(np.shape(effects) != (len(hazards),) for effects in params.values()):
        raise InputError(f"params must give each covariate a list of {len(hazards)} effects, one for each cause.")
    if np.shape(shape) not in ((), (len(hazards),)):
        raise InputError("shape must be a number, or a list with one for each cause.")
    shapes = np.array([check_number("shape", value, above=0) for value in np.ravel(shape)])

    rates = []
    for k, baseline in enumerate(hazards):
        effects_on_cause = {name: effects[k] for name, effects in params.items()}
        rates.append(_by_row(data, baseline, "hazards") * _relative_risk(data, effects_on_cause))

    # Each cause would come when its cumulative hazard reaches a standard exponential. The first to come is seen.
    thresholds = rng.exponential(size=(len(data), len(rates)))
    with np.errstate(divide="ignore"):
        latent_times = (thresholds / np.column_stack(rates)) ** (1 / shapes)
    time = latent_times.min(axis=1)
    cause = 1 + latent_times.argmin(axis=1)
    return _Observation(censoring, accrual, followup, entry).observe(data, time, cause, rng)


@user_facing
def finegray(
    exog: int | Data,
    params: Mapping[str, float] | None = None,
    competing: Mapping[str, float] | None = None,
    *,
    p: PerRow = 0.5,
    rate: float = 1.0,
    uniforms: PerRow | None = None,
    censoring: PerRow = 0.0,
    accrual: float = 0.0,
    followup: float | None = None,
    entry: float | Sequence[float] | None = None,
    rng: Seed = None,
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
    rng = np.random.default_rng(rng)
    params = _by_covariate(params)
    competing = _by_covariate(competing)
    data = _covariates(exog, list(params | competing), rng)
    rate = check_number("rate", rate, above=0)
    quantiles = rng.uniform(size=len(data)) if uniforms is None else _by_row(data, uniforms, "uniforms", top=1)

    with np.errstate(divide="ignore", invalid="ignore"):
        # Set the incidence to the quantile, and solve for 1 − exp(−rate × t). From 1 up, cause 1 never comes.
        baseline_incidence = -np.expm1(np.log1p(-quantiles) / _relative_risk(data, params))
        share_of_p = baseline_incidence / _by_row(data, p, "p", top=1)
        has_event = share_of_p < 1
        event_time = -np.log1p(-share_of_p)
        competing_time = rng.exponential(size=len(data)) / _relative_risk(data, competing)
        time = np.where(has_event, event_time, competing_time) / rate
    cause = np.where(has_event, 1, 2)
    return _Observation(censoring, accrual, followup, entry).observe(data, time, cause, rng)


@user_facing
def dependent_exponential(
    n: int,
    hazards: Sequence[float] = (1.0, 1.0),
    mu: float = 0.5,
    *,
    censoring: PerRow = 0.0,
    accrual: float = 0.0,
    followup: float | None = None,
    entry: float | Sequence[float] | None = None,
    rng: Seed = None,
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
    rng = np.random.default_rng(rng)
    rate1, rate2 = (check_number("hazards", rate, above=0) for rate in hazards)
    if check_number("mu", mu, least=0) > rate1 * rate2 * (1 + 1e-12):
        raise InputError(
            f"mu can be at most the product of the hazards, {rate1 * rate2:g}, or S is not a distribution."
        )
    data = _covariates(n, [], rng)

    time1 = rng.exponential(1 / rate1, len(data))
    # Given the first time, the second is a mixture of an exponential and a sum of two.
    conditional_rate = rate2 + mu * time1
    is_sum_of_two = rng.uniform(size=len(data)) < mu / rate1 / conditional_rate
    time2 = rng.gamma(np.where(is_sum_of_two, 2, 1)) / conditional_rate

    data = data.assign(time1=time1, time2=time2)
    time = np.minimum(time1, time2)
    cause = np.where(time2 < time1, 2, 1)
    return _Observation(censoring, accrual, followup, entry).observe(data, time, cause, rng)


def _by_covariate(effects: Mapping[str, Effect] | None) -> dict[str, Effect]:
    if effects is not None and not hasattr(effects, "keys"):
        raise InputError("Give the effects as a dict by covariate, such as {'x': 0.5}, or {'x': [0.5, 0]} by cause.")
    return {} if effects is None else dict(effects)


def _covariates(exog: int | Data, names: list[str], rng: np.random.Generator) -> pd.DataFrame:
    """The user's covariates; or, for a number of subjects, standard normal ones of these names."""
    if np.isscalar(exog):
        if not isinstance(exog, Integral) or exog < 1:
            raise InputError(f"The number of subjects must be a whole number, at least 1, not {exog!r}.")
        return pd.DataFrame({name: rng.normal(size=int(exog)) for name in names}, pd.RangeIndex(exog))
    data = Source(cast(Data, exog)).frame
    taken = [name for name in ("time", "cause", "centime", "entry") if name in data.columns]
    if taken:
        raise InputError(f"The covariates already have {listing(taken)}. Rename or drop such columns.")
    return data


def _relative_risk(data: pd.DataFrame, params: Mapping[str, float]) -> Floats:
    """exp(x'β)."""
    linear = np.zeros(len(data))
    for name, effect in params.items():
        x = _numeric_column(data, name)
        linear += check_number(f"The effect of {name}", effect) * x
    return np.exp(linear)


def _numeric_column(data: pd.DataFrame, name: str) -> Floats:
    series = Source(data).column(name)
    if series.dtype.kind in "biuf":
        values = series.to_numpy(float, na_value=np.nan)
        if np.isfinite(values).all():
            return values
    raise InputError(f"{name} must be numbers, none missing. Give a factor as columns of 0 and 1.")


def _by_row(data: pd.DataFrame, value: PerRow, name: str, top: float = np.inf) -> Floats:
    """One number for all rows, or a value for each."""
    is_single = np.ndim(value) == 0 and not isinstance(value, str)
    given = pd.Series([value]) if is_single else Source(data).per_row(value, name)
    values = pd.to_numeric(given, errors="coerce").to_numpy(float, na_value=np.nan)
    if not (np.isfinite(values) & (values >= 0) & (values <= top)).all():
        allowed = "that are not negative" if top > 1 else "from 0 to 1"
        raise InputError(f"{name} must be numbers {allowed}.")
    return np.broadcast_to(values, len(data))


@dataclass(frozen=True)
class _Observation:
    """How a study follows its subjects: the arguments of these names in `cause_specific`."""

    censoring: PerRow
    accrual: float
    followup: float | None
    entry: float | Sequence[float] | None

    def observe(self, data: pd.DataFrame, time: Floats, cause: Ints, rng: np.random.Generator) -> pd.DataFrame:
        """What the study would see of these events."""
        centime = self._censoring_times(data, rng)
        exit_time = np.minimum(time, centime)
        if np.isinf(exit_time).any():
            raise InputError("Some subjects have no hazard and are never censored. Give followup= or censoring=.")
        data = data.assign(time=exit_time, cause=np.where(centime < time, 0, cause))
        if np.isfinite(centime).any():
            data["centime"] = centime
        if self.entry is None:
            return data
        data["entry"] = _entry_times(self.entry, len(data), rng)
        return data[data.entry < data.time]

    def _censoring_times(self, data: pd.DataFrame, rng: np.random.Generator) -> Floats:
        """When each subject is lost or the study ends, whichever is first; infinite if neither happens."""
        n = len(data)
        loss_rates = _by_row(data, self.censoring, "censoring")
        lost_at = np.full(n, np.inf)
        if loss_rates.any():
            with np.errstate(divide="ignore"):
                lost_at = rng.exponential(size=n) / loss_rates

        accrual = check_number("accrual", self.accrual, least=0)
        if self.followup is None:
            if accrual > 0:
                raise InputError(
                    "With accrual, give followup too: how long the study runs after the last subject joins."
                )
            return lost_at
        study_ends_at = check_number("followup", self.followup, least=0) + rng.uniform(0, accrual, n)
        return np.minimum(lost_at, study_ends_at)


def _entry_times(entry: float | Sequence[float], n: int, rng: np.random.Generator) -> Floats:
    if np.shape(entry) not in ((), (2,)):
        raise InputError("entry must be the latest time of entry, or the earliest and the latest.")
    bounds = entry if isinstance(entry, Iterable) and np.ndim(entry) else (0, entry)
    earliest, latest = (check_number("entry", bound) for bound in bounds)
    check_number("entry", latest, least=earliest)
    return rng.uniform(earliest, latest, n).clip(0)
