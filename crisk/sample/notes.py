"""The footnotes that say how the rows were read."""

from crisk.formula.labels import Names, in_words
from crisk.sample.data import Outline

_ROLES = {
    "entry": "Subjects are at risk from {}.",
    "strata": "Stratified by {}.",
    "offset": "The offset is {}.",
    "weights": "Estimates are weighted by {}; counts are not.",
    "cluster": "Variances allow for clustering by {}.",
}


def left_out(outline: Outline, labels: Names) -> list[str]:
    """The rows that were dropped, and why."""

    def worded(why: str) -> str:
        start, _, names = why.partition("missing ")
        named = (labels.get(name, name) for name in names.split(", "))
        return why if start else f"missing {' or '.join(named)}"

    reasons = [f"{count:,} ({worded(why)})" for why, count in outline.dropped.items()]
    return [f"Rows left out: {', '.join(reasons)}."] * bool(reasons)


def data_notes(outline: Outline, labels: Names) -> list[str]:
    """The options in use, and the rows that were dropped."""
    names = {role: in_words(name, labels) for role, name in outline.names.items()}
    if outline.subjects is not None and outline.first_entry is None:
        names.pop("entry", None)
    notes = [sentence.format(names[role]) for role, sentence in _ROLES.items() if role in names]
    if outline.start is not None:
        notes.append(f"Among those event-free at {outline.start:g}.")
    return notes + left_out(outline, labels)
