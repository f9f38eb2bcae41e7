"""Advice in the words of whoever reads it: a caller in Python, or a user of the command."""

import os
import re
import shlex
from collections.abc import Hashable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

_AT_THE_COMMAND = ContextVar("at_the_command", default=False)


@contextmanager
def at_the_command() -> Iterator[None]:
    """Within this block, messages advise flags and not Python."""
    token = _AT_THE_COMMAND.set(True)
    try:
        yield
    finally:
        _AT_THE_COMMAND.reset(token)


def advice(python: str, command: str) -> str:
    """The one of two remedies that the reader can follow."""
    return command if _AT_THE_COMMAND.get() else python


def shell_words(*words: object) -> str:
    """Words as they are typed into a shell. Windows' own knows only double quotes."""
    texts = [str(word) for word in words]
    if os.name == "nt":
        return " ".join(x if re.fullmatch(r"[\w./\\:=-]+", x) else f'"{x}"' for x in texts)
    return " ".join(
        f'"{x}"' if "'" in x and not re.search(r'["$`\\]|!(?!=)', x) else shlex.quote(x)
        for x in texts
    )


def column_option(option: str, name: Hashable, values: Sequence[object]) -> str:
    """How to give an option of `crisk.read` for one column."""
    value = values[0] if len(values) == 1 else list(values)
    flag = f"--{option.replace('_', '-')} {shell_words(*(f'{name}={each}' for each in values))}"
    return advice(f"{option}={{{name!r}: {value!r}}}", flag)
