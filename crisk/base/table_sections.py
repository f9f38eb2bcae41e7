"""The numbers of a regression table: of one fit, of pooled fits, or of each term alone."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from crisk.arguments.types import Labels
from crisk.base import terms
from crisk.base.estimates import Fits
from crisk.base.recast import only, remade
from crisk.base.terms import Block
from crisk.errors import DataError, warn
from crisk.formula.labels import Names

if TYPE_CHECKING:
    from crisk.base.results import RegressionResults


@dataclass(frozen=True)
class TableSection:
    """One model's effects on one cause.

    Attributes
    ----------
    model : the heading of its columns.
    frame : that of `terms.effects_frame`.
    stopped : whether any fit behind it did not converge.
    """

    model: str
    block: Block
    frame: pd.DataFrame
    stopped: bool


def _frame(
    fits: Fits, blocks: Sequence[Block], names: Sequence[str], labels: Names, alpha: float
) -> pd.DataFrame:
    each = [list(terms.rows_of(block, labels, names)) for block in blocks]
    frame = terms.effects_frame(fits, blocks[0], each[0], alpha)
    # An imputed factor has other counts in each imputation.
    counts = np.mean([[row.counts for row in rows] for rows in each], axis=0)
    frame[["n", "events"]] = counts.reshape(-1, 2)
    return frame


def _by_cause(fits: Fits, cause: Labels | None) -> list[tuple[Block, ...]]:
    """For each cause, its block in each of the fits."""
    return list(zip(*(fit._blocks_for(cause) for fit in fits), strict=True))


def _any_stopped(fits: Fits) -> bool:
    return any(fit._method.status == "stopped" for fit in fits)


def together(
    name: str, fits: Fits, cause: Labels | None, labels: Names, alpha: float
) -> list[TableSection]:
    """The effects in the model as it was fitted."""
    found = []
    for blocks in _by_cause(fits, cause):
        names = terms.in_order(blocks[0], fits[0].outline.formula)
        frame = _frame(fits, blocks, names, labels, alpha)
        found.append(TableSection(name, blocks[0], frame, _any_stopped(fits)))
    return found


def companions(block: Block, term: str) -> list[str]:
    """A term, and the others that use no column but its own: x beside x squared or x:z."""
    design = block.recipe.design
    own = terms.variables_of(design, term)
    return [name for name in design.terms if terms.variables_of(design, name) <= own]


def alone(
    name: str, fits: Fits, cause: Labels | None, labels: Names, alpha: float
) -> list[TableSection]:
    """The effects of each term in a model of its own, with the rows and options of the fit."""
    found = []
    refits: dict[tuple[str, ...], Fits] = {}
    for number, (block, *_) in enumerate(_by_cause(fits, cause)):
        frames, stopped = [], False
        for term in terms.in_order(block, fits[0].outline.formula):
            kept = tuple(companions(block, term))
            if kept not in refits:
                refits[kept] = [_refit(fit, term, kept) for fit in fits]
            blocks = _by_cause(refits[kept], cause)[number]
            frames.append(_frame(refits[kept], blocks, [term], labels, alpha))
            stopped = stopped or _any_stopped(refits[kept])
        if frames:
            found.append(TableSection(name, block, pd.concat(frames, ignore_index=True), stopped))
    return found


def _refit(fit: "RegressionResults", term: str, kept: Sequence[str]) -> "RegressionResults":
    try:
        found: RegressionResults = remade(fit, only(kept))
    except DataError as error:
        raise DataError(f"univariable=True cannot refit {term!r} alone. {error}") from None
    for fault in found._method.faults:
        warn(f"With {term!r} alone: {fault}", ConvergenceWarning)
    return found
