"""What the formats share: choosing among a file's tables, and the libraries of the extra."""

import importlib
from typing import Any

from crisk.errors import DataError, show


def choose(names: list[str], sheet: str | int | None, plural: str) -> str:
    """The name of the table that `sheet` asks for, by name or by number; or else the only one."""
    if sheet is None and len(names) > 1:
        raise DataError(f"It holds several {plural}: {show(names, 20)}. Choose one with sheet=.")
    if sheet is None:
        return names[0]
    if isinstance(sheet, str) and sheet in names:
        return sheet
    if isinstance(sheet, int) and 0 <= sheet < len(names):
        return names[sheet]
    raise DataError(f"sheet={sheet!r} is not among its {plural}: {show(names, 20)}.")


def library(module: str, kind: str) -> Any:
    """Import a library that a plain install lacks."""
    try:
        return importlib.import_module(module)
    except ImportError:
        package = module.partition(".")[0]
        raise DataError(f"{kind} files need {package}: pip install {package}") from None
