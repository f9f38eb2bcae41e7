"""Saved files: a pickle behind a checksum."""

import hashlib
import io
import pickle
from collections.abc import Iterator
from os import PathLike
from pathlib import Path
from typing import IO, Any, TypeAlias

from crisk.arguments import checked_by
from crisk.arguments.table import RULES
from crisk.atomic import one_file, write_whole
from crisk.errors import DataError

File: TypeAlias = str | PathLike[str] | IO[bytes]

# A file is a pickle that begins by pushing and popping 45 bytes: a mark, and the length and the
# SHA-256 of the rest. pickle passes over them, and `load` checks them.
_MARK, _HEADER = b"\x80\x04C\x2dcrisk", 50


def _header(body: bytes) -> bytes:
    return _MARK + len(body).to_bytes(8, "little") + hashlib.sha256(body).digest() + b"0"


def write(results: object, fname: File) -> None:
    """Write the whole file, or none of it."""
    try:
        body = pickle.dumps(results, protocol=4)[2:]
    except (pickle.PicklingError, AttributeError) as error:
        raise pickle.PicklingError(
            f"The results cannot be saved ({error}). If they use a lambda, or a local function or "
            "class, define it at the top level of a module."
        ) from error
    if isinstance(fname, str | PathLike):
        write_whole(fname, _header(body) + body)
    elif isinstance(fname, io.TextIOBase) or not hasattr(fname, "write"):
        raise DataError("fname= is not open for writing bytes. Open it with 'wb'.")
    else:
        fname.write(_header(body) + body)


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


@checked_by(path=RULES["fname"])
def load(fname: File | None = None, *, path: File | None = None) -> Any:
    """Open results saved by ``results.save``, in this release or an earlier one.

    The file is a pickle, and opening a pickle can run code: open only files you trust.

    Parameters
    ----------
    fname, path : path or binary file
        The file, under either name.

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
    fname = one_file(fname, path)
    if isinstance(fname, str | PathLike):
        with Path(fname).open("rb") as file:
            return _read(file, repr(str(fname)))
    if isinstance(fname, io.TextIOBase) or not hasattr(fname, "read"):
        raise DataError("fname= is not open for reading bytes. Open it with 'rb'.")
    return _read(fname, repr(fname.name) if hasattr(fname, "name") else "The file")
