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
from urllib.error import HTTPError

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
    urls : the addresses to download from, in the order in which they are tried.
    origin : where a user can get the data, for messages.
    parse : turns a file's bytes, raw or already recoded, into the recoded table.
    rows, sums : the table's known size and column sums.
    """

    name: str
    urls: tuple[str, ...]
    origin: str
    parse: Callable[[bytes], pd.DataFrame]
    rows: int
    sums: dict[str, float]

    @property
    def kept(self) -> Path:
        """Where the recoded copy is looked for."""
        return data_folder() / f"{self.name}.csv"

    def load(self, path: str | os.PathLike[str] | None) -> pd.DataFrame:
        """Read `path`, else the recoded copy in the data folder, else download."""
        if path is not None or self.kept.is_file():
            return self.read(self.kept if path is None else path)
        table = self.download()
        try:
            self.keep(table)
        except OSError as error:
            warn(
                f"The download could not be kept at {self.kept} ({error}). "
                "Set CRISK_DATA to a writable folder."
            )
        return table

    def read(self, path: str | os.PathLike[str]) -> pd.DataFrame:
        """The checked table in a local file."""
        source = Path(path).expanduser()
        try:
            return self._checked(source.read_bytes(), str(source))
        except DataError as error:
            raise DataError(f"{error} {self._remedy()}") from error

    def download(self) -> pd.DataFrame:
        """The table from the first address that gives the right one."""
        if not self.urls or os.environ.get("CRISK_OFFLINE", "") not in ("", "0"):
            why = (
                "cannot be downloaded while CRISK_OFFLINE is set"
                if self.urls
                else "have no address to download from"
            )
            raise FileNotFoundError(
                f"The {self.name} data are not bundled and {why}. {self._remedy()}"
            )
        faults: list[Exception] = []
        for url in self.urls:
            try:
                return self._checked(self._fetch(url), url)
            except (FileNotFoundError, DataError) as error:
                faults.append(error)
        raise type(faults[0])(" ".join([*map(str, faults), self._remedy()])) from faults[0]

    def keep(self, table: pd.DataFrame) -> None:
        """Write the recoded copy whole, or not at all."""
        self.kept.parent.mkdir(parents=True, exist_ok=True)
        write_whole(self.kept, table.to_csv(index=False).encode())

    def _remedy(self) -> str:
        return (
            f"Get them from {self.origin} and run `crisk data install {self.name} FILE`, "
            f"call load_{self.name}(path), or put the recoded table at {self.kept} "
            "(set CRISK_DATA to use another folder)."
        )

    def _fetch(self, url: str) -> bytes:
        try:
            with urllib.request.urlopen(url, timeout=_TIMEOUT_SECONDS) as response:
                return response.read()
        except (OSError, HTTPException) as error:
            if isinstance(error, HTTPError):
                error.close()  # It holds the connection.
            raise FileNotFoundError(
                f"The {self.name} data could not be downloaded from {url} ({error})."
            ) from error

    def _checked(self, content: bytes, source: str) -> pd.DataFrame:
        fault = f"{source} does not hold the {self.name} data"
        try:
            table = self.parse(content)[list(self.sums)].reset_index(drop=True)
            sums = table.sum(skipna=False).astype(float)
        except KeyError as error:
            raise DataError(f"{fault}: a column is missing ({error.args[0]}).") from error
        except Exception as error:  # Each file reader has errors of its own.
            raise DataError(f"{fault} ({type(error).__name__}: {error}).") from error
        wrong = [
            name
            for name, total in self.sums.items()
            if not np.isclose(sums[name], total, rtol=1e-7)
        ]
        if len(table) != self.rows or wrong:
            raise DataError(
                f"{fault} as published: it gives {len(table)} rows (expected {self.rows}), with "
                f"other sums in {show(wrong, 15) or 'no column'}."
            )
        return table
