"""Every public callable, found by walking the package, so that none can be forgotten."""

import inspect

import crisk

MODULES = [crisk, *(m for name in crisk.__all__ if inspect.ismodule(m := getattr(crisk, name)))]
MODULES += [crisk.fitters]
NAMES = {
    f"{module.__name__}.{name}".removeprefix("crisk."): getattr(module, name)
    for module in MODULES
    for name in module.__all__
}
FUNCTIONS = {name: item for name, item in NAMES.items() if inspect.isfunction(item)}
CLASSES = {name: item for name, item in NAMES.items() if inspect.isclass(item)}


def methods(cls):
    """The names of the public methods that crisk gives a class."""
    return [
        name
        for name, item in inspect.getmembers(cls, inspect.isroutine)
        if not name.startswith("_")
        and callable(item)
        and getattr(item, "__module__", "").startswith("crisk.")
    ]


def parameters(function):
    named = inspect.signature(function).parameters.values()
    return [p for p in named if p.name != "self" and "VAR" not in p.kind.name]
