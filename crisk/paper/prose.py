"""The sentences of a report: its question and answer, and its methods."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np
import pandas as pd

from crisk.arguments.types import Times
from crisk.base import terms
from crisk.base.estimates import estimate
from crisk.cox.coxph import CoxPHResults
from crisk.cox.fine_gray import FineGrayResults
from crisk.cox.results import HazardResults
from crisk.formula.labels import in_words, level_text, texts_of, title_of, variable_of
from crisk.nonparametric.follow_up import follow_up_of
from crisk.nonparametric.incidence_results import gray_pvalue
from crisk.nonparametric.kaplan_meier import logrank_pvalue
from crisk.output import grid
from crisk.sample.data import Sample
from crisk.sample.notes import data_notes, rows_note
from crisk.sample.subjects import looks_split

# Beyond so many, a sentence gives the range of the groups, and leaves the ratios to the table.
_MOST_GROUPS, _MOST_RATIOS = 4, 3


@dataclass(frozen=True)
class CauseModels:
    """One cause's regressions. There is no Fine-Gray model where nothing competes with it."""

    cox: CoxPHResults
    fine_gray: FineGrayResults | None

    @property
    def by_heading(self) -> dict[str, HazardResults]:
        """The fits, by the headings of their columns."""
        if self.fine_gray is None:
            return {"": self.cox}
        return {"Cause-specific": self.cox, "Fine-Gray": self.fine_gray}


def _listed(parts: Iterable[str]) -> str:
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last


def _with_limits(values: Iterable[float], digits: int, unit: str = "", test: str = "") -> str:
    value, lower, upper = values
    if np.isnan(value):
        return "not estimable"
    limits = f"95% CI {grid.fixed(lower, digits)} to {grid.fixed(upper, digits)}"
    within = f"{limits}; {test}" if test else limits
    return f"{grid.fixed(value, digits)}{unit} ({within})"


def _lines_by_term(fit: HazardResults) -> dict[str, list[terms.Row]]:
    """The lines of each term, in the order of the formula."""
    block = fit._one_block(None)
    order = terms.in_order(block, fit.outline.formula)
    return {term: [*terms.rows_of(block, fit.outline.labels, [term])] for term in order}


def _question(data: Sample, causes: list[Any]) -> str:
    outline, what = data.outline, "survival"
    if len(outline.causes) > 1:
        what = f"the risk of {_listed(outline.title(outline.choose(x)) for x in causes)}"
    others = [label for label in outline.causes if all(label not in own for own in causes)]
    competing = [outline.title(outline.choose([label])) for label in others]
    beside = f", allowing for competing {_listed(competing)}" if others else ""
    by = title_of(data.groups, outline.labels)
    return f"How does {what} differ by {by}{beside}?" if by else f"What is {what}{beside}?"


def _unit(data: Sample) -> str | None:
    """The unit of time, if its title names one and is not arithmetic, as days / 365 is."""
    computed = re.search(r"[/*] ?\(?\d|\d ?\*", data.outline.names["time"])
    found = set(re.findall(r"(?<![a-z])(?:day|week|month|year)s", data.outline.time_label.lower()))
    return found.pop() if len(found) == 1 and not computed else None


def _events(data: Sample) -> str:
    outline = data.outline
    total = f"{sum(outline.events):,} events"
    if len(outline.causes) == 1:
        return total
    each = (f"{outline.title([k])}: {count:,}" for k, count in enumerate(outline.events, start=1))
    return f"{total} ({'; '.join(each)})"


def _median_follow_up(data: Sample) -> str:
    median = follow_up_of(data.without_predictors().ungrouped())["median"].item()
    if np.isnan(median):
        return "not reached"
    rounded = f"{float(f'{median:.3g}'):,.10g}"  # Three digits, without an exponent.
    return f"{rounded} {unit}" if (unit := _unit(data)) else rounded


