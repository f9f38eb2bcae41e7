"""The opening of a report: who was studied, what was found, and what would make that doubtful."""

from typing import Any

import numpy as np
import pandas as pd

from crisk.base import terms
from crisk.base.estimates import estimate, joint_pvalue
from crisk.base.pooling import pool_frames
from crisk.formula import phrases
from crisk.formula.labels import variable_of
from crisk.kernels.numerics.arrays import Floats
from crisk.kernels.weights.censoring import enters_late
from crisk.nonparametric.follow_up import follow_up_of
from crisk.nonparametric.pooled import tabulated
from crisk.output import grid
from crisk.paper import words
from crisk.paper.findings import FEW_AT_RISK, CauseFindings, CauseModels, Findings
from crisk.paper.subjects import Subjects
from crisk.sample.data import Sample
from crisk.sample.notes import rows_note
from crisk.sample.subdistribution import entry_predictor
from crisk.sample.subjects import looks_split

# Beyond so many, a sentence gives the range of the groups, and leaves the contrasts to the tables.
_MOST_GROUPS = 4
_FAILED = 0.05
_THIN = (
    "A check failed: few people, or no one, had entered at some early time, so these risks and any "
    "subdistribution hazard ratio may be far off. Begin later, as the warnings below advise."
)
_VALUES = ["estimate", "lower", "upper"]


def _question(found: Findings) -> str:
    subjects, data = found.subjects, found.subjects.first
    chosen = [label for each in found.causes for label in each.cause]
    if len(data.outline.causes) == 1:
        what = words.survival(subjects)
    else:
        what = f"the risk of {words.causes(chosen, 'and of' if len(found.causes) > 1 else 'or')}"
    others = [label for label in data.outline.causes if label not in chosen]
    beside = f", given that {words.causes(others)} may come first" if others else ""
    if len(data.groups) > 1:
        return f"How does {what} differ by {words.grouping(data)}{beside}?"
    return f"What is {what}{beside}?"


def _left_out(subjects: Subjects) -> list[str]:
    flow = subjects.flow
    steps = [step for step in flow.steps if step.excluded]
    if not steps:
        return []
    gone = flow.assessed - flow.remaining
    reasons = "; ".join(f"{phrases.lowered(step.reason)}: {step.excluded:,}" for step in steps)
    if len(steps) == 1:
        reasons = phrases.lowered(steps[0].reason)
    who = "people" if subjects.rows_are_people else "rows"
    return [f"Of {flow.assessed:,} {who}, {gone:,} {words.was(gone)} left out ({reasons})."]


def _events(subjects: Subjects) -> str:
    status, labels = subjects.observed_status()
    counts = np.bincount(status, subjects.first.follow.count, len(labels) + 1)[1:]
    total = f"{words.was(counts.sum())} {words.counted(counts.sum(), 'event', 'events')}"
    if len(labels) == 1:
        return total
    each = (f"{words.cause(x)}: {count:,.0f}" for x, count in zip(labels, counts, strict=True))
    return f"{total} ({'; '.join(each)})"


def _median_follow_up(subjects: Subjects) -> str:
    median = follow_up_of(subjects.first.without_predictors().ungrouped())["median"].item()
    if np.isnan(median):
        return "not reached"
    number = f"{median:,.0f}" if median >= 100 else f"{float(f'{median:.3g}'):.10g}"
    unit = words.unit(subjects)
    return (
        f"{number} {unit}" if unit else f'{number}, in the unit of "{subjects.outline.time_label}"'
    )


def _counts(subjects: Subjects) -> list[str]:
    """Who was studied. Rows are called people only if they are known to be."""
    outline, events = subjects.outline, _events(subjects)
    censored = f"{outline.censored:,} {words.was(outline.censored)} censored"
    if outline.people is not None:
        which = "the other " if subjects.rows_are_people and _left_out(subjects) else ""
        return [
            f"Among {which}{outline.people:,} people there {events}, and {censored}.",
            f"Median follow-up was {_median_follow_up(subjects)}.",
        ]
    sentences = [f"In {outline.nobs:,} rows there {events}.", *rows_note(outline)]
    if not looks_split(subjects.first):
        median = _median_follow_up(subjects)
        sentences.append(
            f"If each row is one person, {censored}, and median follow-up was {median}."
        )
    return sentences


