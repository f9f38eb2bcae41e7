"""Table 1: who was studied."""

from collections.abc import Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from crisk.arguments import checked_by
from crisk.arguments.rules import FLAG, TABLE, instance, some
from crisk.arguments.table import COLUMN
from crisk.arguments.types import Data, Variable
from crisk.base.pooling import Imputed
from crisk.errors import DataError, show, warn
from crisk.formula import columns as kinds
from crisk.formula.complete import complete
from crisk.formula.labels import Names, known_labels, labels_of, level_text
from crisk.formula.scope import Scope
from crisk.kernels.numerics import describe
from crisk.kernels.numerics.arrays import Floats, Ints, pick
from crisk.output import grid
from crisk.output.grid import Cell, Column, Grid, Line
from crisk.output.table import Table
from crisk.sample.causes import as_list
from crisk.sample.notes import count_heading
from crisk.sample.reader import bind_option
from crisk.sample.timeline import SUBJECTS

_FEW_VALUES, _MAX_LEVELS = 5, 60
_SUMMARIES = ["median", "q1", "q3", "mean", "sd"]
_FRAME = ["variable", "level", "group", "n", "percent", *_SUMMARIES, "missing", "smd"]


@dataclass(frozen=True)
class People:
    """Rows with their group, their count and any sampling weight.

    With several groups, all together come last. A row of group -1 counts only there.
    """

    frame: pd.DataFrame
    group: Ints
    groups: Sequence[Hashable]
    count: Floats
    heading: str = "N"
    weight: Floats | None = None

    @cached_property
    def columns(self) -> list[tuple[Hashable, Floats]]:
        """Each column's name, and how much each row counts in it."""
        own = [(name, self.count * (self.group == k)) for k, name in enumerate(self.groups)]
        return [*own, ("All groups" if "Overall" in self.groups else "Overall", self.count)]


def _levels(name: str, values: "pd.Series[Any]", declared: bool) -> tuple[Ints, list[Hashable]]:
    codes, levels = kinds.factorize(kinds.plain(values))
    declared = declared or isinstance(values.dtype, pd.CategoricalDtype)
    if not declared and any(isinstance(x, str) for x in levels):
        if len(levels) > _FEW_VALUES and kinds.reads_as_numbers(codes, levels):
            raise DataError(kinds.text_fault(name, levels))
        kinds.check_no_missing_marks(name, levels)
    if variants := kinds.spelling_variants(levels):
        warn(f"{name!r} has labels that read the same: {show(variants, 8)}. They are kept apart.")
    if len(levels) > _MAX_LEVELS:
        raise DataError(f"{name!r} has {len(levels):,} levels. Group them, or leave it out.")
    return codes, levels


def _is_measure(values: "pd.Series[Any]") -> bool:
    """Whether a column is numbers, other than a few whole ones; or dates, which are refused."""
    known = kinds.plain(values.dropna())
    if isinstance(known, pd.Categorical):
        return False
    if known.dtype.kind not in "ifmM":
        return kinds.is_date(known)
    distinct = pd.unique(known)
    return known.dtype.kind in "mM" or len(distinct) > _FEW_VALUES or bool((distinct % 1).any())


def can_describe(values: "pd.Series[Any]") -> bool:
    """Whether a column is neither dates nor text of many kinds."""
    if kinds.is_date(np.asarray(values.dropna().iloc[:100])):
        return False
    return _is_measure(values) or values.nunique() <= _MAX_LEVELS


def _measure(name: str, people: People) -> Iterator[dict[str, Any]]:
    known = people.frame[name].notna().to_numpy()
    column = people.frame[name][known]
    values = kinds.numbers(name, kinds.plain(column), column.index)
    if people.weight is None:
        found = [describe.summaries(values, count[known]) for _, count in people.columns]
    else:
        weight = people.weight[known]
        found = [describe.weighted_summaries(values, x[known], weight) for _, x in people.columns]
    smd = describe.largest_difference([(np.r_[x[3]], np.diag([x[4] ** 2])) for x in found[:-1]])
    for (group, count), numbers in zip(people.columns, found, strict=True):
        counts = {"n": count[known].sum(), "missing": count[~known].sum(), "smd": smd}
        yield {"group": group, **counts, **dict(zip(_SUMMARIES, numbers, strict=True))}


