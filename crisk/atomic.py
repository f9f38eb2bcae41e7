"""Writing a file whole, or not at all."""

import os
import secrets
import shutil
from pathlib import Path
from typing import Any


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Write beside `path` and then rename, so that a failure leaves an earlier file as it was."""
    given = Path(path)
    if given.exists() and not (given.is_file() and os.access(given, os.W_OK)):
        given.write_bytes(content)  # A pipe takes it as it comes; anything else refuses by name.
        return
    target = given.resolve()
    draft = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.part")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if target.exists():
            shutil.copymode(target, draft)
        draft.replace(target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        if draft.exists():
            draft.unlink()


def one_file(first: Any, second: Any) -> Any:
    """The file that was given, as fname= or as path=."""
    if (first is None) == (second is None):
        raise TypeError("Give one file: by position, or as path= or fname=.")
    return second if first is None else first
