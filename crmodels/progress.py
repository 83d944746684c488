"""One line on standard error that shows how far a long call has got."""

import contextlib
import os
import sys
import time
from collections.abc import Iterable, Iterator, Sized
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import TypeVar

Item = TypeVar("Item")

QUIET_SECONDS = 3.0  # before the line appears
REDRAW_SECONDS = 0.5


@dataclass
class _Call:
    """A call by the user, and where it is in each of its loops, outermost first."""

    name: str
    start: float = field(default_factory=time.monotonic)
    loops: dict[str, str] = field(default_factory=dict)
    drawn: float = -REDRAW_SECONDS
    width: int = 0

    def update(self) -> None:
        seconds = time.monotonic() - self.start
        if seconds >= max(QUIET_SECONDS, self.drawn + REDRAW_SECONDS):
            self.drawn = seconds
            self.draw(f"{self.name}, {seconds:.0f} s: {', '.join(self.loops.values()) or 'working'}")

    def draw(self, line: str) -> None:
        if sys.stderr and (line or self.width) and os.environ.get("CRMODELS_PROGRESS") != "0":
            print(f"\r{line:{self.width}}", end="" if line else "\r", file=sys.stderr, flush=True)
            self.width = len(line)


_current: ContextVar[_Call | None] = ContextVar("call", default=None)
inside: ContextVar[bool] = ContextVar("inside", default=False)  # whether a call is being timed, or is to stay silent


@contextlib.contextmanager
def calling(name: str | None) -> Iterator[None]:
    """Time a call by the user, and wipe its line when it ends. With None, show nothing within."""
    call = _Call(name) if name else None
    tokens = _current.set(call), inside.set(True)
    try:
        yield
    finally:
        _current.reset(tokens[0])
        inside.reset(tokens[1])
        if call:
            call.draw("")


def tick() -> None:
    """Keep the clock going during work that is in no counted loop."""
    if call := _current.get():
        call.update()


def wipe() -> None:
    """Clear the line, so that a warning does not run into it."""
    if call := _current.get():
        call.draw("")


def track(items: Iterable[Item], what: str, total: int | None = None) -> Iterator[Item]:
    """The items, counted on the line as "what 3 of 10"."""
    total = len(items) if isinstance(items, Sized) else total
    if (call := _current.get()) is None or total == 1:
        yield from items
        return
    try:
        for k, item in enumerate(items, 1):
            call.loops[what] = f"{what} {k:,}" + (f" of {total:,}" if total else "")
            call.update()
            yield item
    finally:
        call.loops.pop(what, None)
