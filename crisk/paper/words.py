"""The phrases that a report's sentences share."""

import re
from collections.abc import Hashable, Iterable

import numpy as np

from crisk.formula import phrases
from crisk.formula.expressions import columns_of
from crisk.formula.labels import label_of, level_text, texts_of, variable_of
from crisk.output import grid
from crisk.paper.subjects import Subjects
from crisk.sample.causes import cause_in_words
from crisk.sample.data import Sample


def counted(count: float, one: str, several: str) -> str:
    """Such as "1 person" or "1,200 people"."""
    return f"{count:,.0f} {one if count == 1 else several}"


def was(count: float) -> str:
    """The verb for so many."""
    return "was" if count == 1 else "were"


def percent_digits(limits: Iterable[Iterable[float]]) -> int:
    """One decimal for some risks in per cent, or more if their limits would print alike."""
    widths = [100 * (upper - lower) for *_, lower, upper in limits if upper > lower]
    return next((digits for digits in (1, 2) if min(widths, default=1) >= 10.0**-digits), 3)


def with_limits(
    values: Iterable[float], digits: int, unit: str = "", pvalue: float = np.nan
) -> str:
    """Such as "1.20 (95% CI 1.01 to 1.43; p = 0.040)"."""
    value, lower, upper = values
    if np.isnan(value):
        return "not estimable"
    within = [] if np.isnan(pvalue) else [grid.p_phrase(pvalue)]
    if not np.isnan(lower):
        within.insert(0, f"95% CI {grid.fixed(lower, digits)} to {grid.fixed(upper, digits)}")
    return f"{grid.fixed(value, digits)}{unit}" + (f" ({'; '.join(within)})" if within else "")


def cause(label: Hashable) -> str:
    """A cause as it reads after "of"."""
    return phrases.lowered(cause_in_words(label))


def causes(labels: Iterable[Hashable], last: str = "or") -> str:
    """Several causes."""
    return phrases.listed(map(cause, labels), last)


def only_event(subjects: Subjects) -> str | None:
    """The name of the one kind of event, if the user gave it one for `crisk.cohort`."""
    (label,) = subjects.outline.causes
    return cause(label) if subjects.clock and subjects.outline.names["status"] == "cause" else None


def survival(subjects: Subjects) -> str:
    """What Kaplan-Meier estimates, which for an event such as relapse is not survival itself."""
    event = only_event(subjects)
    if event is None or re.fullmatch(r"death|died|dead|deceased", event):
        return "survival"
    return f"survival free of {event}"


def unit(subjects: Subjects) -> str | None:
    """The unit of time: a cohort's, or one that the time's title names and that is not rescaled."""
    if subjects.clock:
        return subjects.clock.unit
    outline = subjects.outline
    computed = re.search(r"[/*] ?\(?\d|\d ?\*", outline.names["time"])
    found = set(re.findall(r"(?<![a-z])(?:day|week|month|year)s", outline.time_label.lower()))
    return found.pop() if len(found) == 1 and not computed else None


def moment(subjects: Subjects, time: float, digits: int = 10) -> str:
    """Such as "5 years", "age 70" or "time 5"."""
    number, named = f"{time:,.{digits}g}", unit(subjects)
    if subjects.clock and subjects.clock.is_age:
        return f"age {number}"
    if named is None:
        return f"time {number}"
    return f"{number} {named[:-1] if time == 1 else named}"


def level(value: Hashable, of_condition: bool = False) -> str:
    """A level, in quotes unless it is a number. That of a condition is "true" or "false"."""
    if isinstance(value, bool) and of_condition:
        return f'"{str(value).lower()}"'
    plain = isinstance(value, int | float) and not isinstance(value, bool)
    return level_text(value) if plain else f'"{level_text(value)}"'


def grouping(data: Sample) -> str:
    """The variables of the groups."""
    labels = data.outline.labels
    return phrases.variables(label_of(x.expression, labels) for x in data.groups.factors)


def group_names(data: Sample) -> list[str]:
    """Each group, as it reads in a contrast."""
    if len(data.groups.factors) == 1:
        computed = variable_of(data.groups.factors[0].expression) not in data.rows.columns
        return [level(label, computed) for label in data.groups.labels]
    return [f'"{text}"' for text in texts_of(data.groups, data.outline.labels)]


def places(data: Sample, chosen: Iterable[int]) -> list[str]:
    """Some groups as they follow their estimates: 'where sex was "F"', 'where it was "M"'."""
    names, factors = group_names(data), data.groups.factors
    if len(factors) > 1:
        return [f"in the group {names[k]}" for k in chosen]
    return [f"where {'it' if n else grouping(data)} was {names[k]}" for n, k in enumerate(chosen)]


def columns(data: Sample, names: Iterable[str], last: str = "and") -> str:
    """Some columns, by their labels."""
    labels = data.outline.labels
    return phrases.variables((labels.get(name, str(name)) for name in names), last)


def allowance(data: Sample, own: set[str]) -> str:
    """What the models allow for beside the columns `own`, as "adjusted for age"; or nothing."""
    recipe = data.predictors.recipe
    written = columns_of(factor.expression for factor in recipe.design.factors)
    parts = {
        "adjusted for": [name for name in written if name in recipe.design.variables()],
        "stratified by": columns_of(factor.expression for factor in recipe.strata.factors),
        "offset by": columns_of(recipe.offsets),
    }
    others = {how: [name for name in names if name not in own] for how, names in parts.items()}
    return ", and ".join(f"{how} {columns(data, names)}" for how, names in others.items() if names)
