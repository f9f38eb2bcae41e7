"""Where each variable of an analysis came from, so that it is never looked for elsewhere."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from crisk.formula.expressions import Expression, columns_of
from crisk.formula.scope import Scope
from crisk.saving import saved

# A longer list of the caller's might be people's identifiers, which an outline must not hold.
_MOST_CONSTANTS = 20


@saved("Source", "columns arrays constants")
@dataclass(frozen=True)
class Source:
    """What the code of one role, such as the time or the weights, was read from.

    Attributes
    ----------
    columns : the columns of the user's frame.
    arrays : the names that were made up for vectors passed beside the frame. A column of that
        name in some other frame has nothing to do with them.
    constants : the caller's plain variables, such as the k of ``cause == k``, as they then were.
    """

    columns: list[str]
    arrays: list[str]
    constants: dict[str, Any]

    @classmethod
    def of(cls, expressions: Iterable[Expression], scope: Scope) -> "Source":
        """The source of some expressions that were bound in a scope."""
        expressions = list(expressions)
        names = columns_of(expressions)
        constants = {}
        for expression in expressions:
            for name, value in expression.outside.items():
                if _is_plain(value):
                    constants[name] = value
                elif _is_short_list(value):
                    constants[name] = type(value)(value)
        return cls(
            [name for name in names if name not in scope.added],
            [name for name in names if name in scope.added],
            constants,
        )


def _is_plain(value: object) -> bool:
    return isinstance(value, str | int | float | np.integer | np.floating | np.bool_)


def _is_short_list(value: Any) -> bool:
    listed = type(value) in (list, tuple, set)
    return listed and len(value) <= _MOST_CONSTANTS and all(map(_is_plain, value))
