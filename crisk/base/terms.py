"""A fit's effects as a reader sees them: variables, their levels, and a reference among those."""

import re
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from crisk.errors import DataError
from crisk.formula.design import Design, Piece
from crisk.formula.labels import Names, label_of, level_text, variable_of
from crisk.formula.syntax import called
from crisk.kernels.arrays import Floats
from crisk.kernels.chi_square import quadratic_form
from crisk.kernels.intervals import limits
from crisk.output.hypothesis import chi2_pvalue
from crisk.sample.data import Recipe, Sample
from crisk.sample.subjects import head_counts

if TYPE_CHECKING:
    from crisk.base.results import RegressionResults

_SPLINES = ("bs", "cr", "cc", "te")
_RATIOS = {
    "risk_ratio": "RR",
    "hazard_ratio": "HR",
    "odds_ratio": "OR",
    "subdistribution_hazard_ratio": "sHR",
}


@dataclass(frozen=True)
class Block:
    """The effects on one cause or transition.

    Attributes
    ----------
    mapping : (q, p) gives the coefficients of the recipe's columns from the fit's.
    ratio : what exp(coefficient) is, such as "hazard_ratio".
    data, codes : the rows, unless they were removed, and the status codes of their events.
    on_shape : the data columns that also act on the shape of a distribution.
    """

    cause: Hashable
    recipe: Recipe
    mapping: Floats
    ratio: str
    data: Sample | None
    codes: list[int]
    on_shape: Sequence[str] = ()

    @property
    def name(self) -> str:
        """The ratio in words."""
        return self.ratio.replace("_", " ")

    @property
    def heading(self) -> str:
        """The ratio in short."""
        return _RATIOS.get(self.ratio, self.name.capitalize())


@dataclass(frozen=True)
class Row:
    """One line: a level, a variable with one coefficient, or the head of a term with several.

    `weights` (k, q) are the combinations of the design's columns that it estimates, or that a head
    tests; a reference has none.
    """

    term: str
    variable: str
    label: str
    weights: Floats
    level: Hashable | None = None
    head: bool = False
    counts: Floats = field(default_factory=lambda: np.full(2, np.nan))

    @property
    def reference(self) -> bool:
        """Whether the other levels are compared with this one."""
        return not self.head and not self.weights.any()


def blocks_of(fit: "RegressionResults", cause: Any = None) -> list[Block]:
    """The blocks of a fit, or that of one cause."""
    blocks = fit._blocks()
    return blocks if cause is None else [blocks[fit._block_number(cause)]]


def factors_of(design: Design, term: str) -> list[int]:
    """The numbers of the factors that a term multiplies."""
    return [piece.factor for piece in design.columns[design.terms[term][0]]]


def _piece_text(design: Design, piece: Piece) -> str:
    factor = design.factors[piece.factor]
    if piece.coding is not None and sorted(piece.coding)[-2:] == [0, 1] and piece.coding.min() == 0:
        return level_text((factor.levels or [])[int(piece.coding.argmax())])
    return piece.label.removeprefix(factor.name)


def _level_rows(block: Block, head: Row) -> Iterator[Row]:
    design = block.recipe.design
    (number,), columns = factors_of(design, head.term), design.terms[head.term]
    levels = design.factors[number].levels or []
    coding = np.column_stack([design.columns[k][0].of(np.arange(len(levels))) for k in columns])
    contrasts = (coding - coding[coding.any(axis=1).argmin()]) @ head.weights
    level_of = block.data and block.data.predictors.values[number]
    counts = head_counts(block.data, block.codes, level_of, len(levels))
    yield replace(head, counts=np.full(2, np.nan))
    for level, weights, own in zip(levels, contrasts, counts, strict=True):
        yield replace(head, weights=weights[None], level=level, head=False, counts=own)


def rows_of(block: Block, labels: Names, terms: Sequence[str] | None = None) -> Iterator[Row]:
    """The lines of some terms, by default of all."""
    design = block.recipe.design
    eye, total = np.eye(len(design.columns)), head_counts(block.data, block.codes)[0]
    for term in design.terms if terms is None else terms:
        columns, factors = design.terms[term], [design.factors[k] for k in factors_of(design, term)]
        variable = ":".join(variable_of(each.expression) for each in factors)
        label = " × ".join(label_of(each.expression, labels) for each in factors)
        head = Row(term, variable, label, eye[columns], head=True, counts=total)
        texts = [[_piece_text(design, piece) for piece in design.columns[k]] for k in columns]
        if len(factors) == 1 and factors[0].levels is not None:
            yield from _level_rows(block, head)
        elif any(called(each.name) in _SPLINES for each in factors):
            yield head
        elif len(columns) == 1 and not any(texts[0]):
            yield replace(head, head=False)
        else:
            yield (head := replace(head, counts=np.full(2, np.nan)))
            for k, parts in zip(columns, texts, strict=True):
                level = " × ".join(filter(None, parts))
                yield replace(head, weights=eye[[k]], level=level, head=False)


def in_order(block: Block, formula: str) -> list[str]:
    """The terms as the formula has them, since patsy puts the categories first."""
    design, right = block.recipe.design, "".join(formula.partition("~")[2].split())

    def place(term: str) -> tuple[int, list[int]]:
        names = ("".join(design.factors[k].name.split()) for k in factors_of(design, term))
        found = [re.search(rf"(?<![\w(]){re.escape(name)}(?!\w)", right) for name in names]
        return len(found), sorted(x.start() if x else len(right) for x in found)

    return sorted(design.terms, key=place)


