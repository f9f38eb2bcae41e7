"""The textbook command: one table with its code, or a tally by chapter."""

import sys
import textwrap
import warnings
from collections import Counter, defaultdict

import pandas as pd
from tqdm import tqdm

from crisk.errors import DataWarning, InterpretationWarning
from crisk.textbook._registry import recipes
from crisk.textbook._reproduce import MISPRINT, ledger, reproduce, source

_OUTCOMES = ["agree", "with misprints", "disagree", "skipped"]


def run(choice: str | None) -> int:
    """Return 0 if all that could be run agrees, 1 on a disagreement, 2 for an unknown choice."""
    chapter = (
        f"ch{int(digits)}" if (digits := str(choice).removeprefix("ch")).isdecimal() else choice
    )
    names = [name for name in ledger() if name in recipes() and chapter in (None, _chapter(name))]
    if names:
        return _tally(names)
    try:
        recipe = source(str(choice))
    except ValueError as error:
        chapters = ", ".join(dict.fromkeys(map(_chapter, ledger())))
        print(f"{error}\nThe chapters are {chapters}.", file=sys.stderr)
        return 2
    return _show(str(choice), recipe)


def _chapter(name: str) -> str:
    prefix = name.split(".")[0]
    return prefix if prefix.startswith(("ch", "appendix")) else "lectures"


def _verdicts(table: pd.DataFrame) -> "pd.Series[str]":
    wrong = table["note"].str.startswith(MISPRINT).map({True: MISPRINT, False: "DISAGREES"})
    return wrong.mask(table["agrees"], "agrees")


def _show(name: str, recipe: str) -> int:
    entry = ledger()[name]
    print(f"{name}: {entry['where']}\n\n{textwrap.indent(recipe, '    ')}\n")
    try:
        table = reproduce(name)
    except FileNotFoundError as error:
        print(f"1 skipped. {error}")
        return 0
    verdicts = _verdicts(table)
    remarks = verdicts.mask(table["agrees"] & table["note"].ne(""), table["note"])
    shown = table[["cell", "printed", "computed"]].assign(verdict=remarks)
    print(shown.to_string(index=False, float_format="{:.7g}".format))
    print(f"\n{table['agrees'].sum()} of {len(table)} cells agree.")
    if entry["note"]:
        print(textwrap.fill(entry["note"], 100))
    return int(verdicts.eq("DISAGREES").any())


def _quietly(name: str) -> pd.DataFrame:
    """Warnings about the book's data belong beside their table, not in a tally."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)
        warnings.simplefilter("ignore", InterpretationWarning)
        return reproduce(name)


def _tally(names: list[str]) -> int:
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    remarks, absent = [], {}
    for name in tqdm(names, unit="case", leave=False):
        data, outcome = ledger()[name]["data"], "skipped"
        try:
            # A download that has failed is not tried again.
            if data not in absent:
                table = _quietly(name)
                verdicts = _verdicts(table)
                outcome = "agree" if table["agrees"].all() else "with misprints"
                if cells := list(table["cell"][verdicts == "DISAGREES"]):
                    outcome = "disagree"
                    remarks.append(f"{name} disagrees in {', '.join(cells)}.")
        except FileNotFoundError as error:
            absent[data] = f"Skipped: {error}"
        counts[_chapter(name)][outcome] += 1
    tally = pd.DataFrame([[each[o] for o in _OUTCOMES] for each in counts.values()], list(counts))
    tally.loc["total"] = tally.sum()
    print(tally.set_axis(_OUTCOMES, axis=1).to_string(), *remarks, *absent.values(), sep="\n\n")
    return int(bool(remarks))
