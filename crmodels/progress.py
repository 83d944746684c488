"""One line on a terminal or in a notebook that shows how far a long call has got."""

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
COMPILING = "compiling, on first use only"


@dataclass
class _Call:
    """A call by the user, and where it is in each of its loops, outermost first."""

    name: str
    start: float = field(default_factory=time.monotonic)
    loops: dict[str, str] = field(default_factory=dict)
    drawn_at: float = -REDRAW_SECONDS  # seconds from the start
    line_width: int = 0
    compiling: int = 0  # the kernels that are being compiled, one within another

    def update(self) -> None:
        """Draw the line again, if it is due."""
        seconds = time.monotonic() - self.start
        quiet = 0.0 if self.compiling or self.line_width else QUIET_SECONDS
        if seconds >= max(quiet, self.drawn_at + REDRAW_SECONDS):
            self.drawn_at = seconds
            position = COMPILING if self.compiling else ", ".join(self.loops.values()) or "working"
            self._overwrite(f"{self.name}, {seconds:.0f} s: {position}", end="")

    def wipe(self) -> None:
        """Clear the line, if there is one."""
        if self.line_width:
            self._overwrite("", end="\r")

    def _overwrite(self, line: str, end: str) -> None:
        if _is_watched() and os.environ.get("CRMODELS_PROGRESS") != "0":
            print("\r" + line.ljust(self.line_width), end=end, file=sys.stderr, flush=True)
            self.line_width = len(line)


def _is_watched() -> bool:
    """Whether standard error is a terminal or a notebook's cell. In a log, every redrawing would stay."""
    if any(cls.__module__.startswith("ipykernel.") for cls in type(sys.stderr).__mro__):
        return True
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # there is none, or it is closed
        return False


_current: ContextVar[_Call | None] = ContextVar("call", default=None)
inside: ContextVar[bool] = ContextVar("inside", default=False)  # whether a call is being timed, or is to stay silent


@contextlib.contextmanager
def calling(name: str | None) -> Iterator[None]:
    """Time a call by the user, and wipe its line when it ends. With None, show nothing within."""
    call = _Call(name) if name else None
    call_token = _current.set(call)
    inside_token = inside.set(True)
    try:
        yield
    finally:
        _current.reset(call_token)
        inside.reset(inside_token)
        if call:
            call.wipe()


def tick() -> None:
    """Keep the clock going during work that is in no counted loop."""
    if call := _current.get():
        call.update()


def compiling(starts: bool) -> None:
    """Note that the compilation of a kernel starts, which the line shows at once, or that it ends."""
    if call := _current.get():
        call.compiling += 1 if starts else -1
        if starts:
            call.update()


def wipe() -> None:
    """Clear the line, so that a warning does not run into it."""
    if call := _current.get():
        call.wipe()


def track(items: Iterable[Item], what: str, total: int | None = None) -> Iterator[Item]:
    """The items, counted on the line as "what 3 of 10"."""
    total = len(items) if isinstance(items, Sized) else total
    call = _current.get()
    if call is None or total == 1:
        yield from items
        return
    of_total = f" of {total:,}" if total else ""
    try:
        for count, item in enumerate(items, 1):
            call.loops[what] = f"{what} {count:,}{of_total}"
            call.update()
            yield item
    finally:
        call.loops.pop(what, None)
