"""Copy the user's rows into a new layout."""

from typing import Any

import pandas as pd

from crisk.errors import DataError, check_size, show
from crisk.kernels.numerics.arrays import Ints
from crisk.sample.data import Sample
from crisk.sample.reader import Reader
from crisk.sample.timeline import IN_DAYS


def check_rows(reader: Reader, count: float, remedy: str) -> None:
    """Refuse a layout of `count` rows if it is too large to hold."""
    cells = 2.5 * count * (reader.scope.frame.shape[1] + 8)  # It is copied as it is put together.
    check_size(cells, f"A layout of {count:,.0f} rows", remedy)


def ordered_causes(data: Sample, labels: list[Any], codes: Ints) -> Any:
    """A column of labels that keeps the order of the causes, if the user's categories set it."""
    source, causes = data.rows.columns.get(data.outline.names["status"]), data.outline.causes
    unsorted = any(isinstance(label, str) for label in causes) or causes != sorted(causes)  # type: ignore[type-var]
    if isinstance(source, pd.Categorical) and unsorted:
        return pd.Categorical.from_codes(codes, pd.Index(labels))
    return pd.Index(labels)[codes]


def outcome_labels(data: Sample, status: Ints) -> Any:
    """Status codes as the causes' labels, with censoring as a label that needs no censored=."""
    causes = [int(label) if isinstance(label, bool) else label for label in data.outline.causes]
    plain = all(isinstance(label, int) and label != 0 for label in causes)
    named = ["censored", *(f"cause {x}" if isinstance(x, int) else x for x in causes)]
    return ordered_causes(data, [0, *causes] if plain else named, status)


def subjects(data: Sample) -> Ints:
    """A number for each subject: by id=, else the row's position in the frame."""
    return data.position if data.subject is None else data.subject


def lay_out(reader: Reader, data: Sample, source: Ints, new: dict[str, Any]) -> pd.DataFrame:
    """The `new` columns, then the frame's own for the rows `source`, less the outcome's."""
    recipe = data.predictors.recipe
    if reader.options.get("drop_cols"):
        raise DataError("A layout has no design. Omit drop_cols=, and drop the frame's columns.")
    if any(recipe.design.varying):
        raise DataError(
            "A layout copies columns and cannot compute _t. Use it in the model instead."
        )
    outcome = [reader.roles[role] for role in ("entry", "time", "status") if role in reader.roles]
    others = [role for role in reader.roles.values() if role not in outcome] + reader.extras
    needed = set(recipe.variables) | {name for role in others for name in role.columns}
    frame = reader.scope.frame
    if data.outline.names.get("id") == "subject" and "subject" in frame.columns:
        new = new | {"subject": frame["subject"].array[data.position[source]]}
        needed = needed - {"subject"}
    if clash := sorted(needed & set(new) & set(frame.columns)):
        raise DataError(f"The layout writes its own {show(clash)}. Rename that column of the data.")
    replaced = set(new) | {role.columns[0] for role in outcome if not role.source} - needed
    copied = frame.loc[:, ~frame.columns.isin(replaced)].take(data.position[source])
    passed = {
        name: data.rows.columns[name][source] for name in reader.scope.added if name in needed
    }
    out = pd.concat([pd.DataFrame(new | passed), copied.reset_index(drop=True)], axis=1)
    out.attrs = {"dropped": dict(data.outline.dropped)}
    out.attrs |= {"labels": dict(data.outline.labels)} if data.outline.labels else {}
    if data.outline.in_days:
        out.attrs[IN_DAYS] = [name for name in ("entry", "time", "start", "stop") if name in new]
    return out
