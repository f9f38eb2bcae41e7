"""The sentences of a report: its question and answer, and its methods."""

import re
from collections.abc import Iterable, Sequence
from importlib.metadata import PackageNotFoundError, version
from typing import Any

import numpy as np

from crisk.arguments.types import Times
from crisk.base import terms
from crisk.cox.fine_gray import describe_weights
from crisk.formula.labels import level_text, texts_of, title_of, variable_of
from crisk.nonparametric.follow_up import follow_up_of
from crisk.nonparametric.incidence_results import gray_pvalue
from crisk.nonparametric.kaplan_meier import logrank_pvalue
from crisk.output import grid
from crisk.sample.data import Sample
from crisk.sample.notes import data_notes


def _listed(parts: Iterable[str]) -> str:
    *first, last = parts
    return f"{', '.join(first)} and {last}" if first else last


def _with_limits(values: Sequence[float], digits: int, unit: str = "") -> str:
    if np.isnan(values[0]):
        return "not estimable"
    estimate, lower, upper = (grid.fixed(x, digits) for x in values)
    return f"{estimate}{unit} (95% CI {lower} to {upper})"


def _variables(fit: Any) -> dict[str, list[terms.Row]]:
    """The lines of each term, in the order of the formula."""
    (block,) = terms.blocks_of(fit)
    order = terms.in_order(block, fit.outline.formula)
    return {term: [*terms.rows_of(block, fit.outline.labels, [term])] for term in order}


def _question(data: Sample, causes: list[Any]) -> str:
    outline, by = data.outline, title_of(data.groups, data.outline.labels)
    what, others = "survival", [x for x in outline.causes if all(x not in own for own in causes)]
    if len(outline.causes) > 1:
        what = f"the risk of {_listed(outline.title(outline.choose(x)) for x in causes)}"
    competing = [outline.title(outline.choose([x])) for x in others]
    beside = f", allowing for competing {_listed(competing)}" if others else ""
    return f"How does {what} differ by {by}{beside}?" if by else f"What is {what}{beside}?"


def _unit(data: Sample) -> str:
    """The unit of time, if its title names one and is not arithmetic, as days / 365 is."""
    computed = re.search(r"[/*] ?\(?\d|\d ?\*", data.outline.names["time"])
    found = set(re.findall(r"(?<![a-z])(?:day|week|month|year)s", data.outline.time_label.lower()))
    return f" {found.pop()}" if len(found) == 1 and not computed else ""


def _counts(data: Sample) -> str:
    outline = data.outline
    names = [outline.title([code]) for code in range(1, len(outline.causes) + 1)]
    each = "; ".join(
        f"{name}: {count:,}" for count, name in zip(outline.events, names, strict=True)
    )
    events = f"{sum(outline.events):,} events" + f" ({each})" * (len(names) > 1)
    median = follow_up_of(data.without_predictors().ungrouped())["median"].item()
    length = "not reached" if np.isnan(median) else f"{float(f'{median:.3g}'):,.10g}{_unit(data)}"
    return (
        f"Among {outline.subjects or outline.nobs:,} people there were {events}, and "
        f"{outline.censored:,} were censored. Median follow-up was {length}."
    )


def _risks(data: Sample, curves: Any, times: Times, cause: list[Any]) -> str:
    """The estimates at the last time that every group reaches."""
    outline, several = data.outline, len(data.groups) > 1
    codes, competing = outline.choose(cause), len(outline.causes) > 1
    frame = curves.incidence(times, cause) if competing else curves.survival(times)
    reached = frame["estimate"].notna().groupby(frame["time"]).all()
    time = reached.index[reached].max() if reached.any() else reached.index[0]
    values = 100 * frame[frame["time"] == time][["estimate", "lower", "upper"]].to_numpy()
    name = title_of(data.groups, outline.labels)
    groups = [f" for {name} {x}" * several for x in texts_of(data.groups, outline.labels)]
    if several and all(isinstance(x, str) for x in data.groups.labels):
        groups = [f" for {x}" for x in texts_of(data.groups, outline.labels)]
    parts = [_with_limits(x, 1, "%") + group for x, group in zip(values, groups, strict=True)]
    if len(parts) > 4 and reached.any():
        parts = [f"between {parts[values[:, 0].argmin()]}", parts[values[:, 0].argmax()]]
    what = f"the cumulative incidence of {outline.title(codes)}" if competing else "survival"
    test = ""
    if several:
        pvalue = gray_pvalue(curves, codes, None) if competing else logrank_pvalue(curves, None)
        named = "Gray's" if competing else "the log-rank"
        test = f" Over the whole follow-up, {named} test gives {grid.p_phrase(pvalue)}."
    when = f"{time:.10g}{unit}" if (unit := _unit(data)) else f"time {time:.10g}"
    return f"By {when}, {what} was {_listed(parts)}.{test}"


