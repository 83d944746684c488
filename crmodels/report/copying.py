"""Copies in memory. Unlike a saved file, they keep all that an object holds."""

import copy
import dataclasses
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np

Copied = TypeVar("Copied")


class Copyable:
    """Keeps `copy` from going through the saved format, as it would if left to pickle's hooks."""

    def __copy__(self) -> Self:
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        return twin

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return _copy_attributes(self, memo)


def _copy_attributes(original: Copied, memo: dict[int, Any]) -> Copied:
    """A deep copy, without what is cached: that is large, and is computed again when it is needed."""
    twin = memo[id(original)] = object.__new__(type(original))
    for name, value in vars(original).items():
        if not isinstance(getattr(type(original), name, None), cached_property):
            vars(twin)[name] = _deep_copy(value, memo)
    return twin


def _deep_copy(value: Any, memo: dict[int, Any]) -> Any:
    """``copy.deepcopy``, but our records and plain containers are opened, so that only what must be shared is."""
    if id(value) in memo:
        return memo[id(value)]
    if type(value) is list:
        items = memo[id(value)] = []
        items.extend(_deep_copy(item, memo) for item in value)
        return items
    if type(value) is dict:
        entries = memo[id(value)] = {}
        entries.update((key, _deep_copy(item, memo)) for key, item in value.items())
        return entries
    if dataclasses.is_dataclass(value) and type(value).__module__.startswith("crmodels."):
        return _copy_attributes(value, memo)
    if isinstance(value, np.ndarray) and value.strides == (0,) and not value.flags.writeable:
        return value  # a constant, which a copy would spell out
    return _copy_or_share(value, memo)


def _copy_or_share(value: Any, memo: dict[int, Any]) -> Any:
    """A formula may use a module, or an object that holds a lock or a file. The copy shares it, like a function."""
    n_known = len(memo)
    try:
        return copy.deepcopy(value, memo)
    except Exception:  # a user's object may fail in any way
        for half_made in list(memo)[n_known:]:
            del memo[half_made]
        return value
