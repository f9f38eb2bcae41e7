"""Table 2: the effects in one regression, or in several side by side."""

from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import pandas as pd

from crisk.arguments import checked_by
from crisk.arguments.rules import ANY
from crisk.arguments.types import Labels
from crisk.base import terms
from crisk.base.pooling import fits_behind, pool_fits
from crisk.base.results import RegressionResults
from crisk.errors import DataError
from crisk.formula.labels import Names, known_labels
from crisk.output.grid import Grid
from crisk.output.table import Table
from crisk.sample.notes import data_notes
from crisk.tables._effects import Estimates, Fits, alone, companions, together
from crisk.tables._layout import Layout, has_joint_test

Fitted: TypeAlias = RegressionResults | Sequence[RegressionResults] | pd.DataFrame
_FRAME = ["model", "cause", "variable", "level", "reference", "n", "events"]
_FRAME += ["estimate", "lower", "upper", "pvalue"]


def _as_fits(given: Any) -> Fits:
    """One fit, or those of several imputations."""
    if isinstance(given, RegressionResults):
        return [given]
    fits = given if isinstance(given, list | tuple) else fits_behind(given)
    if not fits or not all(isinstance(each, RegressionResults) for each in fits):
        raise DataError(
            "fit= must be the results of a regression, a dict of them by name, or for imputed "
            "data the list of fits or what pool() returned, unchanged."
        )
    if len(fits) > 1:
        try:
            pool_fits(fits)
        except DataError as error:
            raise DataError(f"A list is pooled; for columns, pass a dict. {error}") from None
    return fits


def _model_notes(fits: Fits, labels: Names) -> list[str]:
    notes = [terms.method_of(fits[0]), *data_notes(fits[0].outline, labels)]
    if len(fits) > 1:
        notes.append(f"Pooled over {len(fits)} imputations by Rubin's rules; counts are means.")
    if any("did not converge" in note for fit in fits for note in terms.faults_of(fit)):
        notes.append("The fit did not converge: do not use it.")
    return notes


def _reading_notes(parts: Sequence[Estimates], labels: Names, brief: bool) -> list[str]:
    """What the headings mean, and how to read the lines that are not plain ratios."""
    frame, blocks = pd.concat([part.frame for part in parts]), [part.block for part in parts]
    short = {x.heading: x.name for x in blocks if x.heading.lower() != x.name}
    short |= {"CI": "confidence interval"} if frame["lower"].notna().any() else {}
    if frame["estimate"][~frame["head"]].isna().any():
        short["NE"] = "not estimable, as when a level has no events"
    notes = ["; ".join(f"{a}, {b}" for a, b in short.items()) + "."] * bool(short)
    if frame["pvalue"].notna().any() and not brief:
        joint = any(map(has_joint_test, parts))
        notes.append("p is from Wald tests" + "; beside a variable, of all its terms" * joint + ".")
    if frame["label"].str.contains(" × ").any():
        notes.append(
            "A product's line compares the effects at two values of the other variable, and a "
            "variable's own lines hold where the other is coded 0, as a reference level is."
        )
    if shaped := dict.fromkeys(labels.get(x, x) for block in blocks for x in block.on_shape):
        notes.append(f"Effects of {', '.join(shaped)} on the shape are in the model, not shown.")
    return notes


def tabulate(
    models: Mapping[str, Fits],
    parts: Sequence[Estimates],
    labels: Names,
    digits: int | None = None,
    alpha: float = 0.05,
    brief: bool = False,
) -> Table:
    """The table of some models' estimates; if `brief`, without counts and tests."""
    if not (parts := [part for part in parts if len(part.frame)]):
        raise DataError("The model has no covariates, so there are no effects to tabulate.")
    each = {name: _model_notes(fits, labels) for name, fits in models.items()}
    common = [x for x in next(iter(each.values())) if all(x in own for own in each.values())]
    own = {name: [x for x in notes if x not in common] for name, notes in each.items()}
    notes = _reading_notes(parts, labels, brief)
    notes += [f"{name}: {' '.join(x)}" for name, x in own.items() if x] + common
    kinds = list(dict.fromkeys(part.block.name for part in parts))
    title = f"{kinds[0].capitalize()}s" if len(kinds) == 1 else "Effects"
    outline, causes = next(iter(models.values()))[0].outline, {x.block.cause for x in parts}
    if len(causes) == 1 and len(outline.causes) > 1:
        cause, word = causes.pop(), "for" if len(kinds) == 1 else "on"
        title += f" {word} {cause if isinstance(cause, str) else f'cause {cause}'}"
    frame = pd.concat([x.frame.assign(model=x.model or "multivariable") for x in parts])
    layout = Layout(parts, brief)
    columns, lines = layout.columns(alpha), [*layout.lines(digits)]
    return Table(
        frame[_FRAME].reset_index(drop=True), Grid(title, "Variable", columns, lines, notes)
    )


@checked_by(fit=ANY)
def regression(
    fit: Fitted | Mapping[str, Fitted],
    univariable: bool = False,
    *,
    cause: Labels | None = None,
    labels: Mapping[str, str] | None = None,
    digits: int | None = None,
    alpha: float = 0.05,
) -> Table:
    """Tabulate a regression's effects, with reference levels, counts and tests.

    Parameters
    ----------
    fit : results, or dict of them
        Any regression; a dict sets several side by side. For imputed data, give the list of fits
        or what `crisk.pool` returned.
    univariable : bool
        Also refit each term alone, with the fit's own rows, strata and options. A term keeps the
        others that use only its columns: a product its main effects, ``x`` its square.
    cause : label, optional
        In a fit of several causes or transitions, the one to show; by default all.
    labels : dict, optional
        Names to show for columns, in place of the frame's ``attrs["labels"]``.
    digits : int, optional
        The decimals of the ratios: by default two, or more if an interval is narrow.
    alpha : float
        The intervals cover 100(1 - alpha)%.

    Returns
    -------
    Table
        Its ``frame`` has ``model, cause, variable, level, reference, n, events, estimate, lower,
        upper, pvalue``. A factor or a spline has a row without a level, for the test of all its
        terms. ``n`` counts subjects. An infinite estimate is NaN.

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> formula = "Surv(time, cause) ~ age + sex"
    >>> fit = crisk.FineGray.from_formula(formula, data, cause="death").fit()
    >>> table = crisk.tables.regression(fit, univariable=True, labels={"age": "Age (years)"})
    >>> table.frame.query("level == 'M'")[["model", "events", "estimate"]].round(2)
               model  events  estimate
    3    univariable   490.0      1.26
    7  multivariable   490.0      1.45
    """
    given = {str(k): x for k, x in fit.items()} if isinstance(fit, Mapping) else {"": fit}
    models = {name: _as_fits(each) for name, each in (given or {"": None}).items()}
    own = {k: x for fits in models.values() for k, x in fits[0].outline.labels.items()}
    known, parts = known_labels(own, labels), []
    for name, fits in models.items():
        if univariable:
            parts += alone(f"{name}, univariable".lstrip(", "), fits, cause, known, alpha)
        heading = f"{name}, multivariable".lstrip(", ") if univariable else name
        parts += together(heading, fits, cause, known, alpha)
    table = tabulate(models, parts, known, digits, alpha)
    if univariable:
        grouped = any(len(companions(x.block, t)) > 1 for x in parts for t in x.frame["term"])
        others = ", with any others of the same variables" * grouped
        table.notes.append(f"Univariable models have one term each{others}, on the same rows.")
    return table