def _category(name: str, people: People, declared: bool) -> Iterator[dict[str, Any]]:
    codes, levels = _levels(name, people.frame[name], declared)
    size, places, weight = len(levels) + 1, codes + 1, people.weight
    totals = np.array([np.bincount(places, x, size) for _, x in people.columns])
    masses = totals[:, 1:]
    if weight is not None:
        masses = np.array([np.bincount(places, x * weight, size)[1:] for _, x in people.columns])
    with np.errstate(invalid="ignore"):
        shares = masses / masses.sum(axis=1, keepdims=True)
    smd = describe.largest_difference([describe.of_shares(each) for each in shares[:-1]])
    for k, level in enumerate(levels):
        for (group, _), own, share in zip(people.columns, totals, shares, strict=True):
            counts = {"n": own[k + 1], "percent": 100 * share[k], "missing": own[0], "smd": smd}
            yield {"level": level, "group": group, **counts}


def _measure_cell(row: dict[str, Any], mean: bool, digits: int) -> Cell:
    if not row["n"] or np.isnan(row["mean"]):
        return Cell()
    if not mean:
        return grid.interval("Median", [row[k] for k in _SUMMARIES[:3]], digits, ("Q1", "Q3"))
    return grid.interval("Mean", [row["mean"], row["sd"]], digits, ("SD",))


def _lines(
    label: str, rows: list[dict[str, Any]], size: int, mean: bool, digits: int | None
) -> Iterator[Line]:
    """The lines of one variable, from its rows of the frame, `size` for each level."""
    smd = [grid.number(rows[0]["smd"], 2)] if size > 2 else []
    blank = [Cell()] * len(smd)
    if "level" in rows[0]:
        yield Line(f"{label}, n (%)", [Cell()] * size + smd)
        for first in range(0, len(rows), size):
            cells = [grid.share(x["n"], x["percent"]) for x in rows[first : first + size]]
            yield Line(level_text(rows[first]["level"]), cells + blank, indent=True)
    else:
        spread = rows[-1]["q3"] - rows[-1]["q1"] or rows[-1]["sd"]
        needed = int(np.ceil(np.log10(3 / spread))) if 0 < spread < 0.3 else 1
        cells = [_measure_cell(x, mean, needed if digits is None else digits) for x in rows]
        yield Line(f"{label}, {'mean (SD)' if mean else 'median (IQR)'}", cells + smd)
    if rows[-1]["missing"]:
        cells = [grid.share(x["missing"]) for x in rows[:size]]
        yield Line("Missing", cells + blank, indent=True)


def describe_people(
    people: People,
    by: str,
    labels: Names,
    categorical: Sequence[str] = (),
    mean: Sequence[str] = (),
    digits: int | None = None,
    notes: Sequence[str] = (),
) -> Table:
    """The table of every column of `people`; `by` heads their groups."""
    size, records = len(people.columns), []
    totals = [grid.share(count.sum()) for _, count in people.columns]
    compared = len(people.groups) > 1
    lines = [Line(people.heading, [*totals, Cell()] if compared else totals)]
    for name, values in people.frame.items():
        measured = name in mean or (name not in categorical and _is_measure(values))
        rows = [] if measured else [*_category(name, people, name in categorical)]
        rows = rows or [*_measure(name, people)]
        label = labels.get(name, f"{name} (days)" if kinds.is_duration(values) else str(name))
        lines += _lines(label, rows, size, name in mean, digits)
        records += [{"variable": name, "level": None} | row for row in rows]
    frame = pd.DataFrame(records, columns=_FRAME).astype({"n": int, "missing": int})
    frame["level"] = pd.Series([row["level"] for row in records], dtype=object)
    heads = [Column(level_text(name), by) for name in people.groups]
    heads.append(Column(str(people.columns[-1][0])))
    own = []
    if any(line.label.endswith("(IQR)") for line in lines):
        own.append("IQR, interquartile range.")
    if mean:
        own.append("SD, standard deviation.")
    if compared:
        heads.append(Column("SMD"))
        pairs = ", the largest between any two groups" if len(people.groups) > 2 else ""
        own.append(f"SMD, absolute standardised mean difference{pairs}.")
    if frame["missing"][frame["percent"].notna()].any():
        own.append("Percentages are of the known values.")
    title = "Baseline characteristics"
    if people.weight is not None:
        title += ", weighted"
    return Table(frame, Grid(title, "Characteristic", heads, lines, [*own, *notes]))


def weights_note(name: str) -> str:
    """What is weighted in the table."""
    return f"Counts are not weighted; all other numbers are, by {name}."


