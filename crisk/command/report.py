"""``crisk report``: from the flags to crisk's own calls, and from those to a file."""

import re
import sys
import warnings
from argparse import Namespace
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from crisk.arguments.table import MAX_FITS
from crisk.command import columns, covariates, outcome
from crisk.command.reading import read_what_is_named
from crisk.command.script import Script
from crisk.command.wording import with_flags
from crisk.errors import DataError, DataWarning, show, warn
from crisk.files.read import read
from crisk.formula.columns import as_frame
from crisk.formula.labels import labels_of
from crisk.output.document import Code, Report, Section, check_name, ending_with
from crisk.paper.report import report
from crisk.study.cohort import cohort
from crisk.study.events import UNKNOWN_CAUSES
from crisk.study.impute import impute
from crisk.study.people import StudyRows


class _Analysis:
    """The file, as the flags change it and analyse it.

    Attributes
    ----------
    renamed : the file's columns that bore a name which the cohort needs, with their new names.
    rules : the conditions of --exclude, each of which is also its own reason.
    """

    def __init__(self, chosen: Namespace) -> None:
        self.chosen, self.script = chosen, Script()
        self.frame, options = read_what_is_named(chosen)
        self.script.record("data", read, str(chosen.file), **options)
        self.script.name("data", self.frame)
        self.added = outcome.cohort_columns(chosen)
        self.renamed = {x: f"recorded_{x}" for x in self.added if x in self.frame}
        self.rules = {condition: condition for condition in chosen.exclude} or None
        if self.renamed:
            self._rename()

    def _rename(self) -> None:
        self.frame.rename(columns=self.renamed, inplace=True)
        self.script.write(f"data = data.rename(columns={self.renamed!r})")
        warn(
            f"The file's {show(self.renamed)} is here called {show(self.renamed.values())}, since "
            "the outcome from the dates takes that name."
        )

    def find(self, word: str) -> str:
        """The column that a word means: the file's own if it has one, or else the cohort's."""
        if word in self.added and word not in self.renamed:
            return word
        return columns.find(self.renamed.get(word.casefold(), word), self.frame)

    def _label(self) -> dict[str, str] | None:
        """Label the file's columns, and return the labels of those that the cohort will add."""
        given = {}
        for name, _, text in (each.partition("=") for each in self.chosen.label):
            if not text:
                raise DataError(
                    f"--label {name!r} must be a column and its text, as age='Age, years'."
                )
            given[self.find(name)] = text
        if own := {name: text for name, text in given.items() if name in self.frame}:
            self.frame.attrs["labels"] = labels_of(self.frame) | own
            self.script.write(f"data.attrs['labels'] = {self.frame.attrs['labels']!r}")
        return {name: text for name, text in given.items() if name not in own} or None

    def _merge_spellings(self, named: str) -> None:
        """In the columns that some text names."""
        used = [
            x
            for x in self.frame
            if re.search(rf"(?<!\w){re.escape(str(x))}(?!\w)", named) or repr(x) in named
        ]
        for line in columns.merge_spellings(self.frame, used):
            self.script.write(line)

    def _formula(self, by: str | None) -> str:
        chosen, frame = self.chosen, self.frame
        right = covariates.right_side(chosen, by, frame, self.find)
        left = (chosen.formula or "").rpartition("~")[0].strip()
        if left and (chosen.time or chosen.event or (chosen.entry and not chosen.origin)):
            raise DataError("--formula has an outcome, so omit --time, --event and --entry.")
        if chosen.origin is not None:
            return f"{left or outcome.of_cohort(chosen, right)} ~ {right}"
        kept = StudyRows.of(frame, self.rules, variables={}).frame
        formula = f"{left or outcome.of_columns(chosen, frame, kept, self.script)} ~ {right}"
        outcome.check_one_endpoint(formula, by, kept)
        return formula

    def _data_options(self, events: "pd.Series[Any] | None") -> dict[str, Any]:
        """How to read the rows, for whichever call reads them first."""
        chosen = self.chosen
        options = {"start": chosen.start, "weights": chosen.weights and self.find(chosen.weights)}
        if chosen.origin is not None:
            return options
        # The reader has made every empty cell a missing value.
        censored = chosen.censored and [
            x or None for x in columns.as_spelt(chosen.censored, events)
        ]
        identifier = chosen.id and self.find(chosen.id)
        return options | {"censored": censored, "id": identifier, "exclude": self.rules}

    def _imputed(self, formula: str, data: Any, by: str | None, options: dict[str, Any]) -> Any:
        unknown = list(as_frame(data).attrs.get(UNKNOWN_CAUSES, {})) or None
        # The groups must be known to the imputation, even where the model leaves them out.
        absent = by is not None and columns.code(by, self.frame) not in formula.partition("~")[2]
        options = {"auxiliary": [by] if absent else None, "unknown": unknown, **options}
        # A fixed seed lets the same command give the same report.
        options |= {"rng": 1, "progress": None if sys.stderr.isatty() else False}
        return self.script.call("imputed", impute, formula, data, m=self.chosen.impute, **options)

    def run(self) -> Report:
        """Make the report, which ends with the calls that made it."""
        chosen, script, labels = self.chosen, self.script, self._label()
        by = chosen.by and self.find(chosen.by)
        dates = chosen.origin and outcome.cohort_options(chosen, self.find, self.frame)
        self._merge_spellings(" ".join(map(self.find, _reference_columns(chosen))))
        formula = self._formula(by)
        self._merge_spellings(f"{formula} {by} {dates and dates['causes']}")
        covariates.warn_of_codes(formula.partition("~")[2], self.frame, chosen)
        script.write(f"formula = {formula!r}")
        script.name("formula", formula)

        data, events = self.frame, self.frame.get(chosen.event and self.find(chosen.event))
        if dates:
            data = script.call("study", cohort, data, **dates, exclude=self.rules)
            events = data.data["cause"]
        options = self._data_options(events)
        if chosen.impute is not None:
            data, options = self._imputed(formula, data, by, options), {}
        cause = columns.as_spelt(chosen.cause, events) or None
        options |= {"by": by, "cause": cause, "times": chosen.times, "labels": labels}
        written = script.call("written", report, formula, data, **options)
        script.write(f"written.save({str(chosen.out)!r})" if chosen.out else "print(written)")
        return ending_with(written, Section("The same in Python", [Code(script)]))


def _reference_columns(chosen: Namespace) -> list[str]:
    return [word.partition("=")[0] for word in chosen.reference]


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
    outcome.check_flags(chosen)
    if chosen.impute is not None and not 2 <= chosen.impute <= MAX_FITS:
        raise DataError(f"--impute is the number of imputations, from 2 to {MAX_FITS:,}. Try 20.")
    if chosen.out is not None:
        check_name(chosen.out)
        if Path(chosen.out).exists() and Path(chosen.out).samefile(chosen.file):
            raise DataError("--out is the data file itself. Give the report another name.")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", DataWarning)
        warnings.simplefilter("always", ConvergenceWarning)
        written = _Analysis(chosen).run()
    said = [
        str(x.message) for x in caught if issubclass(x.category, DataWarning | ConvergenceWarning)
    ]
    messages = dict.fromkeys(map(with_flags, said + written.warnings))
    deliver(replace(written, warnings=list(messages)), chosen.out)
