"""Numbers that tell values and sets of rows apart, without holding either."""

from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.numerics.arrays import blocks

Hashes: TypeAlias = NDArray[np.uint64]
# "times", "events", and "column x" for each column x that was used.
Digest: TypeAlias = dict[str, int]

_BLOCK = 2**14


def _hash_label(label: Any) -> np.uint64:
    value = np.array([float(label)]) if isinstance(label, Real) else np.array([str(label)], object)
    return hashes(value)[0]


def hashes(values: Any) -> Hashes:
    """(n,) a hash of each value. It is the same whatever type stores the value."""
    kind = values.dtype.kind
    if kind in "biuf":
        numbers = np.add(values, 0.0, dtype=float)  # This also turns -0.0 into 0.0.
        return pd.util.hash_array(np.where(np.isnan(numbers), np.nan, numbers))
    if kind in "mM":
        return pd.util.hash_array(values.astype(f"{kind}8[ns]"))
    codes, labels = pd.factorize(values)
    labels = np.asarray(labels, dtype=object)
    if pd.api.types.infer_dtype(labels) == "string":
        known = pd.util.hash_array(labels, categorize=False)
    else:
        known = np.array([_hash_label(label) for label in labels], dtype=np.uint64)
    return np.append(known, hashes(np.array([np.nan])))[codes]


def _lead(earlier: Hashes) -> Hashes:
    # Adding 1 keeps zeros, which hash to zero, from going unnoticed.
    return pd.util.hash_array(earlier + np.uint64(1))


def row_hashes(columns: Iterable[Any], size: int, start: Hashes | None = None) -> Hashes:
    """(n,) a hash of each row of some columns, going on from the hashes `start` of others."""
    found = np.zeros(size, np.uint64) if start is None else start
    for values in columns:
        found = _lead(found) ^ hashes(values)
    return found


def total(rows: Hashes, count: Any = None) -> int:
    """One number for a set of rows: their sum, which no order and no index can change."""
    mixed = pd.util.hash_array(rows)
    return int((mixed if count is None else mixed * count.astype(np.uint64)).sum())


def digest_of(follow: FollowUp, columns: Mapping[str, Any]) -> Digest:
    """A total of the times, one of the times and events, and one of each column with those."""
    digest: Digest = {}
    # Totals add up, and hashing is several times as fast within the cache.
    for rows in blocks(max(len(follow), 1), 1, _BLOCK):
        own = follow.take(rows)
        times = row_hashes([own.began, own.grid[own.exit]], len(own))
        events = row_hashes([own.status], len(own), times)
        found, lead = {"times": times, "events": events}, _lead(events)
        found |= {f"column {name}": lead ^ hashes(x[rows]) for name, x in columns.items()}
        for key, each in found.items():
            digest[key] = (digest.get(key, 0) + total(each, own.count)) % 2**64
    return digest
