"""Which recipe, with which arguments, makes each printed result."""

import inspect
from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, TypeAlias

# Values nested as the printed cells are: in dicts, frames (column, then row) and series.
Cells: TypeAlias = dict[str, Any]
Recipe: TypeAlias = Callable[..., Cells]

_RECIPES: dict[str, partial[Cells]] = {}


def case(name: str, *args: Any, **kwargs: Any) -> Callable[[Recipe], Recipe]:
    """Record that the decorated function, called with these arguments, makes a case."""

    def record(recipe: Recipe) -> Recipe:
        _RECIPES[name] = partial(recipe, *args, **kwargs)
        return recipe

    return record


def recipes() -> dict[str, partial[Cells]]:
    """Every recipe by its case. They import crisk itself, so they load on first use."""
    import_module("crisk.textbook._recipes")
    return _RECIPES


def code(name: str) -> str:
    """A recipe's source after that of the helpers beside it that it calls, and the call."""
    call = recipes()[name]
    text = inspect.getsource(call.func)
    text = text[text.index("def ") :]
    for key, value in reversed(vars(inspect.getmodule(call.func)).items()):
        if key.isupper() and key in text:
            text = f"{key} = {value!r}\n\n{text}"
        elif key.startswith("_") and inspect.isfunction(value) and f"{key}(" in text:
            text = f"{inspect.getsource(value)}\n{text}"
    arguments = [
        *(getattr(value, "__name__", None) or repr(value) for value in call.args),
        *(f"{key}={value!r}" for key, value in call.keywords.items()),
    ]
    return f"{text}\n{call.func.__name__}({', '.join(arguments)})"