def _imputed(subjects: Subjects) -> list[str]:
    gaps = subjects.imputed._gaps if subjects.imputed else []
    used = [np.intersect1d(gap.rows, subjects.first.position) for gap in gaps]
    lacking = len(np.unique(np.concatenate([[], *used])))
    if subjects.imputed is None or not lacking:
        return []
    names = [
        "the cause" if gap.kind == "cause" else words.columns(subjects.first, [gap.column])
        for gap in gaps
    ]
    each = "; ".join(f"{name}: {len(rows):,}" for name, rows in zip(names, used, strict=True))
    return [
        f"Something was missing for {words.counted(lacking, 'person', 'people')} ({each}). It was "
        f"imputed {len(subjects.imputed)} times, and the estimates are pooled."
    ]


def _origin(subjects: Subjects) -> str:
    """From when a risk runs, and so whom it is about."""
    data, clock = subjects.first, subjects.clock
    if data.outline.first_entry is None and data.outline.start is not None:
        return (
            f"Risks are of those still event-free at {words.moment(subjects, data.outline.start)}."
        )
    if data.outline.first_entry is not None:
        firsts = pd.Series(data.entry).groupby(data.group).min()
        first, last = (words.moment(subjects, x, 3) for x in (firsts.min(), firsts.max()))
        whom = "for someone who is event-free then"
        if first == last:
            return f"Risks run from the first entry, at {first}, {whom}."
        return f"Crude risks run from each group's first entry, between {first} and {last}, {whom}."
    if clock is None:
        return "Risks run from the start of follow-up."
    return f'Risks run from the date in "{data.outline.labels.get(clock.since, clock.since)}".'


def _by_group(data: Sample, risks: Floats) -> str:
    """Each group's estimate (groups, 3) with its limits, or the least and the greatest of many."""
    digits = words.percent_digits(risks)
    parts = [words.with_limits(100 * values, digits, "%") for values in risks]
    if len(parts) == 1:
        return parts[0]
    estimates, chosen = risks[:, 0], list(range(len(parts)))
    many = len(parts) > _MOST_GROUPS and not np.isnan(estimates).all()
    if many:
        chosen = [int(np.nanargmin(estimates)), int(np.nanargmax(estimates))]
    placed = [f"{parts[k]} {x}" for k, x in zip(chosen, words.places(data, chosen), strict=True)]
    return f"between {placed[0]} and {placed[1]}" if many else phrases.listed(placed)


def _differences(found: Findings, frame: pd.DataFrame, kind: str) -> list[str]:
    """The other groups' risks less the reference's, from their rows at the headline's time."""
    data = found.subjects.first
    names, first = words.group_names(data), data.groups.labels.index(found.reference)
    if len(names) > _MOST_GROUPS:
        tabled = f"The table of adjusted risks gives each difference from group {names[first]}."
        return [tabled] if kind == "adjusted" else []
    others = names[:first] + names[first + 1 :]
    digits = words.percent_digits(values := frame[_VALUES].to_numpy())
    parts = [words.with_limits(100 * x, digits, " percentage points") for x in values]
    risk = "risk (one minus survival)" if len(data.outline.causes) == 1 else "risk"
    if len(others) == 1:
        contrast = f"group {others[0]} minus group {names[first]}"
        return [f"The {kind} difference in {risk}, {contrast}, was {parts[0]}."]
    each = (f"{part} in group {name}" for part, name in zip(parts, others, strict=True))
    return [
        f"Against group {names[first]}, the {kind} difference in {risk} was {phrases.listed(each)}."
    ]


def _crude_differences(found: Findings, cause: list[object]) -> pd.DataFrame:
    competing = len(found.subjects.outline.causes) > 1
    chosen: Any = {"cause": cause} if competing else {}
    frames = [
        x.difference(found.headline, reference=found.reference, **chosen) for x in found.curves
    ]
    frame = pool_frames(frames, "plain", 0.05) if len(frames) > 1 else frames[0]
    # Kaplan-Meier's differences are in survival.
    return frame if competing else -frame[["estimate", "upper", "lower"]].set_axis(_VALUES, axis=1)