def _ratios(data: Sample, models: dict[str, Any]) -> str:
    """The effect of the groups, or else of the first term, if it has only one."""
    variables = _variables(first := next(iter(models.values())))
    by = [variable_of(factor.expression) for factor in data.groups.factors]
    term = min(variables, key=lambda x: [variables[x][0].variable] != by)
    rows, design = variables[term], terms.blocks_of(first)[0].recipe.design
    shown = [row for row in rows if not (row.head or row.reference)]
    own = set(design.select(design.terms[term]).variables())
    others = {x: set(design.select(design.terms[x]).variables()) for x in variables if x != term}
    plain = len(terms.factors_of(design, term)) == 1 and not any(own & x for x in others.values())
    if not (plain and 0 < len(shown) <= 3):
        return ""
    reference = next((level_text(row.level) for row in rows if row.reference), None)
    sentences = []
    for row in shown:
        ratios = []
        for name, fit in models.items():
            (block,) = terms.blocks_of(fit)
            *values, pvalue = terms.summarize(fit, block, row, 0.05)
            ratio = terms.as_ratio(values, block.ratio).tolist()
            text = _with_limits(ratio, grid.decimals([ratio]))
            text = text if np.isnan(pvalue) else f"{text[:-1]}; {grid.p_phrase(pvalue)})"
            ratios.append(
                f"the {'cause-specific ' * (name == 'Cause-specific')}{block.name} was {text}"
            )
        contrast = f"{level_text(row.level)} against {reference}" if reference else "per unit"
        sentences.append(f"For {row.label}, {contrast}, {_listed(ratios)}.")
    if others:
        sentences.append(
            f"Ratios are adjusted for {_listed(variables[x][0].label for x in others)}."
        )
    return " ".join(sentences)


def opening(
    data: Sample, curves: Any, times: Times, causes: list[Any], fitted: list[dict[str, Any]]
) -> list[str]:
    """The question with the counts, and then a paragraph for each cause of interest."""
    ratios = [_ratios(data, models) for models in fitted] or [""] * len(causes)
    pairs = zip(causes, ratios, strict=True)
    answers = [f"{_risks(data, curves, times, cause)} {text}".strip() for cause, text in pairs]
    return [f"{_question(data, causes)} {_counts(data)}", *answers]


def _regression_methods(ties: str, fitted: list[dict[str, Any]], robust: bool) -> list[str]:
    models = fitted[0]
    first, *_ = models.values()
    variables = _listed(rows[0].label for rows in _variables(first).values())
    which = "a cause-specific Cox model and a Fine-Gray model were" if len(models) > 1 else ""
    which = f"For each cause, {which}" if len(fitted) > 1 else grid.capital(which)
    rule = "the exact likelihood" if ties == "exact" else f"{ties.capitalize()}'s rule"
    text = [
        f"{which or 'A Cox model was'} fitted on {variables}, with {rule} for ties.",
        f"Cox models have {'robust' if robust else 'model-based'} standard errors.",
        "Proportional hazards were checked by score tests for a trend in "
        "Kaplan-Meier-transformed time.",
    ]
    if len(models) > 1:
        weights = describe_weights(models["Fine-Gray"].model)
        text.insert(2, f"Fine-Gray models have robust ones and {weights}.")
        text.append(
            "As a sensitivity analysis, competing failures were taken first to fail from "
            "the cause at once, and then to stay free of it to the longest follow-up."
        )
    return text


def methods(data: Sample, ties: str, fitted: list[dict[str, Any]]) -> str:
    """A paragraph that states what was used."""
    outline, robust = data.outline, bool(data.outline.robust_reason)
    what, errors, test = "Survival was estimated by the Kaplan-Meier", "Greenwood's", "the log-rank"
    if len(outline.causes) > 1:
        what = "The cumulative incidence of each cause was estimated by the Aalen-Johansen"
        errors, test = "delta-method", "Gray's"
    errors = "robust" if robust else errors
    text = [f"{what} method, with {errors} standard errors and log-log 95% intervals."]
    if len(data.groups) > 1:
        text.append(
            f"Groups of {title_of(data.groups, outline.labels)} were compared by {test} test."
        )
    text.append("Median follow-up is by the reverse Kaplan-Meier method.")
    text += _regression_methods(ties, fitted, robust) if fitted else []
    text += [
        x.replace("Stratified", "The models are stratified")
        for x in data_notes(outline, outline.labels)
    ]
    if "freq_weights" in outline.names:
        text.append(f"Each row stands for {outline.names['freq_weights']} subjects.")
    try:
        release = f" {version('crisk-survival')}"
    except PackageNotFoundError:
        release = ""
    return " ".join(
        [*text, f"All analyses use the same {outline.nobs:,} rows, in crisk{release} for Python."]
    )
