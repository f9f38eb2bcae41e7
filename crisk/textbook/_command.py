"""The textbook command: a table or a figure with its code, a list, or a tally by chapter."""

import io
import sys
import textwrap
import warnings
from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pandas as pd
from tqdm import tqdm

from crisk.atomic import write_whole
from crisk.errors import DataError, DataWarning, InterpretationWarning
from crisk.textbook._catalogue import (
    chapter_of,
    chapters,
    find,
    find_chapter,
    ledger,
    table_numbers,
)
from crisk.textbook._cells import PrintedNumber, Verdict, compare_cells
from crisk.textbook._interface import figure, source
from crisk.textbook._page import page
from crisk.textbook._recipes import FIGURES, RECIPES
from crisk.textbook._recipes.writing import WIDTH

_OUTCOMES = ["agree", "with misprints", "disagree", "skipped"]
_REMARKS = {"erratum": " [misprint]", "mismatch": " [not reached]", "no-data": " [no data]"}
_FORMATS = ("png", "pdf", "svg")


def run(choice: str | None, *, listing: bool = False, out: str | None = None) -> int:
    """Return 0 if all that could be run agrees, 1 on a disagreement, 2 for an unknown choice."""
    chapter = None if choice is None else find_chapter(choice)
    if choice is None or chapter:
        _refuse_a_file(out)
        names = [name for name in ledger() if chapter in (None, chapter_of(name))]
        return _list(names) if listing else _tally(names)
    known = f"The chapters are {', '.join(chapters())}."
    if listing:
        raise DataError(f"--list takes a chapter, and {choice!r} is not one. {known}")
    try:
        name = find(choice)
    except ValueError as error:
        print(f"{error}\n{known}", file=sys.stderr)
        return 2
    if name not in FIGURES and not RECIPES[name].code:
        raise DataError(f"{name} cannot be computed. {ledger()[name]['note']}")
    code = source(name)
    if name in FIGURES:
        return _draw(name, code, out)
    _refuse_a_file(out)
    return _show(name, code)


def _refuse_a_file(out: str | None) -> None:
    if out is not None:
        raise DataError(f"--out saves a figure: {', '.join(FIGURES)}. Redirect text with > FILE.")


def _title(name: str) -> str:
    tables = " and ".join(f"Table {number}" for number in table_numbers(name))
    return f"{tables}. {RECIPES[name].title}" if tables else RECIPES[name].title


def _list(names: list[str]) -> int:
    titles = {name: _title(name) + _REMARKS.get(ledger()[name]["status"], "") for name in names}
    titles |= {name: f"Figure. {each.title}" for name, each in FIGURES.items()}
    for chapter in dict.fromkeys(map(chapter_of, names)):
        own = [name for name in titles if chapter_of(name) == chapter]
        width = max(map(len, own))
        print(*(f"{name:<{width}}  {titles[name]}" for name in own), "", sep="\n")
    print("To see one: crisk textbook ID, or a table's number.")
    return 0


@contextmanager
def _remarks() -> Iterator[list[warnings.WarningMessage]]:
    """Collect the warnings about the book's data, which belong beside their table."""
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("always", InterpretationWarning)
        yield seen


def _disagreeing(cells: list[PrintedNumber]) -> list[str]:
    return [cell.name for cell in cells if cell.verdict is Verdict.DISAGREES]


def _show(name: str, code: str) -> int:
    entry, status = ledger()[name], 0
    print(f"{_title(name)}\n{name}: {entry['where']}\n")
    try:
        with _remarks() as seen:
            cells = compare_cells(name)
    except FileNotFoundError as error:
        print(f"Skipped: {error}")
    else:
        print(page(RECIPES[name], cells, entry["note"]))
        for message in dict.fromkeys(str(each.message) for each in seen):
            print(f"\n{textwrap.fill(f'The code warns: {message}', WIDTH)}")
        status = int(bool(_disagreeing(cells)))
    print(f"\nThe code:\n\n{code}")
    return status


def _draw(name: str, code: str, out: str | None) -> int:
    import matplotlib.pyplot as plt

    kind = None if out is None else Path(out).suffix[1:].lower()
    if kind not in (None, *_FORMATS):
        raise DataError(f"{out} does not end in one of .{', .'.join(_FORMATS)}.")
    print(f"{FIGURES[name].title}\n\nThe code:\n\n{code}\n", flush=True)
    drawn = figure(name).figure
    assert isinstance(drawn, plt.Figure)
    try:
        if out is not None:
            drawn.savefig(image := io.BytesIO(), format=kind)
            write_whole(Path(out).expanduser(), image.getvalue())
            print(f"Saved {out}")
        elif drawn.canvas.required_interactive_framework:
            plt.show()
        else:
            raise DataError(f"There is no window to draw in. Add --out {name}.png to save it.")
    finally:
        plt.close(drawn)
    return 0


def _tally(names: list[str]) -> int:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    remarks, absent = [], {}
    reachable = [name for name in names if ledger()[name]["status"] in ("match", "erratum")]
    for name in tqdm(reachable, unit="case", leave=False, disable=None):
        data, outcome = ledger()[name]["data"], "skipped"
        try:
            # A download that has failed is not tried again.
            if data not in absent:
                with _remarks():
                    cells = compare_cells(name)
                outcome = "agree" if all(cell.agrees for cell in cells) else "with misprints"
                if wrong := _disagreeing(cells):
                    outcome = "disagree"
                    remarks.append(f"{name} disagrees in {', '.join(wrong)}.")
        except FileNotFoundError as error:
            absent[data] = f"Skipped: {error}"
        counts[chapter_of(name)][outcome] += 1
    tally = pd.DataFrame([[each[o] for o in _OUTCOMES] for each in counts.values()], list(counts))
    tally.loc["total"] = tally.sum()
    print(tally.set_axis(_OUTCOMES, axis=1).to_string(), *remarks, *absent.values(), sep="\n\n")
    if others := len(names) - len(reachable):
        print(f"\nNot counted: {others} with no data, or not reached. --list shows every case.")
    return int(bool(remarks))
