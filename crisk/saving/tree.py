"""From objects to a tree of plain values, and back. What is not known here is left to pickle."""

import importlib
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from crisk.errors import DataError
from crisk.saving.fields import CLASSES, build, declared, extras, optional

TAG = "__crisk__"


def _parts(item: Any, *names: str) -> dict[str, Any]:
    return {name: getattr(item, name) for name in names}


def _node(item: Any) -> dict[str, Any] | None:
    """The tag and the parts of a declared class, of which a user's subclass also has its name."""
    tag, attributes = declared(type(item))
    if not tag:
        return None
    unused = [
        x for x in attributes.values() if isinstance(x, optional) and getattr(item, x) is None
    ]
    node = {TAG: tag} | {k: getattr(item, x) for k, x in attributes.items() if x not in unused}
    node |= {} if CLASSES[tag] is type(item) else {"class": type(item)}
    return node | ({"extra": added} if (added := extras(item)) else {})


def _foreign(item: Any) -> tuple[str, dict[str, Any]] | None:
    """The tag and the parts of the objects of pandas and others whose pickles may not last."""
    if isinstance(item, np.ndarray):
        listed = item.dtype == object and item.ndim == 1
        return ("objects", {"items": item.tolist()}) if listed else None
    if isinstance(item, ModuleType):
        return "module", {"name": item.__name__}
    if item is pd.NA or item is pd.NaT:
        return "blank", {"name": "NA" if item is pd.NA else "NaT"}
    if isinstance(item, pd.Timestamp | pd.DatetimeIndex):
        zone = getattr(item.tz, "key", None) or getattr(item.tz, "zone", None) or item.tz
        utc = (item if zone is None else item.tz_convert(None)).to_numpy()
        return "dates", {"utc": utc, "zone": zone, "name": getattr(item, "name", None)}
    if isinstance(item, pd.Timedelta):
        return "timedelta", {"value": item.to_numpy()}
    if isinstance(item, pd.Period):
        return "period", {"ordinal": item.ordinal, "freq": item.freqstr}
    if isinstance(item, pd.RangeIndex):
        return "range", _parts(item, "start", "stop", "step", "name")
    if isinstance(item, pd.MultiIndex):
        return "levels", {"arrays": [item.get_level_values(k) for k in range(item.nlevels)]}
    if isinstance(item, pd.Index):
        return "index", {"data": item.to_numpy(), "name": item.name}
    if isinstance(item, pd.Categorical):
        return "categorical", _parts(item, "codes", "categories", "ordered")
    if isinstance(item, pd.Interval):
        return "interval", _parts(item, "left", "right", "closed")
    if isinstance(item, pd.DataFrame):
        zoned = pd.DatetimeTZDtype
        values = [pd.Index(x) if isinstance(x.dtype, zoned) else x.values for _, x in item.items()]
        return "frame", {"values": values, **_parts(item, "index", "columns")}
    return None


def _dates(utc: Any, zone: Any, name: Any) -> Any:
    dates = pd.DatetimeIndex(utc, name=name) if np.ndim(utc) else pd.Timestamp(utc)
    return dates if zone is None else dates.tz_localize("UTC").tz_convert(zone)


_BUILDERS: dict[str, Callable[..., Any]] = {
    "objects": lambda items: np.fromiter(items, dtype=object, count=len(items)),
    "module": importlib.import_module,
    "blank": lambda name: getattr(pd, name),
    "dates": _dates,
    "timedelta": pd.Timedelta,
    "period": pd.Period,
    "range": pd.RangeIndex,
    "levels": pd.MultiIndex.from_arrays,
    "index": lambda data, name: pd.Index(data, name=name, tupleize_cols=False),
    "categorical": pd.Categorical.from_codes,
    "interval": pd.Interval,
    "frame": lambda values, index, columns: pd.DataFrame(dict(enumerate(values)), index).set_axis(
        columns, axis=1
    ),
}


def encode(item: Any, seen: dict[int, tuple[Any, Any]]) -> Any:
    """The tree of an object. What it holds twice is one node."""
    if item is None or isinstance(item, str | int | float):
        return item
    if type(item) in (list, tuple):
        return type(item)(encode(part, seen) for part in item)
    if type(item) is dict:
        return {key: encode(value, seen) for key, value in item.items()}
    if id(item) not in seen:
        node = _node(item) or ((found := _foreign(item)) and {TAG: found[0], **found[1]})
        seen[id(item)] = item, encode(node, seen) if node else item
    return seen[id(item)][1]


def _instance(tag: str, parts: dict[str, Any]) -> Any:
    cls, added = parts.pop("class", CLASSES[tag]), parts.pop("extra", {})
    attributes = declared(CLASSES[tag])[1]
    parts = {field: None for field, x in attributes.items() if isinstance(x, optional)} | parts
    if odd := sorted(set(attributes) ^ set(parts)):
        raise DataError(f"A saved {tag} has lost or gained the fields {odd}.")
    return build(cls, added | {str(name): parts[field] for field, name in attributes.items()})


def decode(node: Any, seen: dict[int, Any]) -> Any:
    """The object of a tree."""
    if type(node) in (list, tuple):
        return type(node)(decode(part, seen) for part in node)
    if type(node) is not dict:
        return node
    if id(node) not in seen:
        parts = {key: decode(value, seen) for key, value in node.items()}
        if (tag := parts.pop(TAG, None)) is None:
            seen[id(node)] = parts
        else:
            seen[id(node)] = _BUILDERS[tag](**parts) if tag in _BUILDERS else _instance(tag, parts)
    return seen[id(node)]