def contrast(fit: "RegressionResults", block: Block, weights: Floats) -> tuple[Floats, Floats]:
    """Combinations of a block's coefficients, and their covariance; NaN if they are infinite."""
    matrix, solution = weights @ block.mapping, fit._solution
    used = matrix.any(axis=0)
    endless = np.where(matrix[:, solution.infinite].any(axis=1), np.nan, 1.0)
    cov = matrix[:, used] @ fit._cov[np.ix_(used, used)] @ matrix[:, used].T
    return matrix @ solution.params * endless, cov * np.outer(endless, endless)


def wald_pvalue(estimate: Floats, cov: Floats) -> float:
    """The p-value that all of some estimates are 0."""
    finite = len(estimate) and np.isfinite(estimate).all() and np.isfinite(cov).all()
    return chi2_pvalue(*quadratic_form(estimate, cov)) if finite else np.nan


def as_ratio(values: Any, ratio: str) -> Floats:
    """From the scale of the coefficients to that of the effects."""
    with np.errstate(over="ignore"):
        return np.asarray(values, float) if ratio == "difference" else np.exp(values)


def summarize(fit: "RegressionResults", block: Block, row: Row, alpha: float) -> Floats:
    """A line's coefficient, its limits and its p-value."""
    if row.reference:
        return np.array([0.0, np.nan, np.nan, np.nan])
    estimate, cov = contrast(fit, block, row.weights)
    own = row.weights[0] @ block.mapping
    if fit._has_own_limits and not row.head and np.abs(own).sum() == own.max() == 1:
        return np.append(estimate, fit._own_limits(int(own.argmax()), alpha))
    bounds = limits(estimate, np.sqrt(np.diag(cov)), alpha, "plain")
    shown = np.full(3, np.nan) if row.head else np.ravel([estimate, *bounds])
    return np.append(shown, wald_pvalue(estimate, cov))


def column_labels(design: Design, labels: Names) -> dict[str, str]:
    """For each column of a design, words such as "Stage: III"."""
    found = {}
    for name, pieces in zip(design.names, design.columns, strict=True):
        label = " × ".join(label_of(design.factors[x.factor].expression, labels) for x in pieces)
        texts = " × ".join(filter(None, (_piece_text(design, piece) for piece in pieces)))
        found[name] = f"{label}: {texts}" if texts else label
    return found


def coefficient_labels(fit: "RegressionResults", labels: Names | None = None) -> dict[str, str]:
    """For each column of the design, words such as "Stage: III vs I"."""
    found, known = dict[str, str](), fit.outline.labels | dict(labels or {})
    try:
        blocks = fit._blocks()
    except DataError:  # An old file may not hold the design.
        return {}
    for block in blocks:
        design = block.recipe.design
        found |= column_labels(design, known)
        rows = list(rows_of(replace(block, data=None), known))
        references = {row.term: row.level for row in rows[::-1] if row.reference}
        for row in rows:
            if row.term in references and not row.head and np.abs(row.weights).sum() == 1:
                name = design.names[np.abs(row.weights).argmax()]
                if found[name].endswith(f": {level_text(row.level)}"):
                    found[name] += f" vs {level_text(references[row.term])}"
    return found if len(set(found.values())) == len(found) else {}


def effects_frame(rows: Sequence[Row], numbers: Floats, block: Block) -> pd.DataFrame:
    """The lines and their `summarize`, as a frame."""
    names = ["term", "variable", "label", "level", "head", "reference"]
    frame = pd.DataFrame(
        {name: pd.Series([getattr(row, name) for row in rows], dtype=object) for name in names}
    ).astype({"head": bool, "reference": bool})
    numbers = np.reshape(numbers, (-1, 4))
    frame[["n", "events"]] = np.reshape([row.counts for row in rows], (-1, 2))
    frame[["estimate", "lower", "upper"]] = as_ratio(numbers[:, :3], block.ratio)
    return frame.assign(pvalue=numbers[:, 3], cause=[block.cause] * len(rows))


def for_print(frame: pd.DataFrame) -> list[dict[Any, Any]]:
    """The rows of `effects_frame`. A term with one estimate has its p-value once, beside that."""
    estimates = (~frame["head"] & ~frame["reference"]).groupby(frame["term"]).transform("sum")
    shown = frame.assign(pvalue=frame["pvalue"].mask(frame["head"] & (estimates == 1)))
    return list(shown.to_dict("records"))


def faults_of(fit: "RegressionResults") -> list[str]:
    """Why a fit is not a finite maximum, if it is not."""
    return fit._convergence_notes()


def method_of(fit: "RegressionResults") -> str:
    """The model, its conventions and its variance, for a footnote."""
    about = fit._description()
    parts = [fit._title] if hasattr(fit, "_title") else [f"{type(fit.model).__name__} model"]
    if dists := about.get("distribution"):
        parts = [f"Parametric model ({', '.join(dict.fromkeys(name for name, _ in dists))})"]
    parts += [f"{about['ties'].capitalize()} ties"] if about.get("ties") else []
    parts += [f"{about['form']} form"] if about.get("form") else []
    parts += ["clock reset"] * (about.get("clock") == "reset")
    parts += [f"conditional on a {about['frailty']} frailty"] if about.get("frailty") else []
    if about.get("firth"):
        own = " with profile limits and tests of single coefficients" * fit._has_own_limits
        parts.append(f"Firth's correction{own}")
    parts += [about["weights for censoring"]] if about.get("weights for censoring") else []
    variances = {"robust": "robust variance", "none": "penalised, so without intervals"}
    return ", ".join([*parts, *filter(None, [variances.get(fit.cov_type)])]) + "."
