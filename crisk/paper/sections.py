"""The tables and figures of a report."""

import re
import warnings
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from crisk.base.figures import forest_of
from crisk.base.table import effects_table, tabulate
from crisk.base.table_sections import together
from crisk.cox.coxph import CoxPH
from crisk.errors import DataError
from crisk.formula.labels import texts_of, title_of, variable_of
from crisk.nonparametric.curve_table import curve_table
from crisk.nonparametric.pooled import pooled_plot, tabulated
from crisk.output import grid
from crisk.output.document import Element, Figure, Section
from crisk.output.grid import Column, Grid, Line
from crisk.output.table import Table, grid_of
from crisk.paper import words
from crisk.paper.findings import CauseFindings, CauseModels, Findings
from crisk.paper.subjects import Subjects
from crisk.plots.style import picture
from crisk.progress import working
from crisk.sample.notes import count_heading, rows_note
from crisk.sensitivity.worst_case import extremes
from crisk.study import flow as diagram
from crisk.tables._baseline import People, can_describe, describe_people, weights_note

_MOST_LEVELS = 20
_NO_OUTCOMES: Any = ([], [], [])


def _titled(table: Table, title: str) -> Grid:
    return replace(grid_of(table), title=title)


def _digits(*frames: pd.DataFrame) -> int:
    return max(words.percent_digits(each[["lower", "upper"]].to_numpy()) for each in frames)


def _flow_diagram(subjects: Subjects) -> list[Element]:
    """From everyone assessed, through those eligible, to the outcomes of those analysed."""
    flow, cohort = subjects.flow, subjects.source.cohort
    split = len(cohort._flow.steps) if cohort else 0
    split += sum(step.asked for step in flow.steps[split:])
    if not split:
        return []
    first, later = replace(flow, steps=flow.steps[:split]), replace(flow, steps=flow.steps[split:])
    whom = "" if subjects.rows_are_people else " rows"
    stages = [diagram.stage(f"Assessed{whom}", flow.assessed, [])] if flow.shown else []
    if first.shown and later.shown:
        stages.append(diagram.stage(f"Eligible{whom}", first.remaining, first.shown))
    stages.append(diagram.stage(f"Analysed{whom}", flow.remaining, later.shown or first.shown))
    groups, outcomes, counts = _outcomes(subjects) if subjects.rows_are_people else _NO_OUTCOMES
    draw = partial(diagram.draw, stages, groups, outcomes, counts)
    return [Figure("Who was studied", picture(draw))]


def _outcomes(subjects: Subjects) -> tuple[list[str], list[Any], Any]:
    """The groups, the outcomes with censoring last, and their counts before any imputation."""
    data, labels = subjects.first, subjects.outline.labels
    (status, causes), group = subjects.observed_status(), subjects.observed_group()
    title, groups = title_of(data.groups, labels), [""]
    if len(data.groups) > 1:
        groups = [f"{title}: {text}" for text in texts_of(data.groups, labels)]
    if (group < 0).any():
        groups.append(f"{title} not known")
    counts = np.zeros((len(groups), len(causes) + 1))
    np.add.at(counts, (group, status - 1), 1)  # The code -1 is the last place of each.
    if len(causes) == 1 and words.only_event(subjects) is None:
        causes = ["event"]
    return groups, [*causes, "censored"], counts


def _described(subjects: Subjects, frame: pd.DataFrame) -> tuple[list[str], list[str]]:
    """The columns of Table 1, and those of them that the model takes as levels."""
    data, outline = subjects.first, subjects.outline
    recipe = data.predictors.recipe
    factors = [x for x in (*recipe.design.factors, *recipe.strata.factors) if not x.of_time]
    levels = {variable_of(x.expression): len(x.levels) for x in factors if x.levels is not None}
    hidden = {variable_of(factor.expression) for factor in data.groups.factors}
    # The number of a person, a family or a matched set describes no one.
    hidden |= {name for role in ("id", "cluster") for name in outline.source(role).columns}
    hidden |= {name for name, count in levels.items() if count > _MOST_LEVELS}
    names = [name for x in factors for name in x.expression.columns]
    hidden |= {
        name
        for name in names
        if re.search(r"(?i)(^|[\W_])(id|pid|usubjid)$", name)
        and frame[name].nunique() > _MOST_LEVELS
    }
    if subjects.clock and subjects.clock.is_age and "entry" in outline.names:
        names = [*outline.source("entry").columns, *names]
    shown = [x for x in dict.fromkeys(names) if x not in hidden and can_describe(frame[x])]
    return shown, [name for name in shown if name in levels]


