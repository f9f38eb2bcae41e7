"""The saved form of results: a numbered tree of plain values.

A file names no crisk module and holds no pandas object, so both are free to change. What it
does depend on is each saved class's name and attributes. To change those, raise `FORMAT`
and add a step to `_MIGRATIONS`; the files in tests/saved must go on loading.
"""

import hashlib
import importlib
import io
import pickle
from collections.abc import Callable, Iterator
from functools import cached_property
from os import PathLike
from pathlib import Path
from types import ModuleType
from typing import IO, Any, ClassVar, TypeAlias

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.atomic import write_whole
from crisk.errors import DataError
from crisk.kernels.arrays import Segments
from crisk.kernels.baseline import Baseline
from crisk.kernels.follow_up import FollowUp
from crisk.kernels.newton import Solution

FORMAT = 1
File: TypeAlias = str | PathLike[str] | IO[bytes]

# _MIGRATIONS[k] rewrites a tree of format k as one of format k + 1.
_MIGRATIONS: dict[int, Callable[[Any], Any]] = {}
_CLASSES: dict[str, type] = {c.__name__: c for c in (Baseline, FollowUp, Segments, Solution)}
_TAG = "__crisk__"
# A file is a pickle that begins by pushing and popping 45 bytes: a mark, and the length and the
# SHA-256 of the rest. pickle passes over them, and `load` checks them.
_MARK, _HEADER = b"\x80\x04C\x2dcrisk", 50


class Saved:
    """Base of the classes that are saved by name, as their attributes less their caches."""

    # Cached properties that are saved all the same, because they outlive the data.
    _kept: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if cls.__module__.startswith("crisk."):
            _CLASSES[cls.__name__] = cls

    def __reduce__(self) -> tuple[Any, ...]:
        return _restore, ({"format": FORMAT, "state": _encode(self, {})},)


@checked
class SavedResults(Saved):
    """Base of the results that users save."""

    def save(self, fname: File, remove_data: bool = False) -> None:
        """Save to a file that `crisk.load` opens, in this release and in later ones.

        Parameters
        ----------
        fname : path or binary file
        remove_data : bool
            Leave out the rows and their labels. Estimates, tests of coefficients and predictions
            remain; residuals and robust errors of predictions do not. docs/options.md lists what
            the file still holds. This object is not changed.
        """
        try:
            body = pickle.dumps(self._without_data() if remove_data else self, protocol=4)[2:]
        except (pickle.PicklingError, AttributeError) as error:
            raise pickle.PicklingError(
                f"The results cannot be saved ({error}). If the formula calls a lambda or a "
                "local function, define that function at the top level of a module."
            ) from error
        content = _header(body) + body
        if isinstance(fname, str | PathLike):
            write_whole(fname, content)
        elif isinstance(fname, io.TextIOBase) or not hasattr(fname, "write"):
            raise DataError("fname= is not open for writing bytes. Open it with 'wb'.")
        else:
            fname.write(content)

    def _without_data(self) -> "SavedResults":
        raise NotImplementedError


def shallow_copy(item: Any, **changes: Any) -> Any:
    """Copy what would be saved of `item`, with some attributes replaced."""
    return _build(type(item), {**_attributes(item), **changes})


def _attributes(item: Any) -> dict[str, Any]:
    kept = {name: getattr(item, name) for name in getattr(item, "_kept", ())}
    return kept | {
        name: value
        for name, value in vars(item).items()
        if not isinstance(getattr(type(item), name, None), cached_property)
    }


def _build(cls: type, attributes: dict[str, Any]) -> Any:
    item: Any = object.__new__(cls)
    vars(item).update(attributes)
    return item


def _plain(item: Any) -> tuple[Any, dict[str, Any]] | None:
    """The tag and the parts of anything that is not left to pickle."""
    cls = type(item)
    if _CLASSES.get(cls.__name__) is cls:
        return cls.__name__, _attributes(item)
    if isinstance(item, Saved):
        return cls, _attributes(item)
    if isinstance(item, ModuleType):
        return "module", {"name": item.__name__}
    if isinstance(item, pd.RangeIndex):
        return "range", {key: getattr(item, key) for key in ("start", "stop", "step", "name")}
    if isinstance(item, pd.MultiIndex):
        return "levels", {"arrays": [item.get_level_values(k) for k in range(item.nlevels)]}
    if isinstance(item, pd.Index):
        return "index", {"data": item.to_numpy(), "name": item.name}
    if isinstance(item, pd.Categorical):
        return "categorical", {k: getattr(item, k) for k in ("codes", "categories", "ordered")}
    if isinstance(item, pd.Interval):
        return "interval", {key: getattr(item, key) for key in ("left", "right", "closed")}
    if isinstance(item, pd.DataFrame):
        values = [column.values for _, column in item.items()]
        return "frame", {"values": values, "index": item.index, "columns": item.columns}
    if isinstance(item, np.ndarray) and item.dtype == object and item.ndim == 1:
        return "objects", {"items": item.tolist()}
    return None


