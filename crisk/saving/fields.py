"""What each saved class consists of, and copies of it with or without its rows."""

from collections.abc import Mapping
from functools import cached_property
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np

Item = TypeVar("Item")

CLASSES: dict[str, type] = {}
_DECLARED: dict[type, tuple[str, dict[str, str]]] = {}
_MERGED: WeakKeyDictionary[type, tuple[str, dict[str, str]]] = WeakKeyDictionary()


class removable(str):
    """The name of an attribute that holds rows, and is None after remove_data."""


class optional(str):
    """The name of an attribute that is None without its option, and is then left out of files."""


def declare(cls: type, tag: str, attributes: dict[str, str]) -> None:
    """Register a class, with the attribute behind each of its own fields."""
    known = CLASSES.get(tag, cls)
    if (known.__module__, known.__name__) != (cls.__module__, cls.__name__):
        raise TypeError(f"The tag {tag!r} belongs to {known.__name__}.")
    CLASSES[tag], _DECLARED[cls] = cls, (tag, attributes)


def declared(cls: type) -> tuple[str, dict[str, str]]:
    """The tag of a class or of its nearest base, and all its fields; no tag if it has none."""
    if cls not in _MERGED:
        bases = [_DECLARED[base] for base in cls.__mro__ if base in _DECLARED]
        merged = {field: name for _, own in bases[::-1] for field, name in own.items()}
        _MERGED[cls] = bases[0][0] if bases else "", merged
    return _MERGED[cls]


def extras(item: Any) -> dict[str, Any]:
    """The attributes that a user has added: those that are neither fields nor caches."""
    known = {*declared(item.__class__)[1].values(), *getattr(item, "_unsaved", ())}
    return {
        name: value
        for name, value in vars(item).items()
        if name not in known and type(getattr(type(item), name, None)) is not cached_property
    }


def build(cls: type[Item], attributes: dict[str, Any]) -> Item:
    """Make an instance without its constructor."""
    item = object.__new__(cls)
    vars(item).update(attributes)
    return item


def shallow_copy(item: Item, **changes: Any) -> Item:
    """Copy what would be saved of `item`, with some attributes replaced."""
    own = {str(name): getattr(item, name) for name in declared(item.__class__)[1].values()}
    return build(type(item), extras(item) | own | changes)


def holds_rows(value: Any, depth: int = 4) -> bool:
    """Whether a value of a user's is, or contains, a table or a long list."""
    if tag := declared(value.__class__)[0]:
        names = declared(value.__class__)[1].values()
        own = any(isinstance(x, removable) and getattr(value, x) is not None for x in names)
        return own or tag == "Sample" or holds_rows(getattr(value, "model", None), depth)
    if isinstance(value, str | bytes) or callable(value) or not depth:
        return False
    if hasattr(value, "shape"):
        return hasattr(value, "columns") or np.prod(value.shape) > 10
    if not isinstance(value, list | tuple | set | Mapping):
        value = getattr(value, "__dict__", ())
    parts = value.values() if isinstance(value, Mapping) else value
    return len(parts) > 20 or any(holds_rows(part, depth - 1) for part in parts)


def _bare(value: Any) -> Any:
    if type(value) is list:
        return [_bare(part) for part in value]
    if type(value) is dict:
        return {key: _bare(part) for key, part in value.items()}
    return value._without_data() if hasattr(value, "_without_data") else value


def without_rows(item: Item, **changes: Any) -> Item:
    """Copy `item` less its `removable` fields, the rows of its parts, and a user's tables."""
    own = {
        str(name): None if isinstance(name, removable) else _bare(getattr(item, name))
        for name in declared(item.__class__)[1].values()
    }
    kept = {name: value for name, value in extras(item).items() if not holds_rows(value)}
    return build(type(item), kept | own | changes)