def _counts(data: Sample) -> str:
    """Who was studied. Rows are called people only if they are known to be."""
    outline = data.outline
    if outline.people is not None:
        return (
            f"Among {outline.people:,} people there were {_events(data)}, and "
            f"{outline.censored:,} were censored. Median follow-up was {_median_follow_up(data)}."
        )
    sentences = [f"In {outline.nobs:,} rows there were {_events(data)}.", *rows_note(outline)]
    if not looks_split(data):
        sentences.append(
            f"If each row is one person, {outline.censored:,} were censored, and median follow-up "
            f"was {_median_follow_up(data)}."
        )
    return " ".join(sentences)


def _last_time(frame: pd.DataFrame) -> float:
    """The last time that every group reaches; or the first, if there is none."""
    reached = frame["estimate"].notna().groupby(frame["time"]).all()
    return float(reached.index[reached].max() if reached.any() else reached.index[0])


def _by_group(data: Sample, percents: Any) -> str:
    """Each group's estimate with its limits, or the least and the greatest of many."""
    groups, labels = data.groups, data.outline.labels
    parts = [_with_limits(values, 1, "%") for values in percents]
    if len(groups) == 1:
        return parts[0]
    # A level that is a bare number needs its variable's name.
    named = all(isinstance(label, str) for label in groups.labels)
    lead = "for" if named else f"for {title_of(groups, labels)}"
    parts = [f"{part} {lead} {x}" for part, x in zip(parts, texts_of(groups, labels), strict=True)]
    estimates = percents[:, 0]
    if len(parts) > _MOST_GROUPS and not np.isnan(estimates).any():
        return f"between {parts[estimates.argmin()]} and {parts[estimates.argmax()]}"
    return _listed(parts)


def _risks(data: Sample, curves: Any, times: Times, cause: list[Any]) -> str:
    """The estimates at one time, and the test between the groups."""
    outline, codes = data.outline, data.outline.choose(cause)
    competing = len(outline.causes) > 1
    frame = curves.incidence(times, cause) if competing else curves.survival(times)
    what = f"the cumulative incidence of {outline.title(codes)}" if competing else "survival"
    time, unit = _last_time(frame), _unit(data)
    when = f"{time:.10g} {unit}" if unit else f"time {time:.10g}"
    origin = outline.start if outline.first_entry is None else outline.first_entry
    if origin is not None:
        when += f", among those event-free at {origin:g}"
    percents = 100 * frame.loc[frame["time"] == time, ["estimate", "lower", "upper"]].to_numpy()
    sentence = f"By {when}, {what} was {_by_group(data, percents)}."
    if len(data.groups) == 1:
        return sentence
    test = "Gray's" if competing else "the log-rank"
    pvalue = gray_pvalue(curves, codes, None) if competing else logrank_pvalue(curves, None)
    return f"{sentence} Over the whole follow-up, {test} test gives {grid.p_phrase(pvalue)}."


def _ratio(fit: HazardResults, row: terms.Row, kind: str = "") -> str:
    """A clause such as "the hazard ratio was 1.20 (95% CI 1.01 to 1.43; p = 0.040)"."""
    block = fit._one_block(None)
    found = estimate([fit], row.weights @ block.mapping, 0.05)
    values, pvalue = block.ratio.of(found.interval[:, 0]), found.pvalue[0]
    test = "" if np.isnan(pvalue) else grid.p_phrase(pvalue)
    name = f"{kind} {block.ratio.name}" if kind else block.ratio.name
    return f"the {name} was {_with_limits(values, grid.decimals([values]), test=test)}"


def _ratios(data: Sample, models: CauseModels) -> list[str]:
    """The effect of the groups, or else of the first term, if a few ratios say all of it."""
    lines, design = _lines_by_term(models.cox), models.cox._one_block(None).recipe.design
    by = [variable_of(factor.expression) for factor in data.groups.factors]
    term = next((x for x in lines if [lines[x][0].variable] == by), next(iter(lines)))
    shown = [row for row in lines[term] if not (row.head or row.reference)]
    others = [name for name in lines if name != term]
    own = terms.variables_of(design, term)
    in_other_terms = any(own & terms.variables_of(design, name) for name in others)
    if in_other_terms or len(terms.factors_of(design, term)) > 1:
        return []
    if not 0 < len(shown) <= _MOST_RATIOS:
        return []
    reference = next((level_text(row.level) for row in lines[term] if row.reference), None)
    sentences = []
    for row in shown:
        if models.fine_gray is None:
            ratios = _ratio(models.cox, row)
        else:
            ratios = (
                f"{_ratio(models.cox, row, 'cause-specific')} and {_ratio(models.fine_gray, row)}"
            )
        contrast = f"{level_text(row.level)} against {reference}" if reference else "per unit"
        sentences.append(f"For {row.label}, {contrast}, {ratios}.")
    if others:
        sentences.append(f"Ratios are adjusted for {_listed(lines[x][0].label for x in others)}.")
    return sentences


