"""One effect within subgroups, and whether it differs between them."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import block_diag
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from crisk.analysis.subgroup_results import SubgroupResults
from crisk.arguments import checked_by
from crisk.arguments.rules import ANY, TEXT, some
from crisk.arguments.types import Data, Labels
from crisk.base import terms
from crisk.base.estimates import combinations, pooled_pvalue
from crisk.base.pooling import FitOrImputations, as_fits
from crisk.base.recast import estimable, identified, remade
from crisk.base.results import RegressionResults
from crisk.base.terms import Block, Row
from crisk.errors import DataError, show, warn
from crisk.formula.binding import bind
from crisk.formula.complete import complete
from crisk.formula.factors import Factor, fit_factor
from crisk.formula.labels import Names, known_labels, label_of, labels_of, variable_of
from crisk.formula.scope import Scope, variables_of
from crisk.kernels.numerics.arrays import Floats, Ints
from crisk.kernels.numerics.rubin import Pooled
from crisk.kernels.numerics.sandwich import Units
from crisk.sample.causes import as_list
from crisk.sample.data import Sample
from crisk.sample.matching import find_rows
from crisk.sample.notes import data_notes, rows_note
from crisk.sample.subjects import check_constant, head_counts

_MAX_LEVELS, _MAX_NUMBERS, _ENOUGH_GROUPS = 60, 12, 30


def _find(block: Block, term: str) -> str:
    """The design's name for a term, if the model gives it one effect in everyone."""
    design = block.recipe.design
    variables = {row.term: row.variable for row in terms.rows_of(replace(block, data=None), {})}
    found = [x for x in variables if x == term] or [x for x in variables if variables[x] == term]
    if not found:
        raise DataError(f"term={term!r} is not among the terms: {show(variables.values(), 20)}.")
    name, own = found[0], terms.variables_of(design, found[0])
    sharing = [x for x in design.terms if own & terms.variables_of(design, x)]
    is_spline = all(row.head for row in terms.rows_of(block, {}, [name]))
    is_product = len(terms.factors_of(design, name)) > 1
    if len(sharing) > 1 or is_product or is_spline or own & set(block.on_shape):
        shape = " and a shape" if block.on_shape else ""
        raise DataError(
            f"term={term!r} has no one effect in this model, which has {show(sharing)}{shape}. "
            "Refit with it as one plain term."
        )
    return name


def _frame(sample: Sample, data: Data | None) -> pd.DataFrame:
    """The user's columns, on the rows of the fit."""
    if data is None:
        own = sample.rows.narrow_frame()
        return own if sample.source is None else sample.source.take(sample.position).assign(**own)
    frame = Scope(data).frame
    match = find_rows(sample, frame)
    # A covariate may have been recoded since the fit. Other people would have other outcomes too.
    if match.places is None or (match.differing and not match.same_outcome):
        raise DataError(
            f"data= must hold the rows of the fit, but {match.doubt}. Add the new column to the "
            "frame that was fitted, and pass that."
        )
    if not match.certain:
        warn(f"The rows of data= are matched by their labels, unchecked: {match.doubt}.")
    return frame.take(match.places)


def _with_imputed(sample: Sample, frame: pd.DataFrame) -> pd.DataFrame:
    """A frame that was given for all the imputations, with this one's values in its blanks."""
    own = _frame(sample, None)
    holed = [name for name in own if name in frame and frame[name].hasnans]
    return frame.assign(**{name: own[name].array for name in holed})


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
class _Subgroup:
    """A term's contrasts in some rows; NaN where they cannot be estimated.

    Attributes
    ----------
    rows : their positions in the whole fit.
    fit, weights : the model in those rows, and (contrasts, p) the contrasts of its coefficients.
    """

    rows: Ints
    n: int
    events: int
    coef: Floats
    cov: Floats
    fit: RegressionResults | None = None
    weights: Floats | None = None


