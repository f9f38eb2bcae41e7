"""Where data sets come from: the package, a local folder, or the publisher."""

import io
import os
import sys
import urllib.request
from collections.abc import Callable
from dataclasses import dataclass
from http.client import HTTPException
from importlib.resources import files
from pathlib import Path

import numpy as np
import pandas as pd

from crisk.atomic import write_whole
from crisk.errors import DataError, show, warn

_TIMEOUT_SECONDS = 30


def bundled(name: str) -> pd.DataFrame:
    """Read a table that ships with the package."""
    return pd.read_csv(io.BytesIO((files("crisk.datasets") / "data" / f"{name}.csv").read_bytes()))


def data_folder() -> Path:
    """$CRISK_DATA, or else the user's cache folder."""
    if folder := os.environ.get("CRISK_DATA"):
        return Path(folder).expanduser()
    variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    default = Path.home() / ("Library/Caches" if sys.platform == "darwin" else ".cache")
    return Path(os.environ.get(variable) or default) / "crisk"


@dataclass(frozen=True)
class External:
    """A data set that may not be bundled.

    Attributes
    ----------
    url : the publisher's file, if there is one.
    origin : where a user can get the data, for messages.
    parse : turns a file's bytes, raw or already recoded, into the recoded table.
    rows, sums : the table's known size and column sums.
    """

    name: str
    url: str | None
    origin: str
    parse: Callable[[bytes], pd.DataFrame]
    rows: int
    sums: dict[str, float]

    def load(self, path: str | os.PathLike[str] | None) -> pd.DataFrame:
        """Read `path`, else the recoded copy in the data folder, else the publisher's file."""
        cached = data_folder() / f"{self.name}.csv"
        if path is not None or cached.is_file():
            source = cached if path is None else Path(path).expanduser()
            return self._checked(source.read_bytes(), str(source))
        remedy = (
            f"Get them from {self.origin} and call load_{self.name}(path), "
            f"or put the recoded table at {cached} (set CRISK_DATA to use another folder)."
        )
        if self.url is None or os.environ.get("CRISK_OFFLINE", "") not in ("", "0"):
            why = (
                "have no address to download from"
                if self.url is None
                else "cannot be downloaded while CRISK_OFFLINE is set"
            )
            raise FileNotFoundError(f"The {self.name} data are not bundled and {why}. {remedy}")
        try:
            with urllib.request.urlopen(self.url, timeout=_TIMEOUT_SECONDS) as response:
                content = response.read()
        except (OSError, HTTPException) as error:
            raise FileNotFoundError(
                f"The {self.name} data could not be downloaded ({error}). {remedy}"
            ) from error
        table = self._checked(content, self.url)
        _store(table, cached)
        return table

    def _checked(self, content: bytes, source: str) -> pd.DataFrame:
        fault = f"{source} does not hold the {self.name} data"
        try:
            table = self.parse(content)[list(self.sums)].reset_index(drop=True)
            sums = table.sum(skipna=False).astype(float)
        except Exception as error:  # Each file reader has errors of its own.
            raise DataError(
                f"{fault} ({type(error).__name__}: {error}). Get them from {self.origin}."
            ) from error
        wrong = [
            name
            for name, total in self.sums.items()
            if not np.isclose(sums[name], total, rtol=1e-7)
        ]
        if len(table) != self.rows or wrong:
            raise DataError(
                f"{fault} as published: it gives {len(table)} rows (expected {self.rows}), with "
                f"other sums in {show(wrong, 15) or 'no column'}. Get them from {self.origin}."
            )
        return table


def _store(table: pd.DataFrame, target: Path) -> None:
    """Write the whole file or none of it."""
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        write_whole(target, table.to_csv(index=False).encode())
    except OSError as error:
        warn(
            f"The download could not be kept at {target} ({error}). "
            "Set CRISK_DATA to a writable folder."
        )
