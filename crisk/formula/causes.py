"""The event column: which labels are censoring, which are causes, and which is of interest."""

from collections.abc import Hashable, Sequence
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from crisk.errors import DataError, show, warn
from crisk.formula import columns
from crisk.kernels.arrays import Ints

Labels: TypeAlias = Hashable | Sequence[Hashable]

_MAX_CAUSES = 100


def as_list(labels: Any) -> list[Any]:
    """One label, or several, as a list."""
    return list(labels) if pd.api.types.is_list_like(labels) else [labels]


def means_censored(label: object) -> bool:
    """Whether a label stands for censoring by default."""
    return label.strip().casefold() == "censored" if isinstance(label, str) else label == 0


def _labels(name: str, values: Any) -> tuple[Ints, list[Hashable]]:
    codes, labels = columns.factorize(values)
    if (codes < 0).any():
        raise DataError(f"The event {name!r} is undefined in some rows. Give each row a label.")
    if any(isinstance(label, str) for label in labels):
        if columns.reads_as_numbers(codes, labels):
            return _labels(name, columns.numbers(name, values, pd.RangeIndex(len(codes))))
        columns.check_no_missing_marks(name, labels)
        if variants := columns.spelling_variants(labels):
            raise DataError(
                f"The event column {name!r} has labels that read the same: {show(variants, 12)}. "
                f"Make them one, {columns.TIDY_LABELS}."
            )
    odd = [label for label in labels if isinstance(label, float) and not label.is_integer()]
    if odd or len(labels) > _MAX_CAUSES:
        raise DataError(
            f"The event column {name!r} has {len(labels):,} values, such as {show(odd or labels)}, "
            "which are not labels of causes. The order is Surv(time, event), or "
            "Surv(entry, time, event)."
        )
    return codes, [int(label) if isinstance(label, float) else label for label in labels]


def read_causes(name: str, values: Any, censored: Labels | None) -> tuple[Ints, list[Hashable]]:
    """Return the status (0 for censoring, then 1, 2, ...) and the label of each cause."""
    codes, labels = _labels(name, values)
    declared = list(getattr(values.dtype, "categories", [])) + labels
    if censored is None:
        censoring = [label for label in declared if means_censored(label)]
        if not censoring and any(isinstance(label, str) for label in labels):
            raise DataError(
                f"The event column {name!r} has the labels {show(labels, 12)}. Say which means "
                "censoring with censored=, or pass censored=[] if no one is censored."
            )
        if not censoring and labels != [True]:
            warn(
                f"The event column {name!r} has no 0, so all of {show(labels)} count as causes. "
                f"If {labels[0]!r} means censoring, pass censored={labels[0]!r}; "
                "if no one is censored, pass censored=[]."
            )
    else:
        censoring = as_list(censored)
        known = [match_label(label, declared) for label in censoring]
        unknown = [a for a, b in zip(censoring, known, strict=True) if b is None]
        # A resample may have no censored row; a misspelt label must not make censoring a cause.
        if unknown and not (all(map(means_censored, unknown)) and not isinstance(labels[0], str)):
            raise DataError(
                f"censored= names {show(unknown)}, but the event column {name!r} has "
                f"{show(labels, 12)}. Use those labels, or censored=[] if no one is censored."
            )
        censoring = known
    causes = [label for label in labels if label not in censoring]
    number = [causes.index(label) + 1 if label in causes else 0 for label in labels]
    return np.array(number, dtype=np.intp)[codes], causes


def match_label(label: object, labels: Sequence[Hashable]) -> Hashable | None:
    """The one of `labels` that equals `label`, or reads the same."""
    return next((each for each in labels if each == label or str(each) == str(label)), None)


def choose(name: str, causes: Sequence[Hashable], cause: Labels | None) -> list[int]:
    """The status codes of the cause of interest, or of several that are pooled."""
    if cause is None:
        if len(causes) == 1:
            return [1]
        raise DataError(
            f"The event column {name!r} has the causes {show(causes, 12)}. Say which is of "
            "interest with cause=; a list pools several."
        )
    found = [match_label(label, causes) for label in as_list(cause)]
    if None in found or not found:
        raise DataError(
            f"cause={cause!r} has no event in the rows used: the causes in {name!r} are "
            f"{show(causes, 12)}. Choose among those."
        )
    return sorted({causes.index(label) + 1 for label in found})


def label_of(causes: Sequence[Hashable], codes: Sequence[int]) -> Hashable:
    """The label of a cause, or the labels of pooled causes joined by '+'."""
    labels = [causes[code - 1] for code in codes]
    return labels[0] if len(labels) == 1 else " + ".join(map(str, labels))