@dataclass(frozen=True)
class _Effect:
    """The effect of a term on a cause, in the model of a fit."""

    fit: RegressionResults
    cause: Labels | None
    block: Block
    term: str

    @cached_property
    def contrasts(self) -> list[Row]:
        """Each level against the reference, or the one slope of a number."""
        rows = terms.rows_of(self.block, {}, [self.term])
        return [row for row in rows if not (row.head or row.reference)]

    def overall(self) -> _Subgroup:
        """In the fit itself."""
        return self._read(np.arange(len(self.fit.sample)), self.block.data, self.fit)

    def within(self, rows: Ints, where: str) -> _Subgroup:
        """In the model refitted on some rows."""
        data = self.block.data
        assert data is not None
        # One transition of a multi-state model has only some of the rows.
        own = np.flatnonzero(np.isin(data.position, self.fit.sample.position[rows]))
        return self._read(rows, data.take(own) if len(own) else None, self._refit(rows, where))

    def _refit(self, rows: Ints, where: str) -> RegressionResults | None:
        try:
            refit: RegressionResults = remade(self.fit, identified, rows)
        except DataError as error:
            warn(f"There is no estimate where {where}. {error}", ConvergenceWarning)
            return None
        for fault in refit._method.faults:
            warn(f"Where {where}: {fault}", ConvergenceWarning)
        return None if refit._method.status == "stopped" else refit

    def _read(self, rows: Ints, data: Sample | None, fit: RegressionResults | None) -> _Subgroup:
        size = len(self.contrasts)
        n, events = (0, 0) if data is None else map(int, head_counts(data, self.block.codes)[0])
        if fit is None or data is None or not events:
            return _Subgroup(rows, n, events, np.full(size, np.nan), np.full((size, size), np.nan))
        # The refit has lost the columns that are constant in its rows.
        block, names = fit._one_block(self.cause), self.block.recipe.design.names
        kept = [names.index(name) for name in block.recipe.design.names]
        weights = np.vstack([row.weights[:, kept] for row in self.contrasts]) @ block.mapping
        coef, cov = combinations(fit, weights)
        # A contrast needs both of its levels to be among the rows.
        lost = [not estimable(data.predictors, row.weights[0]) for row in self.contrasts]
        coef[lost] = cov[lost] = cov[:, lost] = np.nan
        return _Subgroup(rows, n, events, coef, cov, fit, weights)


def _spanning_units(whole: Sample, found: list[_Subgroup]) -> Units | None:
    """The clusters, or else the groups that share a frailty, if one has rows in two subgroups."""
    if whole.cluster is not None:
        units = whole.units
    elif "shared" in whole.outline.names:
        units = Units(None, whole.group, len(whole.groups))
    else:
        return None
    assert units.group is not None
    present = np.concatenate([np.unique(units.group[each.rows]) for each in found])
    return units if len(np.unique(present)) < len(present) else None


def _root(cov: Floats, power: float) -> Floats:
    """A power of a covariance, on the directions in which it is not 0."""
    values, vectors = np.linalg.eigh(cov)
    kept = values > 1e-12 * values.max()
    return vectors[:, kept] * values[kept] ** power @ vectors[:, kept].T


def _joint_covariance(found: list[_Subgroup], units: Units | None) -> Floats:
    """The covariance of all the subgroups' contrasts, one subgroup after another.

    Subgroups hold different people, so their estimates are independent unless `units` span them.
    """
    if units is None or units.group is None:
        return block_diag(*(np.nan_to_num(each.cov) for each in found))
    totals = []
    for each in found:
        influence = np.zeros((len(units.group), len(each.coef)))
        if each.fit is not None and each.weights is not None:
            used = each.weights.any(axis=0)
            own = each.fit._dfbeta[:, used] @ each.weights[:, used].T
            influence[each.rows] = np.where(np.isnan(each.coef), 0.0, own)
        total = units.collapse(influence)
        # The influences give the correlations. The variances stay those that are printed.
        totals.append(total @ _root(total.T @ total, -0.5) @ _root(np.nan_to_num(each.cov), 0.5))
    together = np.hstack(totals)
    return together.T @ together


