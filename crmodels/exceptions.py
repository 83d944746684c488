"""The package's error and warnings."""

import contextlib
import functools
import math
import re
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextvars import ContextVar
from numbers import Real
from types import FrameType, FunctionType
from typing import Any, NamedTuple, TypeVar, cast

from statsmodels.tools import sm_exceptions

from crmodels import progress

# `user_facing` returns the very type that it is given, so that editors show the signature and the docstring.
Public = TypeVar("Public", bound=Callable[..., Any])

_silenced: ContextVar[tuple[type[Warning], ...]] = ContextVar("silenced", default=())
_held: ContextVar[list["Caution"] | None] = ContextVar("held", default=None)


class InputError(ValueError):
    """The formula, the data or an argument cannot be used; the message says what to change."""


class DataWarning(sm_exceptions.ValueWarning):
    """The data can be analysed, but something in them may make a result misleading or undefined."""


class TiesWarning(DataWarning):
    """Times are so coarse that the way in which ties were handled biases a result."""


class SmallSampleWarning(DataWarning):
    """An interval rests on so few events, clusters or subjects at risk that it is likely too narrow."""


class ConvergenceWarning(sm_exceptions.ConvergenceWarning):
    """The fit stopped before it reached a maximum."""


class SeparationWarning(ConvergenceWarning, sm_exceptions.PerfectSeparationWarning):
    """A coefficient is infinite: the likelihood keeps rising as it grows."""


def user_frame() -> tuple[FrameType, int]:
    """The innermost frame outside this package, and its stack level as seen by the caller."""
    frame = sys._getframe(1)
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").partition(".")[0] == "crmodels":
        frame = frame.f_back
        level += 1
    return frame, level


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the user's line, however deep in the package the problem was found."""
    if issubclass(category, _silenced.get()):
        return
    if (held := _held.get()) is not None:
        held.append(Caution(message, category))
        return
    progress.wipe()
    _, level = user_frame()
    warnings.warn(message, category, stacklevel=level)


class Caution(NamedTuple):
    """A warning that has not been given yet."""

    message: str
    category: type[Warning]


@contextlib.contextmanager
def holding() -> Iterator[list[Caution]]:
    """Put warnings in a list, for `warn_of_repeats`, in place of giving them."""
    held: list[Caution] = []
    token = _held.set(held)
    try:
        yield held
    finally:
        _held.reset(token)


def warn_of_repeats(held: Sequence[list[Caution]], where: Callable[[list[int]], str]) -> None:
    """Give each kind of warning from some repeats of a computation once, saying `where` by the repeats' numbers."""
    kinds: dict[Caution, dict[int, str]] = {}
    for number, cautions in enumerate(held, 1):
        for message, category in cautions:
            without_figures = re.sub(r"\d[\d,.]*", "", message)
            kinds.setdefault(Caution(without_figures, category), {}).setdefault(number, message)
    for kind, messages in kinds.items():
        first, *others = messages.values()
        example = " The figures are those of the first." if set(others) - {first} else ""
        warn(f"{where(list(messages))}: {first}{example}", kind.category)


@contextlib.contextmanager
def quiet(*categories: type[Warning]) -> Iterator[None]:
    """Give none of these warnings. Unlike ``warnings.catch_warnings`` it leaves other threads alone."""
    token = _silenced.set(categories + _silenced.get())
    try:
        yield
    finally:
        _silenced.reset(token)


def user_facing(target: Public) -> Public:
    """Mark a function, or a class's public methods, as called by users.

    The traceback of an `InputError` then ends at the user's line, and a long call shows its progress.
    """
    if isinstance(target, type):
        _mark_methods(target)
        return cast(Public, target)

    @functools.wraps(target)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        try:
            if progress.inside.get():
                return target(*args, **kwargs)
            with progress.calling(target.__name__):
                return target(*args, **kwargs)
        except InputError as error:
            error.__traceback__ = None
            raise

    return cast(Public, wrapper)


def _mark_methods(cls: type) -> None:
    """Apply `user_facing` to the public methods and properties that the class itself defines."""
    for name, member in list(vars(cls).items()):
        if name.startswith("_") and name not in ("__init__", "__getitem__"):
            continue
        if isinstance(member, FunctionType):
            setattr(cls, name, user_facing(member))
        elif isinstance(member, property) and member.fget:
            setattr(cls, name, member.getter(user_facing(member.fget)))
        elif isinstance(member, classmethod):
            setattr(cls, name, classmethod(user_facing(member.__func__)))


@contextlib.contextmanager
def user_code(what: str) -> Iterator[None]:
    """Report the failure of a user's function on arrays as an input error."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{what} failed ({type(error).__name__}: {error}). "
            "It must be vectorised: np.log for math.log, np.where for if."
        ) from None


def listing(items: Iterable[object], most: int = 12) -> str:
    """Labels quoted for a message, cut short when they are many."""
    shown = [repr(item) for item in items]
    rest = f", ... ({len(shown):,} in all)" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def counted(number: float, noun: str) -> str:
    """A count with its noun: "1 row", "1,200 rows"."""
    return f"{number:,.0f} {noun}{'' if number == 1 else 's'}"


def check_number(
    name: str,
    value: object,
    *,
    above: float = -math.inf,
    least: float = -math.inf,
    below: float = math.inf,
    most: float = math.inf,
) -> float:
    """Refuse anything but a finite number within the bounds."""
    if not isinstance(value, Real) or not (above < float(value) < below and least <= float(value) <= most):
        bounds = {"above": above, "at least": least, "below": below, "at most": most}
        limits = " and".join(f" {words} {bound:g}" for words, bound in bounds.items() if math.isfinite(bound))
        raise InputError(f"{name} must be a number{limits}, not {value!r}.")
    return float(value)


def check_choice(name: str, value: object, choices: Iterable[str]) -> None:
    """Refuse an option that is not one of `choices`."""
    choices = list(choices)
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} must be one of {listing(choices)}, not {value!r}.")