def _table_1(subjects: Subjects) -> list[Element]:
    """The variables of the model, as they were observed, in each subject's first row."""
    data, outline, frame = subjects.first, subjects.outline, subjects.observed()
    shown, counted = _described(subjects, frame)
    if not shown:
        return []
    first: Any = slice(None)
    if data.subject is not None:
        first = pd.Series(data.time).groupby(data.subject).idxmin().to_numpy()
    count, group = data.follow.unweighted().weights[first], subjects.observed_group()[first]
    groups = texts_of(data.groups, outline.labels) if data.groups.factors else []
    weight, notes = None, rows_note(outline)
    if "weights" in outline.names:
        weight = data.follow.weights[first] / count
        notes.append(weights_note(words.columns(data, [outline.names["weights"]])))
    if subjects.imputed:
        notes.append("These are the values observed, before imputation.")
    if lacking := int((group < 0).sum()):
        notes.append(
            f"The {lacking:,} whose {words.grouping(data)} is not known count only overall."
        )
    heading = count_heading(outline.people is not None)
    people = People(frame[shown].iloc[first], group, groups, count, heading, weight)
    by = title_of(data.groups, outline.labels)
    return [grid_of(describe_people(people, by, outline.labels, counted, notes=notes))]


def _crude(found: Findings) -> list[Element]:
    """Every cause's incidence, and a figure of those of interest."""
    outline, curves = found.subjects.outline, found.curves
    # An imputation that changes neither a group nor a cause leaves the curves as they are.
    same = all(
        np.array_equal(x.sample.group, curves[0].sample.group)
        and np.array_equal(x.sample.status, curves[0].sample.status)
        for x in curves
    )

    def table(cause: Any) -> Grid:
        used = curves[:1] if same else curves
        numbers = tabulated(used, found.times, cause, 0.05)
        own = curve_table(used, numbers, None, _digits(numbers.frame), 0.05)
        return _titled(own, f"Crude {own.title[0].lower()}{own.title[1:]}")

    def figure(title: str, *cause: Any) -> Figure:
        draw: Any = partial(curves[0].plot, *cause)
        if not same:
            draw = partial(pooled_plot, curves, cause[0] if cause else None, None, 0.05)
        return Figure(f"{title}, with pointwise 95% confidence bands", picture(draw))

    if len(outline.causes) == 1:
        return [table(None), figure(f"Crude {words.survival(found.subjects)}")]
    causes = [own.cause for own in found.causes]
    # Causes that are pooled have a table of their own, before that of each single cause.
    parts: list[Element] = [*(table(cause) for cause in causes if len(cause) > 1), table(None)]
    return parts + [figure(f"Crude cumulative incidence of {words.causes(x)}", x) for x in causes]


def _adjusted(found: Findings, own: CauseFindings) -> list[Element]:
    if own.adjusted is None:
        return []
    subjects, data = found.subjects, found.subjects.first
    event = words.causes(own.cause)
    if len(data.outline.causes) == 1:
        event = words.only_event(subjects) or "the event"
    by = {name for factor in data.groups.factors for name in factor.expression.columns}
    title = f"Risk of {event}, {words.allowance(data, by)}"
    digits = _digits(own.adjusted.summary_frame(), own.adjusted.difference(found.reference))
    return [_titled(own.adjusted.to_table(found.reference, digits=digits), title)]


def _kind(models: CauseModels) -> str:
    """Whether each ratio allows for anything else."""
    recipe = models.cox[0].sample.predictors.recipe
    return "Adjusted" if len(recipe.variables) > 1 else "Crude"


def _regression(models: CauseModels) -> list[Element]:
    """The table of both models, and a forest plot of that of the incidence."""
    table, kind = effects_table(models.by_heading), _kind(models)
    if kind == "Adjusted" and len(models.lines) > 1:
        table.notes.insert(0, "Each ratio is adjusted for the other variables.")
    drawn = models.fine_gray or models.cox
    caption = f"{kind} {drawn[0]._method.ratio.name}s{models.for_cause}"
    return [
        _titled(table, f"{kind} hazard ratios{models.for_cause}"),
        Figure(caption, picture(partial(forest_of, drawn, None, None, 0.05))),
    ]


def _competing(found: Findings, own: CauseFindings) -> list[Element]:
    """The hazards of the other causes together, which also shape the incidence of this one."""
    assert own.models is not None
    others = [label for label in found.subjects.outline.causes if label not in own.cause]
    try:
        # The table itself says what cannot be estimated.
        with warnings.catch_warnings(action="ignore"):
            fits = [CoxPH(x.sample, cause=others, ties=found.ties).fit() for x in own.models.cox]
    except DataError:
        return []
    title = f"{_kind(own.models)} cause-specific hazard ratios for competing {words.causes(others)}"
    return [_titled(effects_table({"": fits}), title)]