def _test_of_interaction(imputations: list[list[_Subgroup]], units: Units | None) -> float:
    """The p-value of Wald's test that each contrast is the same wherever it has an estimate."""
    coefs = np.array([np.concatenate([each.coef for each in found]) for found in imputations])
    known, size = np.isfinite(coefs).all(axis=0), len(imputations[0][0].coef)
    eye, differences = np.eye(len(known)), []
    for contrast in range(size):
        places = [k for k in range(contrast, len(known), size) if known[k]]
        differences += [eye[k] - eye[places[0]] for k in places[1:]]
    if not differences:
        return np.nan
    matrix = np.array(differences)
    covs = np.array([matrix @ _joint_covariance(found, units) @ matrix.T for found in imputations])
    return pooled_pvalue(np.nan_to_num(coefs) @ matrix.T, covs)


def _records(effect: _Effect, found: Sequence[_Subgroup], **about: Any) -> list[dict[str, Any]]:
    """A row of the results for each contrast in a subgroup, which each imputation has `found`."""
    first, records = found[0], []
    profiled = effect.fit._has_profile and first.fit is not None and first.fit._has_profile
    n, events = np.rint(np.mean([[each.n, each.events] for each in found], axis=0))
    for k, contrast in enumerate(effect.contrasts):
        record: dict[str, Any] = {"contrast": contrast.level, "n": n, "events": events}
        record |= {"coef": first.coef[k], "se": np.sqrt(first.cov[k, k]), "profiled": None}
        if len(found) > 1:
            coefs, variances = np.transpose(
                [[[x.coef[k]], [x.cov[k, k]]] for x in found], (1, 0, 2)
            )
            pooled = Pooled.of(coefs, variances)
            record |= {"coef": pooled.estimate[0], "se": np.sqrt(pooled.variance[0])}
            record["df"] = pooled.df[0]
        elif profiled and np.isfinite(first.coef[k]):
            assert first.weights is not None
            record["profiled"] = first.fit, first.weights[[k]]
        records.append(about | record)
    return records


def _split(effect: _Effect, code: str, frame: pd.DataFrame) -> tuple[Factor, list[_Subgroup]]:
    """A variable, and the effect in each of its levels."""
    factor, level = _levels(code, frame)
    check_constant(effect.fit.sample, level, code)
    own = terms.variables_of(effect.block.recipe.design, effect.term)
    if set(factor.expression.columns) & own:
        raise DataError(f"by={code!r} is made from {effect.term!r} itself. Leave it out.")
    return factor, [
        effect.within(np.flatnonzero(level == k), f"{factor.name} is {name!r}")
        for k, name in enumerate(factor.levels or [])
    ]


def _by_variable(
    effects: list[_Effect], code: str, frames: list[pd.DataFrame], labels: Names
) -> tuple[list[dict[str, Any]], list[str]]:
    """The rows for each level of one variable, and the notes that they need."""
    each = [_split(effect, code, frame) for effect, frame in zip(effects, frames, strict=True)]
    (factor, first), found = each[0], [subgroups for _, subgroups in each]
    if any(other.levels != factor.levels for other, _ in each):
        raise DataError(f"by={code!r} has other levels in each imputation. Give it fixed groups.")
    sample, label, notes = effects[0].fit.sample, label_of(factor.expression, labels), []
    if lacking := len(sample) - sum(len(subgroup.rows) for subgroup in first):
        warn(f"{code!r} is missing in {lacking:,} row(s), which its subgroups leave out.")
        notes.append(f"{label} is missing in {lacking:,} rows.")
    units = _spanning_units(sample, first)
    if units is not None and sample.cluster is None and units.count < _ENOUGH_GROUPS:
        # A frailty model needs no more than a few groups, but a correlation between them does.
        units = None
        notes.append(
            f"The test for {label} ignores that its subgroups share frailties, of which there are "
            "too few to allow for. For an effect between the groups it is then conservative."
        )
    about: dict[str, Any] = {"variable": variable_of(factor.expression), "label": label}
    about["p_interaction"] = _test_of_interaction(found, units)
    records = []
    for name, imputations in zip(factor.levels or [], zip(*found, strict=True), strict=True):
        records += _records(effects[0], imputations, **about, level=name)
    return records, notes


