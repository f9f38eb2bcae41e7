"""Whom a report is about: the rows that it analyses, and how it came to those."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from crisk.errors import DataError, DataWarning
from crisk.formula.expressions import columns_of
from crisk.formula.labels import Names, known_labels
from crisk.formula.scope import variables_of
from crisk.kernels.numerics.arrays import Ints
from crisk.sample.calendar import Clock, clock_of
from crisk.sample.data import Outline, Sample, labelled
from crisk.sample.reader import Reader
from crisk.study.flow import Flow, dropped_steps
from crisk.study.imputations import Imputations
from crisk.study.people import StudyRows


@dataclass(frozen=True)
class Subjects:
    """The rows of a report, as they were read.

    Attributes
    ----------
    samples : one, or one for each imputation.
    source : the frame that they were read from, with its blanks.
    complete : for imputed data, the rows that lacked nothing; None if those cannot be read.
    """

    samples: list[Sample]
    source: StudyRows
    imputed: Imputations | None = None
    complete: Sample | None = None

    @property
    def first(self) -> Sample:
        """The sample to ask about whatever no imputation changes."""
        return self.samples[0]

    @property
    def outline(self) -> Outline:
        """Its outline."""
        return self.first.outline

    @property
    def flow(self) -> Flow:
        """Every step, down to the rows that are analysed."""
        return self.source.flow.then(dropped_steps(self.outline.dropped, self.outline.labels))

    @property
    def rows_are_people(self) -> bool:
        """Whether the flow, which counts rows, counts people."""
        if self.source.cohort is not None and "freq_weights" not in self.outline.names:
            return True
        return self.outline.people is not None and not {"id", "freq_weights"} & {
            *self.outline.names
        }

    @property
    def clock(self) -> Clock | None:
        """What the times count from, if a cohort computed them."""
        return clock_of(self.source.frame, self.outline.names["time"])

    def observed(self) -> pd.DataFrame:
        """The columns in use, with their blanks where values were imputed."""
        frame = self.first.rows.narrow_frame()
        for gap in self.imputed._gaps if self.imputed else []:
            if gap.column in frame:
                frame[gap.column] = self.source.frame[gap.column].array.take(self.first.position)
        return frame

    def observed_group(self) -> Ints:
        """(n,) each row's group, or -1 where that was imputed."""
        names = columns_of(factor.expression for factor in self.first.groups.factors)
        imputed = [
            x.column for x in (self.imputed._gaps if self.imputed else []) if x.column in names
        ]
        if not imputed:
            return self.first.group
        return np.where(self.observed()[imputed].isna().any(axis=1), -1, self.first.group)

    def observed_status(self) -> tuple[Ints, list[Hashable]]:
        """(n,) each row's status before any imputation, and the labels of the causes."""
        status, labels = self.first.status.copy(), list(self.outline.causes)
        for gap in self.imputed._gaps if self.imputed else []:
            if gap.kind == "cause" and gap.column == self.outline.names["status"]:
                labels.append(self.source.frame[gap.column].iloc[gap.rows[:1]].tolist()[0])
                status[np.isin(self.first.position, gap.rows)] = len(labels)
        return status, labels


def _reader(formula: str, data: Any, by: Any, options: Mapping[str, Any]) -> Reader:
    reader = Reader(formula, data, **options)
    reader.group_by("by", by)
    return reader


def _read(reader: Reader, labels: Names | None) -> Sample:
    read = reader.read()
    return replace(read, outline=labelled(read.outline, known_labels(read.outline.labels, labels)))


def _complete_cases(imputed: Imputations) -> Any:
    """The observed data, less the failures of unknown cause. A reader drops the other gaps."""
    people = imputed._people
    unknown = [row for gap in imputed._gaps if gap.kind == "cause" for row in gap.rows]
    return people.keeping(np.delete(np.arange(len(people.frame)), unknown), []).data


def read_subjects(
    formula: str, data: Any, by: Any, exclude: Any, labels: Names | None, options: Mapping[str, Any]
) -> Subjects:
    """Read a frame, a cohort or imputations."""
    if not isinstance(data, Imputations):
        source = StudyRows.of(data, exclude, variables=variables_of(options.get("eval_env")))
        _check_columns({"by": by, **options}, source)
        return Subjects([_read(_reader(formula, source.data, by, options), labels)], source)
    if exclude:
        raise DataError("People are left out before they are imputed. Give exclude= to impute.")
    own = data._made.options_for(formula, options)
    data._warn_of_unforeseen(_reader(formula, data[0], by, own))
    samples = data._for_each(lambda frame: _read(_reader(formula, frame, by, own), labels))
    if any(not np.array_equal(each.position, samples[0].position) for each in samples):
        raise DataError("The imputations leave different rows to analyse. Omit subset=.")
    try:
        # That incomplete rows are lost is the point of this analysis, and needs no warning.
        with warnings.catch_warnings(action="ignore", category=DataWarning):
            complete = _read(_reader(formula, _complete_cases(data), by, own), labels)
    except DataError:
        complete = None
    return Subjects(samples, data._people, data, complete)


def _check_columns(options: Mapping[str, Any], source: StudyRows) -> None:
    """Refuse an option that has a value for each row, if exclude= has taken some rows away."""
    before = source.flow.assessed if source.cohort is None else len(source.cohort)
    for name, value in options.items():
        if isinstance(value, np.ndarray | list) and len(source.frame) < len(value) == before:
            raise DataError(f"With exclude=, {name}= must be a column of the data. Put it there.")
