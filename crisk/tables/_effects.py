"""The numbers of a regression table: of one fit, of pooled fits, or of each term alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from crisk.arguments.types import Labels
from crisk.base import terms
from crisk.base.pooling import joint_pvalue, rubin
from crisk.base.recast import only, remade
from crisk.base.results import RegressionResults
from crisk.base.terms import Block, Row
from crisk.errors import DataError, warn
from crisk.formula.labels import Names
from crisk.kernels.arrays import Floats

Fits = Sequence[RegressionResults]


@dataclass(frozen=True)
class Estimates:
    """One model's effects on one cause: the frame of `terms.effects_frame`."""

    model: str
    block: Block
    frame: pd.DataFrame


def _pooled(fits: Fits, blocks: Sequence[Block], row: Row, alpha: float) -> Floats:
    """As `terms.summarize`, by Rubin's rules if there are several fits."""
    if len(fits) == 1 or row.reference:
        return terms.summarize(fits[0], blocks[0], row, alpha)
    found = [terms.contrast(*pair, row.weights) for pair in zip(fits, blocks, strict=True)]
    estimates, covs = (np.array(each) for each in zip(*found, strict=True))
    if not np.isfinite(covs).all():
        return np.full(4, np.nan)
    if row.head and len(row.weights) > 1:
        return np.array([np.nan, np.nan, np.nan, joint_pvalue(estimates, covs)])
    table = rubin(estimates, np.sqrt(covs[:, 0]), pd.RangeIndex(1), "difference", alpha)
    numbers = table[["difference", "lower", "upper", "pvalue"]].to_numpy()[0]
    return np.where([row.head] * 3 + [False], np.nan, numbers)


def _frame(
    fits: Fits, blocks: Sequence[Block], names: Sequence[str], labels: Names, alpha: float
) -> pd.DataFrame:
    each = [list(terms.rows_of(block, labels, names)) for block in blocks]
    numbers = np.array([_pooled(fits, blocks, row, alpha) for row in each[0]])
    frame = terms.effects_frame(each[0], numbers, blocks[0])
    counts = np.mean([[row.counts for row in rows] for rows in each], axis=0)
    frame[["n", "events"]] = counts.reshape(-1, 2)
    return frame


def _by_cause(fits: Fits, cause: Labels | None) -> list[tuple[Block, ...]]:
    return list(zip(*(terms.blocks_of(fit, cause) for fit in fits), strict=True))


def together(
    name: str, fits: Fits, cause: Labels | None, labels: Names, alpha: float
) -> list[Estimates]:
    """The effects in the model as it was fitted."""
    found = []
    for blocks in _by_cause(fits, cause):
        names = terms.in_order(blocks[0], fits[0].outline.formula)
        found.append(Estimates(name, blocks[0], _frame(fits, blocks, names, labels, alpha)))
    return found


def companions(block: Block, term: str) -> list[str]:
    """A term, and the others that use no column but its own: x beside x squared or x:z."""
    design = block.recipe.design
    uses = {name: set(design.select(at).variables()) for name, at in design.terms.items()}
    return [name for name in design.terms if uses[name] <= uses[term]]


def alone(
    name: str, fits: Fits, cause: Labels | None, labels: Names, alpha: float
) -> list[Estimates]:
    """The effects of each term in a model of its own, with the rows and options of the fit."""
    found, refits = [], dict[tuple[str, ...], Fits]()
    for number, (block, *_) in enumerate(_by_cause(fits, cause)):
        frames = []
        for term in terms.in_order(block, fits[0].outline.formula):
            if (kept := tuple(companions(block, term))) not in refits:
                refits[kept] = [_refit(fit, term, kept) for fit in fits]
            blocks = _by_cause(refits[kept], cause)[number]
            frames.append(_frame(refits[kept], blocks, [term], labels, alpha))
        if frames:
            found.append(Estimates(name, block, pd.concat(frames, ignore_index=True)))
    return found


def _refit(fit: RegressionResults, term: str, kept: Sequence[str]) -> RegressionResults:
    try:
        found: RegressionResults = remade(fit, only(kept))
    except DataError as error:
        raise DataError(f"univariable=True cannot refit {term!r} alone. {error}") from None
    for note in terms.faults_of(found):
        warn(f"With {term!r} alone: {note}", ConvergenceWarning)
    return found