def _tests(
    title: str, models: CauseModels, columns: Mapping[str, Mapping[str | None, float]], note: str
) -> Grid:
    """A p-value for each term and for all together, in each column."""
    labels: dict[str | None, str] = {term: rows[0].label for term, rows in models.lines.items()}
    if len(labels) > 1:
        labels[None] = "All together"
    lines = [
        Line(label, [grid.pvalue(own[term]) for own in columns.values()])
        for term, label in labels.items()
    ]
    notes = [note]
    if len(models.cox) > 1:
        notes.append(f"The tests are pooled over {len(models.cox)} imputations.")
    return Grid(title, "Variable", [Column("p", name) for name in columns], lines, notes)


def _proportionality(own: CauseFindings) -> list[Element]:
    assert own.models is not None
    if not own.models.trends:
        return []
    note = "A small p suggests that the ratio changes with time; the tables then give an average."
    if own.adjusted and own.every and own.models.fine_gray and not np.isnan(own.every.trend):
        test = grid.p_phrase(own.every.trend)
        note += f" For the Cox models of all causes together, behind the adjusted risks, {test}."
    title = f"Tests of proportional hazards{own.models.for_cause}"
    return [_tests(title, own.models, own.models.trends, note)]


def _equal_effects(own: CauseFindings) -> list[Element]:
    if own.models is None or not own.models.fine_gray:
        return []
    try:
        if own.every is None:
            raise DataError("A Cox model of some cause has no finite estimate.")
        pvalues = own.every.equal_effects()
    except DataError as error:
        return [f"Lunn and McNeil's test of equal effects on the causes was not made. {error}"]
    causes = words.causes(own.every.fits[0].outline.causes, "and")
    note = "A small p suggests that the cause-specific hazard ratio differs between the causes."
    title = f"Lunn and McNeil's test of equal effects on {causes}"
    return [_tests(title, own.models, {"": pvalues}, note)]


def _side_by_side(title: str, columns: Mapping[str, list[Any]], note: str) -> Grid:
    labels = next(iter(columns.values()))[0].outline.labels
    parts = [x for name, fits in columns.items() for x in together(name, fits, None, labels, 0.05)]
    return grid_of(tabulate(title, parts, [note], brief=True))


def _worst_cases(models: CauseModels) -> list[Element]:
    with working("Fitting the worst cases"):
        cases = [extremes(fit) for fit in models.cox]
    columns = {
        "Censored": models.cox,
        "All fail": [each.all_fail for each in cases],
        "None fail": [each.all_survive for each in cases],
    }
    note = (
        "Those with a competing event are censored, are taken to fail from this cause at once, or "
        "are taken to stay free of it to the end. HR, hazard ratio; CI, confidence interval."
    )
    title = f"{_kind(models)} hazard ratios{models.for_cause} in the worst cases"
    return [_side_by_side(title, columns, note)]


def _complete_cases(found: Findings, own: CauseFindings) -> list[Element]:
    """The same models in those who lacked nothing, beside the pooled ones."""
    complete, models = found.subjects.complete, own.models
    assert models is not None
    try:
        if complete is None:
            raise DataError("Too few people are complete.")
        with warnings.catch_warnings(action="ignore"):  # The table says what is not estimable.
            plain = CauseModels.of([complete], own.cause, found.ties)
    except DataError as error:
        return [f"The complete cases could not be analysed{models.for_cause}. {error}"]
    parts: list[Element] = []
    for heading, fits in plain.by_heading.items():
        kind = {"Cause-specific": "cause-specific ", "Fine-Gray": "subdistribution "}.get(
            heading, ""
        )
        columns = {
            f"Imputed, n = {found.subjects.outline.nobs:,}": models.by_heading[heading],
            f"Complete cases, n = {complete.outline.nobs:,}": fits,
        }
        note = (
            "Complete cases may be biased if being complete depends on the outcome, and imputation "
            "if it depends on the missing value itself. CI, confidence interval."
        )
        title = (
            f"{_kind(models)} {kind}hazard ratios{models.for_cause}, with and without imputation"
        )
        parts.append(_side_by_side(title, columns, note))
    return parts


def sections(found: Findings) -> list[Section]:
    """All that follows the opening, and comes before the methods."""
    subjects = found.subjects
    risks = "Cumulative incidence" if len(subjects.outline.causes) > 1 else "Survival"
    parts: dict[str, list[Element]] = {
        "Participants": [*_flow_diagram(subjects), *_table_1(subjects)],
        risks: _crude(found),
        "Regression": [],
        "Checks": [],
        "Sensitivity": [],
    }
    for own in found.causes:
        if own.models is None:
            continue
        competing = bool(own.models.fine_gray)
        parts["Regression"] += [*_adjusted(found, own), *_regression(own.models)]
        if competing and len(found.causes) == 1:
            parts["Regression"] += _competing(found, own)
        parts["Checks"] += _proportionality(own)
        if subjects.imputed:
            parts["Sensitivity"] += _complete_cases(found, own)
        if competing:
            parts["Sensitivity"] += _worst_cases(own.models)
    parts["Checks"] += _equal_effects(found.causes[0])
    return [Section(title, own) for title, own in parts.items() if own]
