"""The competing-risks analysis that reviewers ask for, in one call."""

import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from numbers import Real
from typing import Any, Literal, Unpack

import numpy as np
import pandas as pd
from statsmodels.tools.sm_exceptions import ConvergenceWarning

from crisk.arguments import checked
from crisk.arguments.types import Data, Labels, Times, Variable
from crisk.base import terms
from crisk.base.table import effects_table, tabulate
from crisk.base.table_sections import together
from crisk.cox.coxph import CoxPH, CoxPHResults
from crisk.cox.fine_gray import FineGray
from crisk.cox.results import HazardResults
from crisk.errors import DataError, DataWarning, InterpretationWarning, warn
from crisk.formula.labels import known_labels, texts_of, title_of, variable_of
from crisk.formula.scope import quoted
from crisk.nonparametric.incidence import CumulativeIncidence
from crisk.nonparametric.kaplan_meier import KaplanMeier
from crisk.output import grid
from crisk.output.document import Element, Figure, Report, Section
from crisk.output.grid import Column, Grid, Line
from crisk.output.table import grid_of
from crisk.paper import prose
from crisk.paper.prose import CauseModels
from crisk.plots.style import picture
from crisk.remedies import advice, shell_words
from crisk.sample.data import Sample, labelled
from crisk.sample.notes import count_heading, left_out, rows_note
from crisk.sample.reader import DataOptions, Reader, documents_options
from crisk.sample.subjects import warn_if_split
from crisk.sensitivity.worst_case import extremes
from crisk.tables._baseline import People, can_describe, describe_people

_FEW_AT_RISK, _MAX_GROUPS = 10, 20
_OURS = (DataWarning, InterpretationWarning, ConvergenceWarning)


def _people(data: Sample) -> list[Element]:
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
    count = data.follow.unweighted().weights[first]
    groups = texts_of(data.groups, labels) if by else []
    heading = count_heading(data.outline.people is not None)
    people = People(frame[shown].iloc[first], data.group[first], groups, count, heading)
    # What the model takes as levels is counted, even if it is stored as numbers.
    counted = [variable_of(x.expression) for x in factors if 0 < len(x.levels or []) <= 20]
    notes = ["The numbers are not weighted."] if "weights" in data.outline.names else []
    notes += rows_note(data.outline) + left_out(data.outline, labels)
    return [
        grid_of(
            describe_people(people, title_of(data.groups, labels), labels, counted, notes=notes)
        )
    ]


def _fewer_groups(data: Sample) -> str:
    """How to make few groups of many: for a column of numbers, by a cut at its median."""
    labels, expression = data.groups.labels, data.groups.factors[0].expression
    if expression.source or not all(isinstance(label, Real) for label in labels):
        return "Choose a column with fewer values."
    middle = max(int(np.median(data.group)), 1)
    halves = f"{quoted(expression.columns[0])} >= {labels[middle]:.4g}"
    return f"Give a few, as {advice(repr(halves), shell_words(halves))} does."


def _curves(data: Sample) -> Any:
    if len(data.groups) > _MAX_GROUPS:
        raise DataError(
            f"by= makes {len(data.groups):,} groups of {data.groups.name!r}, and a report shows "
            f"up to {_MAX_GROUPS}. {_fewer_groups(data)}"
        )
    kind = CumulativeIncidence if len(data.outline.causes) > 1 else KaplanMeier
    return kind(data.without_predictors()).fit()


def _incidence(curves: Any, times: Times, causes: list[Any]) -> Section:
    """Every cause's incidence, and a figure of those of interest."""
    outline, parts = curves.outline, list[Element]()
    if len(outline.causes) == 1:
        figure = Figure("Kaplan-Meier survival", picture(curves.plot))
        return Section("Survival", [grid_of(curves.to_table(times)), figure])
    # Causes that are pooled have a table of their own, before that of each single cause.
    parts += [grid_of(curves.to_table(times, x)) for x in causes if len(x) > 1]
    parts.append(grid_of(curves.to_table(times)))
    for cause in causes:
        title = f"Cumulative incidence of {outline.title(outline.choose(cause))}"
        parts.append(Figure(title, picture(partial(curves.plot, cause))))
    return Section("Cumulative incidence", parts)


def _fit(data: Sample, cause: list[Any], ties: Any) -> CauseModels:
    cox = CoxPH(data, cause=cause, ties=ties).fit()
    if len(cause) == len(data.outline.causes):
        return CauseModels(cox, None)
    return CauseModels(cox, FineGray(data, cause=cause, ties=ties).fit())


def _for_cause(fit: HazardResults) -> str:
    """The end of a title, such as " for relapse"; nothing if there is only one cause."""
    outline = fit.outline
    return f" for {outline.title(outline.choose(fit.cause))}" if len(outline.causes) > 1 else ""


def _regression(models: CauseModels) -> list[Element]:
    """The table of both models, and a forest plot of that of the incidence."""
    table = effects_table({name: [fit] for name, fit in models.by_heading.items()})
    drawn = models.fine_gray or models.cox
    caption = f"{drawn._method.ratio.name.capitalize()}s{_for_cause(drawn)}"
    return [grid_of(table), Figure(caption, picture(drawn.plot))]


