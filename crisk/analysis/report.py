"""The competing-risks analysis that reviewers ask for, in one call."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from crisk import tables
from crisk.analysis import prose
from crisk.analysis.worst_case import extremes
from crisk.arguments import checked
from crisk.arguments.types import Data, Labels, Times, Variable
from crisk.base import terms
from crisk.cox.coxph import CoxPH
from crisk.cox.fine_gray import FineGray
from crisk.errors import DataError, DataWarning, InterpretationWarning, warn
from crisk.formula.labels import known_labels, texts_of, title_of, variable_of
from crisk.nonparametric.curve_results import round_times
from crisk.nonparametric.incidence import CumulativeIncidence
from crisk.nonparametric.kaplan_meier import KaplanMeier
from crisk.output import grid
from crisk.output.document import Figure, Part, Report, Section
from crisk.output.grid import Column, Grid, Line
from crisk.output.table import grid_of
from crisk.plots.style import picture
from crisk.sample.data import Sample, labelled
from crisk.sample.notes import left_out
from crisk.sample.reader import DataOptions, Reader, documents_options
from crisk.tables._baseline import People, can_describe, describe_people
from crisk.tables._effects import together
from crisk.tables._regression import tabulate

_FEW_AT_RISK, _MAX_GROUPS = 10, 20
_OURS = (DataWarning, InterpretationWarning, ConvergenceWarning)

# A cause's fits, by the heading of their column.
Models = dict[str, Any]


def _people(data: Sample) -> list[Part]:
    """Table 1: the variables of the model, in each subject's first row."""
    recipe, labels = data.predictors.recipe, data.outline.labels
    factors = [x for x in (*recipe.design.factors, *recipe.strata.factors) if not x.of_time]
    by = [variable_of(factor.expression) for factor in data.groups.factors]
    frame = data.rows.frame()
    names = dict.fromkeys(name for x in factors for name in x.expression.columns if name not in by)
    shown = [name for name in names if can_describe(frame[name])]
    if not shown:
        return []
    subject = np.arange(len(data)) if data.subject is None else data.subject
    first = pd.Series(data.time).groupby(subject).idxmin().to_numpy()
    count = np.ones(len(data)) if data.follow.count is None else data.follow.count
    groups = texts_of(data.groups, labels) if by else []
    people = People(frame[shown].iloc[first], data.group[first], groups, count[first])
    counted = [variable_of(x.expression) for x in factors if 0 < len(x.levels or []) <= 20]
    notes = ["The numbers are not weighted."] * ("weights" in data.outline.names)
    notes += left_out(data.outline, labels)
    return [
        grid_of(
            describe_people(people, title_of(data.groups, labels), labels, counted, notes=notes)
        )
    ]


def _curves(data: Sample) -> Any:
    if len(data.groups) > _MAX_GROUPS:
        raise DataError(
            f"by= makes {len(data.groups):,} groups of {data.groups.name!r}, and a report shows "
            f"up to {_MAX_GROUPS}. Give a few, as {data.groups.name + ' >= 65'!r} does."
        )
    kind = CumulativeIncidence if len(data.outline.causes) > 1 else KaplanMeier
    return kind(data.without_predictors()).fit()


def _incidence(curves: Any, times: Times, causes: list[Any]) -> Section:
    """Every cause's incidence, and a figure of those of interest."""
    outline, parts = curves.outline, list[Part]()
    if len(outline.causes) == 1:
        figure = Figure("Kaplan-Meier survival", picture(curves.plot))
        return Section("Survival", [grid_of(tables.incidence(curves, times)), figure])
    parts += [grid_of(tables.incidence(curves, times, x)) for x in causes if len(x) > 1]
    parts.append(grid_of(tables.incidence(curves, times)))
    for cause in causes:
        title = f"Cumulative incidence of {outline.title(outline.choose(cause))}"
        parts.append(Figure(title, picture(partial(curves.plot, cause))))
    return Section("Cumulative incidence", parts)


def _fit(data: Sample, cause: list[Any], ties: Any) -> Models:
    cox = CoxPH(data, cause=cause, ties=ties).fit()
    if len(cause) == len(data.outline.causes):
        return {"": cox}
    return {"Cause-specific": cox, "Fine-Gray": FineGray(data, cause=cause, ties=ties).fit()}


def _regression(models: Models) -> list[Part]:
    table, last = tables.regression(models), [*models.values()][-1]
    caption = table.title.replace("Effects on", "Subdistribution hazard ratios for")
    return [grid_of(table), Figure(caption, picture(last.plot))]


def _competing(data: Sample, cause: list[Any], ties: Any) -> list[Part]:
    """The hazards of the other causes together, which also shape the incidence of this one."""
    others = [label for label in data.outline.causes if label not in cause]
    try:
        # The table itself says what cannot be estimated.
        with warnings.catch_warnings(action="ignore"):
            table = tables.regression(CoxPH(data, cause=others, ties=ties).fit())
    except DataError:
        return []
    table.title = table.title.replace(
        "Hazard ratios for", "Cause-specific hazard ratios for competing"
    )
    return [grid_of(table)]


def _proportionality(models: Models, of: str) -> list[Part]:
    found = {}
    for name, fit in models.items():
        try:
            found[name] = fit.test_ph().table["pvalue"]
        except DataError as error:
            warn(f"Proportionality of the {name or 'Cox'} model{of} was not tested: {error}")
    if not found:
        return []
    (block,), frame = terms.blocks_of(fit), pd.DataFrame(found)
    rows = terms.rows_of(block, fit.outline.labels, terms.in_order(block, fit.outline.formula))
    words = {row.term: row.label for row in rows} | {frame.index[-1]: "All together"}
    lines = [Line(x, [*map(grid.pvalue, frame.loc[[k]].iloc[-1])]) for k, x in words.items()]
    note = "A small p suggests that the ratio changes with time; the tables then give an average."
    columns = [Column("p", name) for name in found]
    return [Grid(f"Tests of proportional hazards{of}", "Variable", columns, lines, [note])]