def _effect(fit: RegressionResults, term: str, cause: Labels | None) -> _Effect:
    if cause is not None and hasattr(fit, "__getitem__"):
        fit, cause = fit[cause], None  # Then a subgroup may lack the other causes.
    block = fit._one_block(cause)
    fit._require_variance()
    return _Effect(fit, cause, block, _find(block, term))


@checked_by(fit=ANY, by=some(TEXT, most=50))
def subgroups(
    fit: FitOrImputations,
    term: str,
    by: str | Sequence[str],
    *,
    cause: Labels | None = None,
    data: Data | None = None,
    labels: Mapping[str, str] | None = None,
) -> SubgroupResults:
    """Estimate one effect in each subgroup, and test whether it differs between them.

    The model is refitted, with all its options, on the rows of each level. Columns that are
    constant there drop out. The test of interaction is Wald's, that the subgroups' estimates are
    equal, with their covariance if clusters span them.

    Parameters
    ----------
    fit : results
        Any regression; or for imputed data the list of fits, or the `Imputations`, which are
        pooled. An interaction that the imputation lacked comes out too weak.
    term : str
        The variable whose effect is wanted, such as the arm.
    by : list of str
        Columns, in the model or not, or code such as ``"age >= 65"``.
    cause : label, optional
        Needed if the fit is of several causes or transitions.
    data : DataFrame, optional
        Where to find `by`, if the fit was loaded from a file or the column is newer. It must hold
        the rows of the fit, in any order.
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
    1  False   574      1.63           0.38
    2   True   810      1.42           0.38
    """
    effects = [_effect(each, term, cause) for each in as_fits(fit)]
    frames = [_frame(effect.fit.sample, data) for effect in effects]
    if data is not None and len(effects) > 1:
        frames = [_with_imputed(x.fit.sample, own) for x, own in zip(effects, frames, strict=True)]
    fit, block = effects[0].fit, effects[0].block
    known = known_labels(fit.outline.labels | labels_of(frames[0]), labels)
    everyone = {"variable": "all", "label": "All", "level": None, "p_interaction": np.nan}
    records = _records(effects[0], [effect.overall() for effect in effects], **everyone)
    notes = [fit._method.sentence(), *data_notes(fit.outline, known), *rows_note(fit.outline)]
    if len(effects) > 1:
        notes.append(
            f"Pooled over {len(effects)} imputations; counts are means. Where values were imputed "
            "without an interaction, the subgroups look more alike than they are."
        )
    for code in dict.fromkeys(as_list(by)):
        own_records, own_notes = _by_variable(effects, code, frames, known)
        records, notes = records + own_records, notes + own_notes
    lines = list(terms.rows_of(block, known, [effects[0].term]))
    profiled = [record.pop("profiled") for record in records]
    return SubgroupResults(
        _as_frame(records),
        next((row.level for row in lines if row.reference), None),
        lines[0].label,
        block.ratio.key,
        block.ratio.heading,
        notes,
        replace(fit._question, causes=[block.cause]),
        next((x.fit._method for x in effects if x.fit._method.faults), fit._method),
        profiled if any(profiled) else None,
    )


def _as_frame(rows: list[dict[str, Hashable]]) -> pd.DataFrame:
    """The rows, with each level as it was given."""
    frame = pd.DataFrame(rows, dtype=object)
    kinds = dict.fromkeys(("coef", "se", "p_interaction"), float) | {"n": int, "events": int}
    return frame.astype(kinds | ({"df": float} if "df" in frame else {}))
