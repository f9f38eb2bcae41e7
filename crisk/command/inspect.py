"""``crisk inspect``: the columns of a file, and the command that would analyse them."""

import re
import shlex
import warnings
from argparse import Namespace
from typing import Any

import pandas as pd

from crisk.command.columns import is_text
from crisk.command.report import READING, read_file, with_flags
from crisk.formula.columns import as_read
from crisk.formula.labels import labels_of, level_text
from crisk.sample.causes import means_censored

_NAMES = {
    "time": r"time|month|day|year|week|surv|follow|durat|^(fu|t|_t|os|pfs|aval)$",
    "event": r"cause|event|status|outcome|death|dead|died|fail|^(_d|d)$",
    "by": r"arm|treat|group|therapy|expos|^(rx|trt|tx)",
    "adjust": r"^(age|sex|gender|stage)\b",
    "censored": r"^(alive|cens|none|no event|event.free|lost|no$|ongoing|living)",
}


def _kind(values: "pd.Series[Any]") -> str:
    if isinstance(values.dtype, pd.CategoricalDtype):
        return "categories"
    return {"M": "dates", "m": "durations", "b": "yes/no", "O": "text"}.get(
        values.dtype.kind, "numbers"
    )


def _contents(values: "pd.Series[Any]") -> str:
    counts = values.value_counts(sort=False)
    if _kind(values) in ("numbers", "dates", "durations") and len(counts) > 6:
        ends = values.min(), values.max()
        return " to ".join(f"{x:g}" if values.dtype.kind == "f" else level_text(x) for x in ends)
    counts = counts if _kind(values) == "categories" else counts.sort_values(ascending=False)
    shown = [f"{level_text(x)[:30]} ({n:,})" for x, n in counts.head(6).items()]
    if len(counts) > 6:
        shown.append(f"{len(counts) - 6:,} more")
    return ", ".join(shown)


def _named(role: str, names: list[Any]) -> list[Any]:
    return [x for x in names if re.search(_NAMES[role], str(x).lower())]


def _guess(frame: pd.DataFrame) -> list[str]:
    """Flags from the names and the kinds of the columns; capitals where nothing fits."""
    few = [x for x in frame if 2 <= frame[x].nunique() <= 12]
    lengths = [x for x in frame if _kind(frame[x]) in ("numbers", "durations") and x not in few]
    times = [x for x in _named("time", lengths) if not re.search("age|birth|diag|dx", x.lower())]
    dates = sorted((x for x in frame if _kind(frame[x]) == "dates"), key=lambda x: frame[x].mean())
    events = sorted(_named("event", few), key=lambda x: -frame[x].nunique())
    times.sort(key=lambda x: x.lower() != "time")
    flags = ["--time", [*times, "TIME"][0]]
    if not times and len(dates) > 1:
        flags = ["--entry", dates[-2], "--time", dates[-1]]
    flags += ["--event", [*events, "EVENT"][0]]
    if events and is_text(frame[events[0]]):
        labels = [*dict.fromkeys(map(as_read, frame[events[0]].dropna().unique()))]
        if not any(map(means_censored, labels)):
            flags += ["--censored", *(_named("censored", labels) or ["LABEL"])]
    rest = [x for x in frame if x not in flags]
    if groups := _named("by", [x for x in rest if x in few]):
        flags += ["--by", groups[0]]
    if others := _named("adjust", rest):
        flags += ["--adjust", *others]
    return flags


def run(chosen: Namespace) -> None:
    """List the columns, and suggest a command."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frame = read_file(chosen)
    labels = labels_of(frame)
    rows = [["Column", "Kind", "Missing", "Values"]]
    for name, values in frame.items():
        title = f"{name} ({labels[name]})" if name in labels else str(name)
        rows.append([title, _kind(values), f"{values.isna().sum():,}", _contents(values)])
    print(f"{chosen.file}: {len(frame):,} rows and {frame.shape[1]:,} columns\n")
    print(*(" ".join(x.split("\n")) for x in _aligned(rows)), sep="\n")
    for each in caught:
        print(f"\n{with_flags(str(each.message))}")
    words = ["crisk", "report", chosen.file, *_guess(frame)]
    for name in (x for x in READING if getattr(chosen, x) is not None):
        value, flag = getattr(chosen, name), name.replace("_", "-")
        values = [] if isinstance(value, bool) else value if isinstance(value, list) else [value]
        words += [f"--no-{flag}" if value is False else f"--{flag}", *map(str, values)]
    print(f"\nA guess from the names, to check:\n  {shlex.join(words)} --out report.docx")


def _aligned(rows: list[list[str]]) -> list[str]:
    a, b, c, _ = (max(map(len, column)) for column in zip(*rows, strict=True))
    return [f"{name:{a}}  {kind:{b}}  {count:>{c}}  {rest}" for name, kind, count, rest in rows]
