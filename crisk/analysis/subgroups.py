"""One effect within subgroups, and whether it differs between them."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from crisk.analysis.subgroup_results import SubgroupResults
from crisk.arguments import checked_by
from crisk.arguments.rules import TEXT, instance, some
from crisk.arguments.types import Data, Labels
from crisk.base import terms
from crisk.base.recast import Change, crossed, estimable, identified, remade
from crisk.base.results import RegressionResults
from crisk.base.terms import Block, Row
from crisk.errors import DataError, show, warn
from crisk.formula.binding import bind
from crisk.formula.complete import complete
from crisk.formula.factors import Factor, fit_factor
from crisk.formula.labels import Names, known_labels, label_of, labels_of, variable_of
from crisk.formula.scope import Scope, variables_of
from crisk.kernels.arrays import Ints
from crisk.sample.causes import as_list
from crisk.sample.data import Sample
from crisk.sample.notes import data_notes
from crisk.sample.subjects import check_constant, head_counts

_MAX_LEVELS, _MAX_NUMBERS = 60, 12


def _find(block: Block, term: str) -> str:
    """The design's name for a term, if the model gives it one effect in everyone."""
    design = block.recipe.design
    variables = {row.term: row.variable for row in terms.rows_of(replace(block, data=None), {})}
    found = [x for x in variables if x == term] or [x for x in variables if variables[x] == term]
    if not found:
        raise DataError(f"term={term!r} is not among the terms: {show(variables.values(), 20)}.")
    own = set(design.select(design.terms[found[0]]).variables())
    others = [x for x, at in design.terms.items() if own & set(design.select(at).variables())]
    rows = list(terms.rows_of(block, {}, found[:1]))
    single = len(terms.factors_of(design, found[0])) == 1 and not rows[-1].head
    if len(others) > 1 or not single or own & set(block.on_shape):
        raise DataError(
            f"term={term!r} has no one effect in this model, which has {show(others)}"
            f"{' and a shape' * bool(block.on_shape)}. Refit with it as one plain term."
        )
    return found[0]


def _frame(sample: Sample, data: Data | None) -> pd.DataFrame:
    """The user's columns, on the rows of the fit."""
    if data is not None:
        frame = Scope(data).frame
        if not (frame.index.is_unique and sample.index.isin(frame.index).all()):
            raise DataError("data= must have the row labels of the fit's data, each of them once.")
        return frame.loc[sample.index]
    own = sample.rows.frame()
    return own if sample.source is None else sample.source.take(sample.position).assign(**own)


def _levels(code: str, frame: pd.DataFrame) -> tuple[Factor, Ints]:
    """A variable, and each row's level of it; -1 where it is missing."""
    scope = Scope(frame, variables_of(None))
    try:
        expression = bind(code, scope)
    except DataError as error:
        raise DataError(f"by={code!r}: {error} For a newer column, pass data=.") from None
    found = complete(scope, [expression], learn=True)
    factor, known, _ = fit_factor(expression, found.rows, grouping=True)
    levels, level = factor.levels or [], np.full(len(frame), -1)
    numbers = all(isinstance(x, int | float) for x in levels)
    if not 2 <= len(levels) <= (_MAX_NUMBERS if numbers else _MAX_LEVELS):
        raise DataError(
            f"by={code!r} has {len(levels):,} value(s). Give a few groups, as 'age >= 65' does."
        )
    level[found.keep] = known
    return factor, level


@dataclass(frozen=True)
class _Question:
    """The effect of a term on a cause, in the model of a fit."""

    fit: RegressionResults
    cause: Labels | None
    block: Block
    term: str

    @property
    def contrasts(self) -> list[Row]:
        rows = terms.rows_of(self.block, {}, [self.term])
        return [row for row in rows if not (row.head or row.reference)]

    def _refit(self, change: Change, rows: Ints, where: str) -> tuple[Any, Block] | None:
        try:
            refit = remade(self.fit, change, rows)
        except DataError as error:
            warn(f"There is no estimate {where}. {error}", ConvergenceWarning)
            return None
        for note in (faults := terms.faults_of(refit)):
            warn(f"{where[0].upper()}{where[1:]}: {note}", ConvergenceWarning)
        stopped = any("did not converge" in note for note in faults)
        return None if stopped else (refit, terms.blocks_of(refit, self.cause)[0])

    def within(self, rows: Ints | None, where: str) -> Iterator[dict[str, Any]]:
        """Each contrast in some rows, if they have both of its levels."""
        whole, data = self.block.recipe.design, self.block.data
        found: Any = self.fit, self.block
        if rows is not None:
            found = self._refit(identified, rows, where)
            assert data is not None
            own = np.flatnonzero(np.isin(data.position, self.fit.sample.position[rows]))
            data = data.take(own) if len(own) else None
        n, events = head_counts(data, self.block.codes)[0] if data else (0, 0)
        for row in self.contrasts:
            coef = se = np.nan
            if found and data and events and estimable(data.predictors, row.weights[0]):
                kept = [whole.names.index(name) for name in found[1].recipe.design.names]
                estimate, cov = terms.contrast(found[0], found[1], row.weights[:, kept])
                coef, se = estimate[0], np.sqrt(cov[0, 0])
            yield {"contrast": row.level, "n": n, "events": events, "coef": coef, "se": se}

    def interaction(self, factor: Factor, level: Ints) -> float:
        """The Wald test of the products of the term and a variable, added to the whole model."""
        rows, name = np.flatnonzero(level >= 0), "by " + factor.name
        change = partial(crossed, self.term, name, level[rows])
        if not (found := self._refit(change, rows, f"for the interaction with {factor.name!r}")):
            return np.nan
        design = found[1].recipe.design
        weights = np.eye(len(design.columns))[design.terms.get(f"{self.term}:{name}", [])]
        return terms.wald_pvalue(*terms.contrast(*found, weights))