def _worst_cases(cox: Any, of: str) -> list[Part]:
    cases, labels = extremes(cox), cox.outline.labels
    fits = {"Censored": cox, "All fail": cases.all_fail, "None fail": cases.all_survive}
    parts = [x for name, fit in fits.items() for x in together(name, [fit], None, labels, 0.05)]
    note = (
        "Those with a competing event are censored, are taken to fail from this cause at once, or "
        "are taken to stay free of it to the end. HR, hazard ratio; CI, confidence interval."
    )
    table = tabulate({"": [cox]}, parts, labels, brief=True)
    return [replace(grid_of(table), title=f"Hazard ratios{of} in the worst cases", notes=[note])]


def _check_sum(fits: list[Any], data: Sample) -> None:
    """Fine-Gray models of every cause cannot all be right; say so where it shows."""
    recipe, stratum = data.predictors.recipe, data.predictors.stratum
    # The last steps rest on a handful of people, and can overshoot in any model.
    last = pd.Series(data.time).groupby(0 * data.status if stratum is None else stratum).max().min()
    last = min(last, np.sort(data.time)[-min(_FEW_AT_RISK, len(data))])
    step = len(data) // 2000 + 1 if any(recipe.design.varying) or stratum is not None else 1
    rows = data.rows.take(np.arange(0, len(data), step)).frame()
    with warnings.catch_warnings(action="ignore"):  # The report shows none of these predictions.
        total = np.sum([fit.predict(rows, last) for fit in fits], axis=0)
    if (total > 1).any():
        warn(
            f"The Fine-Gray risks of all causes by {last:g} sum to more than 1 for "
            f"{np.mean(total > 1):.1%} of the rows "
            f"(at most {np.nanmax(total):.2f}). For absolute risks, use the cause-specific models.",
            InterpretationWarning,
        )


def _modelling(data: Sample, fitted: list[Models], ties: Any) -> list[Section]:
    """The regressions, their checks and their sensitivity."""
    regressions, checks, cases = list[Part](), list[Part](), list[Part]()
    for models in fitted:
        cox, competing = next(iter(models.values())), len(models) > 1
        of = f" for {data.outline.title(data.outline.choose(cox.cause))}" * competing
        regressions += _regression(models)
        regressions += _competing(data, cox.cause, ties) if competing and len(fitted) == 1 else []
        checks += _proportionality(models, of)
        cases += _worst_cases(cox, of) if competing else []
    if len(fitted) > 1:
        _check_sum([models["Fine-Gray"] for models in fitted], data)
    found = {"Regression": regressions, "Checks": checks, "Sensitivity": cases}
    return [Section(title, parts) for title, parts in found.items() if parts]


def _write(data: Sample, cause: Labels | None, times: Times | None, ties: Any) -> Report:
    outline, rows = data.outline, data.ungrouped()
    causes = [[label] for label in outline.causes]
    if cause is not None:
        causes = [[outline.causes[code - 1] for code in outline.choose(cause)]]
    curves = _curves(data)
    times = round_times(curves) if times is None else times
    fitted = [_fit(rows, x, ties) for x in causes if data.predictors.recipe.design.columns]
    sections = [Section("", prose.opening(data, curves, times, causes, fitted))]
    sections += [Section("Participants", people)] if (people := _people(data)) else []
    sections += [_incidence(curves, times, causes), *_modelling(rows, fitted, ties)]
    title = "Competing-risks analysis" if len(outline.causes) > 1 else "Survival analysis"
    return Report(title, sections, [], prose.methods(data, ties, fitted))


@checked
@documents_options
def report(
    formula: str,
    data: Data,
    *,
    by: Variable | None = None,
    cause: Labels | None = None,
    times: Times | None = None,
    labels: Mapping[str, str] | None = None,
    ties: Literal["breslow", "efron", "exact"] = "breslow",
    **options: Unpack[DataOptions],
) -> Report:
    """Run the whole analysis, on one set of rows, and write it up.

    It opens with the question and its answer. Then come Table 1, the incidence with Gray's test,
    cause-specific and subdistribution hazard ratios, tests of proportionality, the worst cases
    and the methods. With one cause it gives Kaplan-Meier and Cox.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, cause) ~ arm + age"``.
    data : DataFrame
    by : column name, optional
        The groups that are described and compared. For their ratios, put it in the formula too.
    cause : label or list, optional
        The cause of interest; by default each in turn.
    times : array_like, optional
        When to give the incidence; by default a few round times.
    labels : dict, optional
        Names to show for columns, in place of the frame's ``attrs["labels"]``.
    ties : {"breslow", "efron"}
    **options

    Returns
    -------
    Report

    Examples
    --------
    >>> data = crisk.datasets.load_follic()
    >>> written = crisk.report("Surv(time, cause) ~ clinstg", data, by="clinstg")
    >>> print(written.methods[:80])
    The cumulative incidence of each cause was estimated by the Aalen-Johansen metho
    """
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        reader = Reader(formula, data, **options)
        reader.group_by("by", by)
        read = reader.read()
        outline = labelled(read.outline, known_labels(read.outline.labels, labels))
        written = _write(replace(read, outline=outline), cause, times, ties)
    cautions = {str(each.message): each.category for each in caught}
    for message, category in cautions.items():
        # That the Fine-Gray risks overshoot is common, and is for the report's readers.
        if category is not InterpretationWarning:
            warn(message, category)
    return replace(written, warnings=[x for x, kind in cautions.items() if issubclass(kind, _OURS)])
