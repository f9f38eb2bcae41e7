"""``crisk report``: from the flags to a formula, and from that to a file."""

import re
import sys
import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from crisk.command import columns
from crisk.command.endpoints import several_parameters
from crisk.command.reading import read_file
from crisk.command.wording import with_flags
from crisk.errors import DataError, DataWarning, show, warn
from crisk.formula.binding import bind
from crisk.formula.columns import check_read
from crisk.formula.complete import complete
from crisk.formula.labels import labels_of
from crisk.formula.scope import Scope
from crisk.formula.vocabulary import bare
from crisk.output.document import Report, check_name
from crisk.paper.report import report
from crisk.remedies import shell_words
from crisk.sample.doubts import check_literals


def _without(condition: str, frame: pd.DataFrame) -> pd.DataFrame:
    """The rows for which a condition is not true. One where it has no value stays."""
    scope = Scope(frame)
    expression = bind(condition, scope)
    check_literals(expression, scope, outcome=True)
    known = complete(scope, [expression], learn=True)
    values = np.asarray(bare(expression(known.rows)))
    if values.dtype != bool or values.ndim != 1:
        raise DataError(
            f"--exclude {shell_words(condition)} is not true or false, as 'age < 18' is."
        )
    gone = np.zeros(len(frame), dtype=bool)
    gone[known.keep] = values
    if gone.all():
        raise DataError(f"--exclude {shell_words(condition)} leaves no rows. Correct it.")
    message = f"Left out {gone.sum():,} of {len(frame):,} rows, where {condition}."
    if blank := int((~known.keep).sum()):
        message += f" Kept {blank:,} where that is not known."
    warn(message)
    return frame[~gone]


def _check_not_dates(names: list[str], chosen: Namespace, frame: pd.DataFrame) -> None:
    """Speak up if the entry and the time are dates that the file holds as numbers."""
    declared = {word.rpartition("=")[0].casefold() for word in chosen.dtype or []}
    numbers = [x for x in names if x in frame and frame[x].dtype.kind in "iuf"]
    if not (numbers := [x for x in numbers if x.casefold() not in declared]):
        return
    as_dates, as_times = (
        shell_words(*(f"{x}={kind}" for x in numbers)) for kind in ("date", "number")
    )
    remedy = f"For dates pass --dtype {as_dates}; for lengths of time, --dtype {as_times}."
    for name in numbers:
        if form := columns.date_form(frame[name]):
            example = frame[name].dropna().iloc[0]
            raise DataError(f"{name!r} seems to hold dates {form}, such as {example:.0f}. {remedy}")
    # SAS, Stata and R count their days from 1960 or 1970, and so look like ages in days.
    if len(numbers) == 2 and frame[numbers[0]].min() > 3000 and frame[numbers[1]].max() < 60000:
        warn(f"{numbers[0]!r} is taken as a delayed entry, though it could hold dates. {remedy}")


def _check_one_endpoint(formula: str, by: str | None, frame: pd.DataFrame) -> None:
    """Refuse the rows of an ADaM file that hold several endpoints, unless they are compared."""
    found, used = several_parameters(frame), f"{formula} {by}".upper()
    if found and "AVAL" in used and "PARAM" not in used:
        name = columns.find("PARAMCD", frame)
        raise DataError(
            f"The rows are of several endpoints: {show(found)}. Keep one, as with "
            f"--exclude {shell_words(f'{name} != {found[0]!r}')}."
        )


def _outcome(chosen: Namespace, frame: pd.DataFrame) -> tuple[str, pd.DataFrame]:
    """The left side. Two dates become the days between them."""
    if chosen.time is None or chosen.event is None:
        inspect = shell_words("crisk", "inspect", chosen.file)
        raise DataError(f"Name --time and --event. To see the columns: {inspect}")
    names = [columns.find(x, frame) for x in (chosen.entry, chosen.time) if x is not None]
    for name in (x for x in names if x in frame):
        check_read(frame[name], frame)
    _check_not_dates(names, chosen, frame)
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
    for condition in chosen.exclude:
        frame = _without(condition, frame)
    by = chosen.by and columns.find(chosen.by, frame)
    formula, frame = _formula(chosen, by, frame)
    _check_one_endpoint(formula, by, frame)
    named = f"{formula} {by}"
    used = [
        x
        for x in frame
        if re.search(rf"(?<!\w){re.escape(str(x))}(?!\w)", named) or repr(x) in named
    ]
    frame = columns.merge_spellings(frame, used)
    events = frame.get(columns.find(chosen.event, frame)) if chosen.event else None
    cause, censored = (x and columns.as_spelt(x, events) for x in (chosen.cause, chosen.censored))
    options: Any = {"by": by, "cause": cause, "times": chosen.times, "start": chosen.start}
    # The reader has made every empty cell a missing value.
    options["censored"] = censored and [label or np.nan for label in censored]
    options["id"] = chosen.id and columns.find(chosen.id, frame)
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