def _crude(found: Findings, own: CauseFindings) -> list[str]:
    """The estimates at one time, and the test between the groups."""
    subjects, data = found.subjects, found.subjects.first
    competing = len(data.outline.causes) > 1
    curves = tabulated(found.curves, found.headline, own.cause if competing else None, 0.05)
    what = f"the crude risk of {words.causes(own.cause)} (its cumulative incidence)"
    if not competing:
        what = f"crude {words.survival(subjects)}"
    if "weights" in data.outline.names:
        what += f", weighted by {words.columns(data, [data.outline.names['weights']])},"
    estimates = _by_group(data, curves.frame[_VALUES].to_numpy())
    sentences = [f"By {words.moment(subjects, found.headline)}, {what} was {estimates}."]
    if len(data.groups) > 1:
        if own.adjusted is None:
            sentences += _differences(found, _crude_differences(found, own.cause), "crude")
        test = f"{curves.test} test of the crude curves gives {grid.p_phrase(curves.pvalues[0])}"
        sentences.append(f"Over the whole follow-up, {test}.")
    return sentences


def _adjusted(found: Findings, own: CauseFindings, allowed: str) -> list[str]:
    if own.obstacle:
        return [f"Adjusted risks were not estimated. {own.obstacle}"]
    if own.adjusted is None:
        return []
    subjects, data = found.subjects, found.subjects.first
    frame, contrasts = own.adjusted.summary_frame(), own.adjusted.difference(found.reference)
    risks, what = frame.loc[frame["time"] == found.headline, _VALUES].to_numpy(), "the risk"
    if len(data.outline.causes) == 1:
        risks, what = 1 - risks[:, [0, 2, 1]], words.survival(subjects)
    return [
        f"{grid.capital(allowed)}, {what} by then was {_by_group(data, risks)}.",
        *_differences(found, contrasts[contrasts["time"] == found.headline], "adjusted"),
    ]


def _leading_term(data: Sample, models: CauseModels) -> str:
    """That of the groups, or else the first."""
    by = [variable_of(factor.expression) for factor in data.groups.factors]
    return next(
        (x for x, rows in models.lines.items() if [rows[0].variable] == by),
        next(iter(models.lines)),
    )


def _contrast(data: Sample, rows: list[terms.Row], row: terms.Row) -> str:
    """How a sentence on one line's ratio begins."""
    name, unit = phrases.name_and_unit(row.label)
    name, levels = phrases.lowered(name), [x.level for x in rows if x.reference] + [row.level]
    groups = data.groups.labels
    if row.level is None and [row.variable] == [x.name for x in data.groups.factors]:
        # A number that marks two groups, as 0 and 1 do, is a contrast between them.
        levels = groups if len(groups) == 2 and groups[1] - groups[0] == 1 else levels  # type: ignore[operator]
    if len(levels) == 2:
        names = [words.level(x, row.variable not in data.rows.columns) for x in levels]
        return f"Where {name} was {names[1]} rather than {names[0]}"
    return f"For each rise of 1 in {name}" + (f" ({unit})" if unit else "")


def _ratio_clauses(models: CauseModels, row: terms.Row, kind: str) -> str:
    """Such as "the adjusted hazard ratio was 1.20 (95% CI 1.01 to 1.43; p = 0.040)"."""
    each = [estimate(fits, row.weights, 0.05) for fits in models.by_heading.values()]
    ratios = [np.exp(found.interval[:, 0]) for found in each]
    digits = grid.decimals(ratios)
    first, *second = (
        words.with_limits(values, digits, pvalue=found.pvalue[0])
        for values, found in zip(ratios, each, strict=True)
    )
    if not second:
        return f"the {kind} hazard ratio was {first}"
    return (
        f"the {kind} cause-specific hazard ratio was {first}, and the {kind} subdistribution "
        f"hazard ratio was {second[0]}"
    )


def _ratios(data: Sample, models: CauseModels, said: str) -> list[str]:
    """The effect of the leading term. `said` is what the last sentence said was allowed for."""
    term, design = _leading_term(data, models), data.predictors.recipe.design
    rows, own = models.lines[term], terms.variables_of(design, term)
    shown = [row for row in rows if not (row.head or row.reference)]
    name, allowed = words.columns(data, sorted(own)), words.allowance(data, own)
    sharing = [x for x in models.lines if own & terms.variables_of(design, x)]
    if len(sharing) > 1 or len(terms.factors_of(design, term)) > 1 or not shown:
        return [f"The models give {name} no single hazard ratio, so none is quoted here."]
    kind = "adjusted" if allowed else "crude"
    if len(shown) >= _MOST_GROUPS:
        test = grid.p_phrase(joint_pvalue(models.cox, rows[0].weights))
        sentences = [
            f"The test of all the {kind} hazard ratios for {name} in the Cox model gives {test}."
        ]
    else:
        sentences = [
            f"{_contrast(data, rows, x)}, {_ratio_clauses(models, x, kind)}." for x in shown
        ]
    if allowed and allowed != said:
        sentences.append(f"The ratios are {allowed}.")
    return sentences