def _rows(question: _Question, factor: Factor, level: Ints, labels: Names) -> list[dict[str, Any]]:
    about = {
        "variable": variable_of(factor.expression),
        "label": label_of(factor.expression, labels),
    }
    test = {"p_interaction": question.interaction(factor, level)}
    return [
        {**about, "level": name, **row, **test}
        for k, name in enumerate(factor.levels or [])
        for row in question.within(np.flatnonzero(level == k), f"where {factor.name} is {name!r}")
    ]


@checked_by(fit=instance("the results of a regression", RegressionResults), by=some(TEXT, most=50))
def subgroups(
    fit: RegressionResults,
    term: str,
    by: str | Sequence[str],
    *,
    cause: Labels | None = None,
    data: Data | None = None,
    labels: Mapping[str, str] | None = None,
) -> SubgroupResults:
    """Estimate one effect in each subgroup, and test whether it differs between them.

    The model is refitted, with all its options, on the rows of each level. Columns that are
    constant there drop out. The test is Wald's, in the whole sample with the interaction added.

    Parameters
    ----------
    fit : results
        Any regression.
    term : str
        The variable whose effect is wanted, such as the arm.
    by : list of str
        Columns, in the model or not, or code such as ``"age >= 65"``.
    cause : label, optional
        Needed if the fit is of several causes or transitions.
    data : DataFrame, optional
        Where to find `by`, if the fit was loaded from a file or the column is newer.
    labels : dict, optional
        Names to show for columns, in place of the frame's ``attrs["labels"]``.

    Returns
    -------
    SubgroupResults

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> formula = "Surv(time, cause) ~ sex + age"
    >>> fit = crisk.FineGray.from_formula(formula, data, cause="death").fit()
    >>> frame = crisk.subgroups(fit, "sex", by="age >= 70").summary_frame()
    >>> frame[["level", "n", "estimate", "p_interaction"]].round(2)
       level     n  estimate  p_interaction
    0   None  1384      1.45            NaN
    1  False   574      1.63           0.22
    2   True   810      1.42           0.22
    """
    if cause is not None and hasattr(fit, "__getitem__"):
        fit, cause = fit[cause], None  # Then a subgroup may lack the other causes.
    block, *others = terms.blocks_of(fit, cause)
    if others:
        raise DataError(f"Choose one with cause=: {show(x.cause for x in (block, *others))}.")
    if fit.cov_type == "none":
        raise DataError("A penalised fit has no standard errors or tests. Use fit() for those.")
    question, frame = _Question(fit, cause, block, _find(block, term)), _frame(fit.sample, data)
    known = known_labels(fit.outline.labels | labels_of(frame), labels)
    whole = {"variable": "all", "label": "All", "level": None, "p_interaction": np.nan}
    rows, notes = [whole | row for row in question.within(None, "")], []
    for code in dict.fromkeys(as_list(by)):
        factor, level = _levels(code, frame)
        check_constant(fit.sample, level, code)
        design = block.recipe.design
        if set(factor.expression.columns) & set(design.variables(design.terms[question.term][0])):
            raise DataError(f"by={code!r} is made from {term!r} itself. Leave it out.")
        if lacking := int((level < 0).sum()):
            warn(f"{code!r} is missing in {lacking:,} row(s), which its subgroups leave out.")
            notes.append(f"{label_of(factor.expression, known)} is missing in {lacking:,} rows.")
        rows += _rows(question, factor, level, known)
    lines = list(terms.rows_of(block, known, [question.term]))
    reference = next((row.level for row in lines if row.reference), None)
    notes = [terms.method_of(fit), *data_notes(fit.outline, known), *notes]
    words = lines[0].label, block.ratio, block.heading
    return SubgroupResults(_as_frame(rows), reference, *words, notes)


def _as_frame(rows: list[dict[str, Hashable]]) -> pd.DataFrame:
    """The rows, with each level as it was given."""
    frame = pd.DataFrame(rows, dtype=object)
    kinds = dict.fromkeys(("coef", "se", "p_interaction"), float) | {"n": int, "events": int}
    return frame.astype(kinds)