_BUILDERS: dict[str, Callable[..., Any]] = {
    "module": importlib.import_module,
    "range": pd.RangeIndex,
    "levels": pd.MultiIndex.from_arrays,
    "index": lambda data, name: pd.Index(data, name=name, tupleize_cols=False),
    "categorical": pd.Categorical.from_codes,
    "interval": pd.Interval,
    "frame": lambda values, index, columns: pd.DataFrame(dict(enumerate(values)), index).set_axis(
        columns, axis=1
    ),
    "objects": lambda items: np.fromiter(items, dtype=object, count=len(items)),
}


def _encode(item: Any, seen: dict[int, tuple[Any, Any]]) -> Any:
    if isinstance(item, str | int | float):
        return item
    if type(item) in (list, tuple):
        return type(item)(_encode(part, seen) for part in item)
    if type(item) is dict:
        return {key: _encode(value, seen) for key, value in item.items()}
    if id(item) not in seen:
        plain = _plain(item)
        seen[id(item)] = (
            item,
            item if plain is None else {_TAG: plain[0], **_encode(plain[1], seen)},
        )
    return seen[id(item)][1]


def _decode(node: Any, seen: dict[int, Any]) -> Any:
    if type(node) in (list, tuple):
        return type(node)(_decode(part, seen) for part in node)
    if type(node) is not dict:
        return node
    if id(node) not in seen:
        parts = {key: _decode(value, seen) for key, value in node.items()}
        tag = parts.pop(_TAG, None)
        if tag is None:
            seen[id(node)] = parts
        elif tag in _BUILDERS:
            seen[id(node)] = _BUILDERS[tag](**parts)
        else:
            seen[id(node)] = _build(_CLASSES.get(tag, tag), parts)
    return seen[id(node)]


def _restore(saved: dict[str, Any]) -> Any:
    """Rebuild a saved object. Every saved file calls this function by name: never move it."""
    if saved["format"] > FORMAT:
        raise DataError(
            f"The file has format {saved['format']} and this crisk reads up to {FORMAT}. "
            "Upgrade crisk-survival."
        )
    state = saved["state"]
    for number in range(saved["format"], FORMAT):
        state = _MIGRATIONS[number](state)
    return _decode(state, {})


def _header(body: bytes) -> bytes:
    return _MARK + len(body).to_bytes(8, "little") + hashlib.sha256(body).digest() + b"0"


def _read(file: IO[bytes], name: str) -> Any:
    """Unpickle the next results in a file, which may be from before files had a header."""
    content = file.read(_HEADER)
    foreign = DataError(f"{name} does not hold results saved by crisk, or is damaged.")
    if content.startswith(_MARK):
        size = int.from_bytes(content[len(_MARK) :][:8], "little")
        body = b"".join(_chunks(file, size))
        if _header(body) != content:
            raise DataError(f"{name} is damaged: it is cut short or altered. Save it again.")
        content += body
    elif content[:1] not in b"\x80c(" or b"crisk" not in (content := content + file.read()):
        raise foreign
    stream = io.BytesIO(content)
    try:
        results = pickle.load(stream)
    except (ImportError, AttributeError) as error:
        raise DataError(
            f"{name} needs a function or class that is not defined here ({error}). Import it first."
        ) from error
    except DataError as error:
        raise DataError(f"{name}: {error}") from None
    except Exception as error:  # A damaged pickle can raise anything.
        raise foreign from error
    if (unread := len(content) - stream.tell()) and file.seekable():
        file.seek(-unread, io.SEEK_CUR)
    return results


def _chunks(file: IO[bytes], size: int) -> Iterator[bytes]:
    """Up to `size` bytes, without trusting that there are so many."""
    while size and (chunk := file.read(min(size, 1 << 24))):
        size -= len(chunk)
        yield chunk


@checked
def load(fname: File) -> Any:
    """Open results saved by ``results.save``, in this release or an earlier one.

    The file is a pickle, and opening a pickle can run code: open only files you trust.

    Parameters
    ----------
    fname : path or binary file

    Returns
    -------
    The results, of the class that was saved.

    Raises
    ------
    DataError
        If the file is damaged, or holds something else.

    Examples
    --------
    >>> import io
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.CoxPH.from_formula("Surv(futime, death) ~ age", data).fit()
    >>> file = io.BytesIO()
    >>> fit.save(file, remove_data=True)
    >>> crisk.load(io.BytesIO(file.getvalue())).params.equals(fit.params)
    True
    """
    if isinstance(fname, str | PathLike):
        with Path(fname).open("rb") as file:
            return _read(file, repr(str(fname)))
    if isinstance(fname, io.TextIOBase) or not hasattr(fname, "read"):
        raise DataError("fname= is not open for reading bytes. Open it with 'rb'.")
    return _read(fname, repr(fname.name) if hasattr(fname, "name") else "The file")