def opening(
    data: Sample, curves: Any, times: Times, causes: list[Any], fitted: Sequence[CauseModels]
) -> list[str]:
    """The question with the counts, and then a paragraph for each cause of interest."""
    paragraphs = [f"{_question(data, causes)} {_counts(data)}"]
    for k, cause in enumerate(causes):
        ratios = _ratios(data, fitted[k]) if fitted else []
        paragraphs.append(" ".join([_risks(data, curves, times, cause), *ratios]))
    return paragraphs


def _curve_methods(data: Sample) -> list[str]:
    outline = data.outline
    if len(outline.causes) > 1:
        what = "The cumulative incidence of each cause was estimated by the Aalen-Johansen"
        errors, test = "delta-method", "Gray's"
    else:
        what = "Survival was estimated by the Kaplan-Meier"
        errors, test = "Greenwood's", "the log-rank"
    if outline.robust_reason:
        errors = "robust"
    text = [f"{what} method, with {errors} standard errors and log-log 95% intervals."]
    if len(data.groups) > 1:
        by = title_of(data.groups, outline.labels)
        text.append(f"Groups of {by} were compared by {test} test.")
    if not looks_split(data):
        text.append("Median follow-up is by the reverse Kaplan-Meier method.")
    return text


def _regression_methods(fitted: Sequence[CauseModels]) -> list[str]:
    first = fitted[0]
    method = first.cox._method
    variables = _listed(rows[0].label for rows in _lines_by_term(first.cox).values())
    if first.fine_gray is None:
        which = "A Cox model was"
    elif len(fitted) == 1:
        which = "A cause-specific Cox model and a Fine-Gray model were"
    else:
        which = "For each cause, a cause-specific Cox model and a Fine-Gray model were"
    rule = (
        "the exact likelihood"
        if method.ties == "exact"
        else f"{str(method.ties).capitalize()}'s rule"
    )
    errors = "robust" if method.variance == "robust" else "model-based"
    text = [
        f"{which} fitted on {variables}, with {rule} for ties.",
        f"Cox models have {errors} standard errors.",
    ]
    if first.fine_gray is not None:
        weights = first.fine_gray._method.settings["weights for censoring"]
        text.append(f"Fine-Gray models have robust ones and {weights}.")
    text.append(
        "Proportional hazards were checked by score tests for a trend in "
        "Kaplan-Meier-transformed time."
    )
    if first.fine_gray is not None:
        text.append(
            "As a sensitivity analysis, competing failures were taken first to fail from "
            "the cause at once, and then to stay free of it to the longest follow-up."
        )
    return text


def methods(data: Sample, fitted: Sequence[CauseModels]) -> str:
    """A paragraph that states what was used."""
    outline, text = data.outline, _curve_methods(data)
    if fitted:
        text += _regression_methods(fitted)
    if "strata" in outline.names:
        strata = in_words(outline.names["strata"], outline.labels)
        text.append(f"The models are stratified by {strata}.")
    text += data_notes(outline, outline.labels, omit=["strata"])
    if "freq_weights" in outline.names:
        text.append(f"Each row stands for {outline.names['freq_weights']} subjects.")
    try:
        release = f"crisk {version('crisk-survival')}"
    except PackageNotFoundError:
        release = "crisk"
    text.append(f"All analyses use the same {outline.nobs:,} rows, in {release} for Python.")
    return " ".join(text)
