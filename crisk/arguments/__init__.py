"""The one place where the type and the range of a public argument are checked.

`checked` looks each parameter up by its name in `table.RULES`, so the body of a function sees
only plain, sensible values.
"""

import functools
import inspect
import reprlib
from collections.abc import Callable
from contextlib import nullcontext
from types import FunctionType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

from crisk.arguments import lazy
from crisk.arguments.rules import FLAG, Days, Rule, Unfit, choice
from crisk.arguments.table import RULES
from crisk.errors import DataError, overflow_in_words
from crisk.progress import working

__all__ = ["ArgumentError", "Days", "checked", "checked_by"]

Public = TypeVar("Public")
# The calls of these packages hand the user's rows back, with all their columns.
_RETURN_ROWS = ("crisk.layouts", "crisk.study", "crisk.simulate")


class ArgumentError(DataError, TypeError):
    """An argument has the wrong type, or is out of range."""


def _alternatives(annotation: Any) -> tuple[Any, ...]:
    united = get_origin(annotation) in (Union, UnionType)
    return get_args(annotation) if united else (annotation,)


def _rule(parameter: inspect.Parameter) -> Rule:
    kinds = [each for each in _alternatives(parameter.annotation) if each is not type(None)]
    if kinds == [bool]:
        return FLAG
    if all(get_origin(each) is Literal for each in kinds):
        return choice(*(word for each in kinds for word in get_args(each)))
    return RULES[parameter.name]


def _read(name: str, rule: Rule, value: Any) -> Any:
    try:
        return rule.read(value)
    except Unfit:
        plain = isinstance(value, str | int | float | list | tuple | dict | None)
        size = f" of shape {value.shape}" if getattr(value, "shape", None) else ""
        shown = reprlib.repr(value) if plain else f"<{type(value).__name__}{size}>"
        # An object that is easily taken for another says what to do instead.
        instead = getattr(type(value), "_instead", "")
        raise ArgumentError(f"{name}={shown} is not {rule.wants}.{instead}") from None


def _collected(
    function: Callable[..., Any], positional: list[str], args: Any, kwargs: dict[str, Any]
) -> tuple[tuple[Any, ...], dict[str, Any]]:
    """The arguments of a call, with each lazy table as a frame."""
    texts = None
    if not function.__module__.startswith(_RETURN_ROWS):
        texts = lazy.texts_of(dict(zip(positional, args, strict=False)) | kwargs)

    def held(value: Any) -> Any:
        return lazy.collect(value, texts) if lazy.is_lazy(value) else value

    return tuple(map(held, args)), {name: held(value) for name, value in kwargs.items()}


def _wrap(function: Callable[..., Any], special: dict[str, Rule]) -> Callable[..., Any]:
    parameters = inspect.signature(function).parameters.values()
    positional = [p.name for p in parameters if p.kind is p.POSITIONAL_OR_KEYWORD]
    named = [p for p in parameters if p.kind in (p.POSITIONAL_OR_KEYWORD, p.KEYWORD_ONLY)]
    rules = {
        p.name: special.get(p.name) or _rule(p) for p in named if p.name not in ("self", "cls")
    }
    optional = {
        p.name for p in named if p.default is None or type(None) in _alternatives(p.annotation)
    }
    if any(p.name == "options" for p in parameters):
        data_options = {name: special.get(name) or RULES[name] for name in _DATA_OPTIONS}
        optional |= set(data_options) - set(rules) - {"missing"}
        rules = data_options | rules

    is_fit = function.__name__ in ("fit", "fit_regularized") and positional[:1] == ["self"]

    def read(name: str, value: Any) -> Any:
        if name not in rules or (value is None and name in optional):
            return value
        return _read(name, rules[name], value)

    @functools.wraps(function)
    def checking(*args: Any, **kwargs: Any) -> Any:
        if "exog" in kwargs and "new" in rules and "new" not in kwargs:
            kwargs["new"] = kwargs.pop("exog")  # statsmodels' name for the rows to predict for.
        if any(map(lazy.is_lazy, (*args, *kwargs.values()))):
            args, kwargs = _collected(function, positional, args, kwargs)
        given = [*map(read, positional, args), *args[len(positional) :]]
        named = {name: read(name, value) for name, value in kwargs.items()}
        # Every model's fit passes through here.
        task = working(f"Fitting {type(args[0]).__name__}") if is_fit else nullcontext()
        with overflow_in_words(), task:
            return function(*given, **named)

    vars(checking)["rules"] = rules
    return checking


_DATA_OPTIONS = [
    *("status", "entry", "strata", "offset", "cluster", "id", "weights", "freq_weights"),
    *("censored", "start", "missing", "eval_env", "subset", "drop_cols"),
]


def checked_by(**special: Rule) -> Callable[[Public], Public]:
    """As `checked`, with other rules for names that here mean something else."""

    def decorate(item: Any) -> Any:
        if isinstance(item, classmethod):
            return classmethod(decorate(item.__func__))
        if not isinstance(item, type):
            return item if hasattr(item, "rules") else _wrap(item, special)
        for name, member in list(vars(item).items()):
            if not isinstance(member, FunctionType | classmethod):
                continue
            if not name.startswith("_") or (
                name == "__init__" and "endog" in member.__annotations__
            ):
                setattr(item, name, decorate(member))
        return item

    return decorate


def checked(item: Public) -> Public:
    """Check the arguments of a function; or of a class's public methods, and a model's __init__."""
    return checked_by()(item)
