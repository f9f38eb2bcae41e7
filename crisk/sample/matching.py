"""The rows of a fit, found again in a frame.

An index cannot be trusted for that: sorting a frame and resetting its index gives the old labels
to other people. So a row is matched only if it holds the values that the fit used.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from crisk.errors import show
from crisk.formula.columns import plain
from crisk.formula.scope import Scope
from crisk.kernels.numerics.arrays import Ints
from crisk.sample.data import Sample
from crisk.sample.digest import Hashes, hashes, row_hashes

_OUTCOME = ("entry", "time", "status")


@dataclass(frozen=True)
class Match:
    """Where a fit's rows seem to be in a frame.

    Attributes
    ----------
    places : (n,) their positions in it; None if it does not have them all.
    differing : the columns that hold other values there than the fit used.
    same_outcome : whether the frame shows the fit's own times and events there. It is None if
        the frame lacks the columns that would show them.
    """

    places: Ints | None
    differing: list[str]
    same_outcome: bool | None

    @property
    def certain(self) -> bool:
        """Whether these are known to be the fit's rows, unchanged."""
        return bool(self.same_outcome) and not self.differing

    @property
    def doubt(self) -> str:
        """Why they are not, as a clause about the frame."""
        if self.places is None:
            return "it lacks some of the rows that were fitted"
        if self.differing:
            return f"its values of {show(self.differing)} are not those that were fitted"
        return "it has no column of the times that were fitted, by which to know the rows"


def find_rows(data: Sample, frame: pd.DataFrame) -> Match:
    """Look for the rows by their labels, then by their positions, then by their values alone."""
    arrays, scope = data.outline.array_names, Scope(frame)
    used = [name for name in data.rows.columns if name not in arrays]
    own = {name: hashes(data.rows.columns[name]) for name in used if name in scope}
    theirs = {name: hashes(plain(scope.series(name))) for name in own}

    def judged(places: Ints) -> Match:
        differing = [name for name in own if (own[name] != theirs[name][places]).any()]
        return Match(places, differing, _same_outcome(data, frame, places, differing))

    tried = []
    if frame.index.is_unique and data.index.isin(frame.index).all():
        tried.append(judged(frame.index.get_indexer(data.index)))
    if data.position.max() < len(frame):
        by_position = judged(data.position)
        if by_position.certain or frame.index[data.position].equals(data.index):
            tried.append(by_position)
    if not any(match.certain for match in tried) and own:
        # Rows that agree in all that the fit used may stand in for each other, and others not.
        exchangeable = len(own) == len(data.rows.columns)
        keys = row_hashes(own.values(), len(data)), row_hashes(theirs.values(), len(frame))
        places = _pair_off(*keys, exchangeable)
        if places is not None and (by_value := judged(places)).certain:
            return by_value
    return max(tried, key=lambda match: match.certain, default=Match(None, [], None))


def _pair_off(own: Hashes, theirs: Hashes, exchangeable: bool) -> Ints | None:
    """For each of `own`, the place of an equal one in `theirs`; None if that leaves a choice."""
    candidates = np.flatnonzero(np.isin(theirs, own))
    candidates = candidates[np.argsort(theirs[candidates], kind="stable")]
    order = np.argsort(own, kind="stable")
    if not np.array_equal(own[order], theirs[candidates]):
        return None
    if not exchangeable and len(np.unique(own)) < len(own):
        return None
    places = np.empty(len(own), dtype=np.intp)
    places[order] = candidates
    return places


def _same_outcome(
    data: Sample, frame: pd.DataFrame, places: Ints, differing: list[str]
) -> bool | None:
    outline = data.outline
    if set(differing) & {name for role in _OUTCOME for name in outline.source(role).columns}:
        return False
    time = outline.source("time")
    if time.columns and set(time.columns) <= set(frame.columns):
        return True
    # The times came as an array. Most likely it was some column of this frame.
    times = hashes(data.rows.columns[time.arrays[0]] if time.arrays else data.time)
    for _, values in frame.take(places).items():
        if values.dtype.kind in "iufm" and np.array_equal(hashes(plain(values)), times):
            return True
    return None


def with_arrays(data: Sample, frame: pd.DataFrame, places: Ints) -> pd.DataFrame:
    """The frame with the vectors that a fit was given beside it, blank outside the fit's rows."""
    row_of = np.full(len(frame), -1)
    row_of[places] = np.arange(len(places))
    names = [name for name in data.outline.array_names if name in data.rows.columns]
    vectors = {name: pd.Series(data.rows.columns[name]).reindex(row_of).array for name in names}
    return frame.assign(**vectors)
