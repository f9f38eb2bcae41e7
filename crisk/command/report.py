"""``crisk report``: from the flags to a formula, and from that to a file."""

import re
import sys
import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from crisk.command import columns
from crisk.errors import DataError, DataWarning
from crisk.files.read import read
from crisk.formula.labels import labels_of
from crisk.output.document import Report, check_name
from crisk.paper.report import report

READING = ("sheet", "sep", "decimal", "encoding", "dayfirst", "header", "na_values")


def read_file(chosen: Namespace) -> pd.DataFrame:
    """Read the file, with the flags that say how."""
    options: Any = {name: getattr(chosen, name) for name in READING}
    options["sep"] = {"tab": "\t", r"\t": "\t"}.get(chosen.sep, chosen.sep)
    return read(chosen.file, **options)


def _outcome(chosen: Namespace, frame: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """The left side. Two dates become the days between them."""
    if chosen.time is None or chosen.event is None:
        raise DataError(f"Name --time and --event. To see the columns: crisk inspect {chosen.file}")
    names = [columns.find(x, frame) for x in (chosen.entry, chosen.time) if x is not None]
    dates = [x for x in names if x in frame and pd.api.types.is_datetime64_any_dtype(frame[x])]
    if len(dates) == 2:
        name = f"days from {dates[0]} to {dates[1]}"
        frame = frame.assign(**{name: (frame[dates[1]] - frame[dates[0]]) / pd.Timedelta(days=1)})
        names = [name]
    elif dates:
        raise DataError(
            f"{dates[0]!r} holds dates. Give the date of entry as --entry and the last date as "
            "--time, or give a length of time as --time."
        )
    names.append(columns.find(chosen.event, frame))
    return f"Surv({', '.join(columns.code(name, frame) for name in names)})", frame


def _formula(chosen: Namespace, by: str | None, frame: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    left, _, right = (chosen.formula or "").rpartition("~")
    if not left.strip():
        left, frame = _outcome(chosen, frame)
    elif chosen.time or chosen.event or chosen.entry:
        raise DataError("--formula has an outcome, so omit --time, --event and --entry.")
    if chosen.formula is None:
        names = [columns.find(name, frame) for name in _split(chosen.adjust, frame)]
        codes = [columns.code(name, frame) for name in dict.fromkeys(names) if name != by]
        groups = [] if by is None else [f"C({columns.code(by, frame)})"]
        right = " + ".join(groups + codes) or "1"
    return f"{left} ~ {right}", frame


def _split(words: list[str], frame: pd.DataFrame) -> list[str]:
    """Names with commas between them, as well as spaces."""
    parts = ([x] if x in frame or "(" in x else x.split(",") for x in words)
    return [name.strip() for each in parts for name in each if name.strip()]


def _analyse(chosen: Namespace) -> Report:
    frame = read_file(chosen)
    by = chosen.by and columns.find(chosen.by, frame)
    formula, frame = _formula(chosen, by, frame)
    named = f"{formula} {by}"
    used = [
        x
        for x in frame
        if re.search(rf"(?<!\w){re.escape(str(x))}(?!\w)", named) or repr(x) in named
    ]
    frame = columns.merge_spellings(frame, used)
    events = frame.get(columns.find(chosen.event, frame)) if chosen.event else None
    cause, censored = (x and columns.as_spelt(x, events) for x in (chosen.cause, chosen.censored))
    options: Any = {"by": by, "cause": cause, "censored": censored, "times": chosen.times}
    labels = labels_of(frame)
    for name, _, text in (each.partition("=") for each in chosen.label):
        if not text:
            raise DataError(f"--label {name!r} must be a column and its text, as age='Age, years'.")
        labels[columns.find(name, frame)] = text
    return report(formula, frame, labels=labels, eval_env={}, **options)


def deliver(written: Report, out: str | None) -> None:
    """Print a report, or save it and say so."""
    if out is None:
        print(written)
        return
    written.save(out)
    for message in written.warnings:
        print(f"Warning: {message}", file=sys.stderr)
    print(f"Wrote {out}")


def run(chosen: Namespace) -> None:
    """Analyse the file. What was done to it on the way is among the report's warnings."""
    if chosen.out is not None:
        check_name(chosen.out)
        if Path(chosen.out).exists() and Path(chosen.out).samefile(chosen.file):
            raise DataError("--out is the data file itself. Give the report another name.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        written = _analyse(chosen)
    said = [str(each.message) for each in caught if issubclass(each.category, DataWarning)]
    messages = dict.fromkeys(map(with_flags, said + written.warnings))
    deliver(replace(written, warnings=list(messages)), chosen.out)


def with_flags(message: str) -> str:
    """A message with the command's flags in place of Python's arguments."""
    spelt = {
        "dayfirst=True or dayfirst=False": "--dayfirst or --no-dayfirst",
        "censored=[]": "--censored and no label",
        "censored=np.nan": "--censored ''",
    }
    for python, flag in spelt.items():
        message = message.replace(python, flag)
    names = "|".join([*READING, "censored", "cause", "by", "times"])
    message = re.sub(
        rf"\b({names})=(?:\[([^]]*)\])?",
        lambda x: f"--{x[1].replace('_', '-')} {x[2] or ''}",
        message,
    )
    return re.sub(r"(--[a-z-]+) (?=[ .;:)]|, |$)", r"\1", message)