def _weights(weights: Variable, scope: Scope) -> tuple[str, Floats]:
    """The name of the weights, and their values; NaN where they are missing."""
    expression = bind_option("weights", weights, scope)
    known, values = complete(scope, [expression], learn=True), np.full(len(scope.frame), np.nan)
    index = known.rows.index
    values[known.keep] = kinds.numbers(expression.name, expression.fit(known.rows), index)
    if (negative := values < 0).any():
        where = kinds.rows(negative, scope.frame.index)
        raise DataError(f"{expression.name!r} is negative in {where}. Weights must be 0 or more.")
    if not (values > 0).any():
        raise DataError(f"{expression.name!r} is nowhere above 0. Correct the weights.")
    return expression.name, values


@checked_by(
    data=TABLE | instance("imputations", Imputed),
    columns=some(COLUMN),
    by=COLUMN,
    categorical=some(COLUMN, 0),
    mean=FLAG | some(COLUMN, 0),
)
def baseline(
    data: Data | Imputed,
    columns: str | Sequence[str],
    by: str | None = None,
    *,
    categorical: str | Sequence[str] = (),
    mean: bool | str | Sequence[str] = False,
    weights: Variable | None = None,
    labels: Mapping[str, str] | None = None,
    digits: int | None = None,
) -> Table:
    """Describe the people of a study, by group and overall: a paper's Table 1.

    Parameters
    ----------
    data : DataFrame
        One row per person. Of `crisk.Imputations`, the observed values are described.
    columns : list of str
        Text, categories and up to five whole numbers get n (%). Other numbers get the median with
        its quartiles.
    by : str, optional
        The column of the groups, between which standardised differences are given.
    categorical : list of str, optional
        More columns to count by level.
    mean : bool or list of str
        Give the mean (SD), for all the measurements or for these columns.
    weights : column name or array_like, optional
        Sampling or inverse-probability weights, for every number but ``n`` and ``missing``.
    labels : dict, optional
        Names to show for columns, in place of the frame's ``attrs["labels"]``.
    digits : int, optional
        The decimals of the measurements: by default one, or more where they are all small.

    Returns
    -------
    Table
        Its ``frame`` has ``variable, level, group, n, percent, median, q1, q3, mean, sd,
        missing, smd``. The last group is "Overall".

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> table = crisk.tables.baseline(data, ["age", "hgb"], by="sex")
    >>> table.frame.query("variable == 'hgb'")[["group", "median", "missing"]]
         group  median  missing
    3        F    13.0        7
    4        M    14.1        6
    5  Overall    13.5       13
    """
    data = data._observed if isinstance(data, Imputed) else data
    scope, names, counted = Scope(data), [*dict.fromkeys(as_list(columns))], as_list(categorical)
    frame = pd.DataFrame({name: scope.series(name).array for name in names}, scope.frame.index)
    known, notes = known_labels(labels_of(scope.frame), labels), []
    if mean is True:
        mean = [name for name in names if name not in counted and _is_measure(frame[name])]
    means = as_list(mean or [])
    if odd := [x for x in (*counted, *means) if x not in names or (x in counted and x in means)]:
        raise DataError(f"{show(odd)} must be in columns=, and in one of categorical= and mean=.")
    group, groups = np.zeros(len(frame), np.intp), list[Hashable]()
    blanks, weight, kept = {}, None, np.ones(len(frame), dtype=bool)
    if by is not None:
        group, groups = _levels(by, scope.series(by), declared=False)
        blanks[by] = group < 0
    if weights is not None:
        name, weight = _weights(weights, scope)
        blanks[name] = np.isnan(weight)
        notes.append(weights_note(known.get(name, name)))
    for name, blank in blanks.items():
        if lacking := int((blank & kept).sum()):
            warn(f"{name!r} is missing in {lacking:,} row(s), which the table leaves out.")
            notes.append(f"Rows left out: {lacking:,} (missing {known.get(name, name)}).")
        kept &= ~blank
    if not kept.any():
        raise DataError("The data have no rows to describe.")
    subject = scope.frame.attrs.get(SUBJECTS)
    repeated = subject in scope.frame and bool(scope.frame[subject].duplicated().any())
    if repeated:
        warn(
            "These are a layout's rows, of which a person has several, and each is counted. "
            f"Describe the frame that it was made from, or data.drop_duplicates({subject!r})."
        )
    heading = count_heading(people=not repeated)
    people = People(
        frame[kept], group[kept], groups, np.ones(kept.sum()), heading, pick(weight, kept)
    )
    title = "" if by is None else known.get(by, str(by))
    return describe_people(people, title, known, counted, means, digits, notes)