def _competing(data: Sample, cause: Any, ties: Any) -> list[Element]:
    """The hazards of the other causes together, which also shape the incidence of this one."""
    outline = data.outline
    others = [label for label in outline.causes if label not in cause]
    try:
        # The table itself says what cannot be estimated.
        with warnings.catch_warnings(action="ignore"):
            table = CoxPH(data, cause=others, ties=ties).fit().to_table()
    except DataError:
        return []
    competing = outline.title(outline.choose(others))
    table.title = f"Cause-specific hazard ratios for competing {competing}"
    return [grid_of(table)]


def _proportionality(models: CauseModels) -> list[Element]:
    cox, found = models.cox, {}
    for name, fit in models.by_heading.items():
        try:
            found[name] = fit.test_ph().table["pvalue"].to_numpy()
        except DataError as error:
            which = f"{name or 'Cox'} model{_for_cause(cox)}"
            warn(f"Proportionality of the {which} was not tested: {error}")
    if not found:
        return []
    # The tests come in the design's order of the terms, and then that of all together.
    block, pvalues = cox._one_block(None), np.column_stack(list(found.values()))
    by_term = dict(zip(block.recipe.design.terms, pvalues[:-1], strict=True))
    rows = terms.rows_of(block, cox.outline.labels, terms.in_order(block, cox.outline.formula))
    words = {row.term: row.label for row in rows}
    lines = [Line(label, [*map(grid.pvalue, by_term[term])]) for term, label in words.items()]
    lines.append(Line("All together", [*map(grid.pvalue, pvalues[-1])]))
    note = "A small p suggests that the ratio changes with time; the tables then give an average."
    title = f"Tests of proportional hazards{_for_cause(cox)}"
    return [Grid(title, "Variable", [Column("p", name) for name in found], lines, [note])]


def _worst_cases(cox: CoxPHResults) -> list[Element]:
    cases, labels = extremes(cox), cox.outline.labels
    fits = {"Censored": cox, "All fail": cases.all_fail, "None fail": cases.all_survive}
    parts = [x for name, fit in fits.items() for x in together(name, [fit], None, labels, 0.05)]
    note = (
        "Those with a competing event are censored, are taken to fail from this cause at once, or "
        "are taken to stay free of it to the end. HR, hazard ratio; CI, confidence interval."
    )
    title = f"Hazard ratios{_for_cause(cox)} in the worst cases"
    return [grid_of(tabulate(title, parts, [note], brief=True))]


def _check_sum(fits: list[Any], data: Sample) -> None:
    """Fine-Gray models of every cause cannot all be right; say so where it shows."""
    recipe, stratum = data.predictors.recipe, data.predictors.stratum
    # The last steps rest on a handful of people, and can overshoot in any model.
    last = np.sort(data.time)[-min(_FEW_AT_RISK, len(data))]
    if stratum is not None:
        last = min(last, pd.Series(data.time).groupby(stratum).max().min())
    # With strata or _t a prediction is dear, and a few thousand rows are enough to show the fault.
    dear = any(recipe.design.varying) or stratum is not None
    rows = data.rows.take(np.arange(0, len(data), len(data) // 2000 + 1 if dear else 1)).frame()
    with warnings.catch_warnings(action="ignore"):  # The report shows none of these predictions.
        total = np.sum([fit.predict(rows, last) for fit in fits], axis=0)
    if (total > 1).any():
        warn(
            f"The Fine-Gray risks of all causes by {last:g} sum to more than 1 for "
            f"{np.mean(total > 1):.1%} of the rows "
            f"(at most {np.nanmax(total):.2f}). For absolute risks, use the cause-specific models.",
            InterpretationWarning,
        )


def _modelling(data: Sample, fitted: list[CauseModels], ties: Any) -> list[Section]:
    """The regressions, their checks and their sensitivity."""
    found: dict[str, list[Element]] = {"Regression": [], "Checks": [], "Sensitivity": []}
    for models in fitted:
        competing = models.fine_gray is not None
        found["Regression"] += _regression(models)
        if competing and len(fitted) == 1:
            found["Regression"] += _competing(data, models.cox.cause, ties)
        found["Checks"] += _proportionality(models)
        if competing:
            found["Sensitivity"] += _worst_cases(models.cox)
    if len(fitted) > 1:
        _check_sum([models.fine_gray for models in fitted], data)
    return [Section(title, parts) for title, parts in found.items() if parts]


def _write(data: Sample, cause: Labels | None, times: Times | None, ties: Any) -> Report:
    outline, rows = data.outline, data.ungrouped()
    causes = [[label] for label in outline.causes]
    if cause is not None:
        causes = [[outline.causes[code - 1] for code in outline.choose(cause)]]
    warn_if_split(data, "Counts are of rows, and follow-up is not described.")
    curves = _curves(data)
    times = curves._round_times() if times is None else times
    fitted = [_fit(rows, x, ties) for x in causes] if data.predictors.recipe.design.columns else []
    sections = [Section("", prose.opening(data, curves, times, causes, fitted))]
    if people := _people(data):
        sections.append(Section("Participants", people))
    sections += [_incidence(curves, times, causes), *_modelling(rows, fitted, ties)]
    title = "Competing-risks analysis" if len(outline.causes) > 1 else "Survival analysis"
    return Report(title, sections, [], prose.methods(data, fitted))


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