def _doubts(data: Sample, own: CauseFindings) -> list[str]:
    """The checks that failed, if they bear on the numbers above."""
    if own.models is None:
        return []
    term, sentences = _leading_term(data, own.models), []
    failed = {name: x[term] for name, x in own.models.trends.items() if x[term] < _FAILED}
    if failed:
        kinds = {"": "Cox", "Cause-specific": "cause-specific", "Fine-Gray": "Fine-Gray"}
        tests = "; ".join(f"{kinds[name]} model, {grid.p_phrase(p)}" for name, p in failed.items())
        name = phrases.in_sentence(own.models.lines[term][0].label)
        sentences.append(
            f"A check failed: the effect of {name} seems to change with time ({tests}), so its "
            "ratio is an average over the follow-up."
        )
    if "Fine-Gray" in failed and enters_late(data.follow, data.subject):
        sentences.append(
            "With delayed entry that average leans on the later times, and can even point the "
            "other way from the risks. Rely on the risks."
        )
    if own.adjusted is not None and own.every is not None and own.every.trend < _FAILED:
        lead = "Also, some" if failed else "A check failed: some"
        sentences.append(
            f"{lead} effects in the models behind the adjusted risks seem to change with time "
            f"({grid.p_phrase(own.every.trend)}), so those risks are approximate."
        )
    for fit in own.models.fine_gray[:1]:
        if column := entry_predictor(fit.sample, fit.outline.choose(own.cause)):
            sentences.append(
                f"A check failed: the time of entry depends on {words.columns(data, [column])}, so "
                "the subdistribution hazard ratios may be far off. Rely on the cause-specific "
                "ones."
            )
    fits = [fit for each in own.models.by_heading.values() for fit in each]
    if any(fit._method.status == "stopped" for fit in fits):
        sentences.append("A model did not converge, so do not use its ratios.")
    return sentences


def _few_at_risk(found: Findings) -> list[str]:
    data, fewest = found.subjects.first, int(found.at_risk.argmin())
    count = found.at_risk[fewest]
    if count >= FEW_AT_RISK:
        return []
    where = f" {words.places(data, [fewest])[0]}" if len(data.groups) > 1 else ""
    who = (
        f"Only {words.counted(count, 'person', 'people')} {words.was(count)}"
        if count
        else "No one was"
    )
    return [f"{who} still at risk then{where}, so that estimate is uncertain."]


def _paragraph(found: Findings, own: CauseFindings) -> str:
    data = found.subjects.first
    by = {name for factor in data.groups.factors for name in factor.expression.columns}
    allowed = "" if own.adjusted is None else words.allowance(data, by)
    sentences = [*_crude(found, own), *_few_at_risk(found), *_adjusted(found, own, allowed)]
    if own.models is not None:
        sentences += _ratios(data, own.models, allowed)
    doubts = _doubts(data, own)
    if found.thin:
        doubts.insert(0, _THIN)
    return " ".join([*sentences, *doubts])


def _how_to_read(found: Findings) -> list[str]:
    """What a reader needs so as not to take one kind of number for another."""
    first, sentences = found.causes[0], []
    if any(own.adjusted is not None for own in found.causes):
        sentences.append(
            "A crude risk is what happened in a group. An adjusted risk is what the models predict "
            "if everyone had been in that group, with their other characteristics unchanged. A "
            "difference that remains may still come from something that was not adjusted for."
        )
    if first.models is not None and first.models.fine_gray:
        sentences.append(
            "A cause-specific hazard ratio compares the rates among those still event-free. A "
            "subdistribution hazard ratio that is constant over time means a higher risk if it is "
            "above 1, and a lower one if below. Neither is a ratio of risks, and they can "
            "disagree, since a risk also depends on the competing events."
        )
    elif first.models is not None:
        sentences.append(
            "A hazard ratio compares the rates of the event among those still free of it, so above "
            "1 means that it comes sooner. It is not a ratio of risks."
        )
    return [" ".join(sentences)] if sentences else []


def opening(found: Findings) -> list[str]:
    """The question with the counts, a paragraph for each cause, and how to read those."""
    subjects = found.subjects
    people = [*_left_out(subjects), *_counts(subjects), *_imputed(subjects), _origin(subjects)]
    answers = [_paragraph(found, own) for own in found.causes]
    return [" ".join([_question(found), *people]), *answers, *_how_to_read(found)]
