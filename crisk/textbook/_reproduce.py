"""Set a recipe's values beside the printed cells."""

import json
from collections.abc import Iterator
from decimal import Decimal
from difflib import get_close_matches
from functools import cache
from importlib.resources import files
from typing import Any

import pandas as pd

from crisk.arguments import checked_by
from crisk.arguments.rules import TEXT
from crisk.textbook._registry import code, recipes

MISPRINT = "misprint"


@cache
def ledger() -> dict[str, dict[str, Any]]:
    """Every printed result, with its cells as text so that their precision is kept."""
    return json.loads(files("crisk.textbook").joinpath("printed.json").read_text("utf-8"))


def cases() -> pd.DataFrame:
    """List the printed results.

    Returns
    -------
    DataFrame
        By id: `where` it is printed, its `data`, a `note`, and its `status`. Those that
        `reproduce` takes are "match", or "erratum" if some cells are misprinted. The others are
        "mismatch" (the printed values cannot be reached), "no-data" and "no-recipe".

    Examples
    --------
    >>> crisk.textbook.cases().loc["ch9.table-9.9", "data"]
    'headneck24'
    """
    frame = pd.DataFrame.from_dict(ledger(), orient="index")
    return frame[["where", "data", "status", "note"]].rename_axis("id")


def _entry(id: str) -> dict[str, Any]:
    if id not in ledger():
        near = get_close_matches(str(id), ledger(), 3)
        hint = f"Did you mean {' or '.join(map(repr, near))}? " if near else ""
        raise ValueError(f"There is no case {id!r}. {hint}crisk.textbook.cases() lists them.")
    entry = ledger()[id]
    if id not in recipes():
        raise ValueError(f"{id} cannot be reproduced ({entry['status']}). {entry['note']}")
    return entry


@checked_by(id=TEXT)
def source(id: str) -> str:
    """Return the code that `reproduce` runs for a case.

    Parameters
    ----------
    id : str
        One of `cases`.

    Returns
    -------
    str

    Examples
    --------
    >>> "crisk.gray_test(" in crisk.textbook.source("ch9.gray-byar")
    True
    """
    _entry(id)
    return code(id)


@checked_by(id=TEXT)
def reproduce(id: str) -> pd.DataFrame:
    """Fit the model behind a printed result, and compare them cell by cell.

    Parameters
    ----------
    id : str
        One of `cases`, such as ``"ch9.table-9.14"``.

    Returns
    -------
    DataFrame
        `cell`, `printed` (text), `computed`, `agrees` and `note`. A cell agrees if it is within
        one unit of the last printed digit; a count must be equal. A known misprint does not
        agree: its note starts with "misprint", and `computed` is the right value. Where SAS
        stopped early, the note gives the converged value, and that is the one compared.

    Raises
    ------
    FileNotFoundError
        If the data are not bundled and cannot be had; the message says how to get them.

    Examples
    --------
    >>> crisk.textbook.reproduce("ch9.cpc-text").drop(columns="note")
           cell printed  computed  agrees
    0    cpc.10   0.455  0.444766   False
    1  cpc.20.3   0.860  0.859739    True
    """
    entry, rows = _entry(id), []
    for cell, printed, computed in _pairs(entry["printed"], recipes()[id]()):
        target, note = printed, ""
        if cell in entry.get("converged", {}):
            target = entry["converged"][cell]
            note = f"SAS stopped early; the converged value is {target}"
        agrees = _agrees(target, computed)
        if cell in entry.get("misprints", ()):
            agrees, note = False, f"{MISPRINT}, for {computed:.6g}. {entry['note']}"
        rows.append((cell, printed, computed, agrees, note))
    return pd.DataFrame(rows, columns=["cell", "printed", "computed", "agrees", "note"])


def _pairs(printed: dict[str, Any], computed: Any) -> Iterator[tuple[str, str, float]]:
    """Each printed cell's dotted path, its text, and the value at the same place."""
    found = {_key(key): value for key, value in computed.items()}
    for key, value in printed.items():
        if isinstance(value, dict):
            for path, text, number in _pairs(value, found[_key(key)]):
                yield f"{key}.{path}", text, number
        else:
            yield key, value, float(found[_key(key)])


def _key(label: Any) -> str:
    """One spelling for a time, such as 2, 2.0 and "2.0"."""
    try:
        return f"{float(label):g}"
    except ValueError:
        return label


def _agrees(printed: str, computed: float) -> bool:
    if printed.startswith("<"):
        return computed < float(printed[1:])
    if printed.lstrip("-").isdecimal() and computed.is_integer():
        return computed == int(printed)
    unit = 10.0 ** int(Decimal(printed).as_tuple().exponent)
    return abs(computed - float(printed)) <= unit * (1 + 1e-9)
