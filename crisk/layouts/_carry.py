"""Carry a covariate's values forward, keeping its type."""

from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from crisk.kernels.numerics.arrays import Ints


def in_force(changes: "pd.Series[Any]", subject: Ints, latest: Ints, before: Any) -> Any:
    """The subject's last known value at each of the changes `latest`; at -1, or if none, `before`.

    `before` is one value, or a Series with one for each of `latest`.
    """
    known = pd.Series(np.where(changes.notna(), np.arange(len(changes)), np.nan))
    place = np.append(known.groupby(subject).ffill().fillna(-1), -1).astype(np.intp)[latest]
    own = isinstance(before, pd.Series)
    values = np.append(changes.to_numpy(object), np.nan)[place]
    values[place < 0] = before.to_numpy(object)[place < 0] if own else before
    merged = pd.Series(values, dtype=object)
    merged = merged.where(merged.notna(), np.nan) if merged.hasnans else merged
    return _typed(merged, [before.dtype, changes.dtype] if own else [changes.dtype]).array


def _typed(values: "pd.Series[Any]", types: list[Any]) -> "pd.Series[Any]":
    """Objects in the first of `types` that loses nothing. New categories come first."""
    if ordered := [each for each in types if isinstance(each, pd.CategoricalDtype)]:
        listed = sorted((list(each.categories) for each in ordered), key=len, reverse=True)
        known = list(dict.fromkeys(label for labels in listed for label in labels))
        new = [label for label in values.dropna().unique() if label not in known]
        # An initial value precedes the changes; a change follows the frame's own categories.
        labels = known + new if ordered[-1] is not types[-1] else new + known
        return values.astype(pd.CategoricalDtype(labels, ordered[0].ordered))
    for dtype in types:
        with suppress(TypeError, ValueError, OverflowError):
            typed = values.astype(dtype)
            same = (typed.isna() == values.isna()).all()
            if dtype.kind != "O" and same and (typed.dropna() == values.dropna()).all():
                return typed
    return values.infer_objects()
