"""A line on the terminal that says what a long fit is doing."""

import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import TypeVar

Item = TypeVar("Item")

# Nothing is shown before the first of these, in seconds, or more often than the second.
_PATIENCE, _PAUSE = 3.0, 0.25


class _Status:
    """What is being done, from the outermost task inwards, and how far it has come."""

    def __init__(self) -> None:
        self.tasks: list[str] = []
        self.step, self.width = "", 0
        self.began = time.monotonic()
        self.due = self.began + _PATIENCE

    def show(self, share: float | None = None) -> None:
        if (now := time.monotonic()) < self.due:
            return
        parts = [*self.tasks[-2:], self.step, "" if share is None else f"{share:.0%} of this pass"]
        text = f"{', '.join(filter(None, parts))} ({now - self.began:.0f} s)"
        self._write(text.ljust(self.width))
        self.due, self.width = now + _PAUSE, len(text)

    def erase(self) -> None:
        if self.width:
            self._write(" " * self.width)
            self.width = 0

    def _write(self, text: str) -> None:
        # A line that wrapped could not be overwritten.
        sys.stderr.write(f"\r{text[:79]}\r")
        sys.stderr.flush()


_LINE: ContextVar[_Status | None] = ContextVar("line", default=None)


def _on_terminal() -> bool:
    try:
        return sys.stderr.isatty()
    except (AttributeError, ValueError):  # There is no such stream, or it is closed.
        return False


@contextmanager
def working(task: str) -> Iterator[None]:
    """Within this block, show `task` on a terminal once some seconds have passed."""
    outer = _LINE.get()
    if outer is None and not _on_terminal():
        yield
        return
    line = outer or _Status()
    token, line.step = _LINE.set(line), ""
    line.tasks.append(task)
    try:
        line.show()
        yield
    finally:
        line.tasks.pop()
        line.step = ""
        _LINE.reset(token)
        if outer is None:
            line.erase()


def reached(step: str) -> None:
    """Say how far the task has come."""
    if (line := _LINE.get()) is not None:
        line.step = step
        line.show()


def still_working() -> None:
    """Keep the line's clock going, in a search that has no steps to count."""
    if (line := _LINE.get()) is not None:
        line.show()


def make_way() -> None:
    """Clear the line, for something else to be printed."""
    if (line := _LINE.get()) is not None:
        line.erase()


def counted(items: Iterator[Item], count: float) -> Iterator[Item]:
    """The same items, with the share of `count` that is done on show."""
    line = _LINE.get()
    return items if line is None else _showing(line, items, count)


def _showing(line: _Status, items: Iterator[Item], count: float) -> Iterator[Item]:
    for done, item in enumerate(items):
        # Passes that are over in a moment, or lie within another, would only flicker.
        if count > 16:
            line.show(done / count)
        yield item
