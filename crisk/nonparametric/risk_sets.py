"""A small sample's risk sets as a picture, to show what the two kinds of hazard compare."""

from collections.abc import Sequence
from typing import Unpack

import numpy as np
import pandas as pd

from crisk.arguments import checked_by
from crisk.arguments.rules import pair
from crisk.arguments.table import RULES
from crisk.arguments.types import Data, Labels
from crisk.errors import DataError
from crisk.formula.labels import level_text
from crisk.layouts._risk_sets import places
from crisk.plots import risk_sets as plots
from crisk.plots.style import Axes
from crisk.sample.data import Sample
from crisk.sample.reader import DataOptions, Reader, documents_options
from crisk.sample.subjects import check_first_events

_MAX_SUBJECTS, _MAX_TIMES = 50, 20


def _check(data: Sample, subjects: int, times: int) -> None:
    check_first_events(data)
    why = "it shows one set of people. Choose them with subset=."
    data.refuse("plot_risk_sets", strata=why, offset="no hazard is drawn. Omit it.")
    data.refuse("plot_risk_sets", cluster="no variance is drawn. Omit it.")
    if data.predictors.recipe.design.names:
        raise DataError(f"plot_risk_sets needs '~ 1' as the right side: {why}")
    if subjects > _MAX_SUBJECTS or times > _MAX_TIMES:
        raise DataError(
            f"{subjects:,} people at {times:,} event times cannot be told apart. Draw at most "
            f"{_MAX_SUBJECTS} and {_MAX_TIMES}, with subset=, or list them with layouts.risk_sets."
        )


@checked_by(ax=pair(RULES["ax"], "two matplotlib Axes"))
@documents_options
def plot_risk_sets(
    formula: str,
    data: Data,
    *,
    cause: Labels | None = None,
    ax: Sequence[Axes] | None = None,
    **options: Unpack[DataOptions],
) -> tuple[Axes, Axes]:
    """Draw who is at risk at each event time: cause-specific, beside subdistribution.

    Each person is a line, with a dot in each risk set, or the weight there if that is not 1.
    After a competing event the weights are those of `FineGray`. The event times are evenly
    spaced, and each has the total at risk beneath it. `crisk.layouts.risk_sets` has the numbers.

    Parameters
    ----------
    formula : str
        ``"Surv(time, cause) ~ 1"``, with an entry time if there is one.
    data : DataFrame
        Up to 50 people, with up to 20 times at which the cause occurs.
    cause : label or list
    ax : pair of Axes, optional
    **options

    Returns
    -------
    The two Axes.

    Examples
    --------
    >>> data = crisk.datasets.load_headneck24()
    >>> left, right = crisk.plot_risk_sets("Surv(time, cause) ~ 1", data, cause=1)
    """
    reader = Reader(formula, data, **options)
    read = reader.read(cause=cause)
    codes = read.outline.choose(cause)
    status = read.follow.focus(codes).status
    subject = np.arange(len(read)) if read.subject is None else read.subject
    times = np.unique(read.time[status == 1])
    _check(read, subject.max() + 1, len(times))
    names = read.index if read.subject is None else pd.Index(reader.roles["id"](read.rows))
    last = pd.Series(read.time).groupby(subject).idxmax().to_numpy()
    order = np.lexsort((status[last] == 0, read.time[last]))
    line = np.argsort(order)[subject]
    weights = np.zeros((2, len(last), len(times)))
    for kind in (0, 1):
        _, row, slot, weight = places(read, codes, bool(kind))
        np.add.at(weights[kind], (line[row], slot), weight)
    people = plots.Timelines(
        [level_text(name) for name in names[last[order]].tolist()],
        line,
        read.follow.began,
        read.time,
        np.where(np.isin(np.arange(len(read)), last), status, -1),
    )
    title = read.outline.title(codes)
    return plots.risk_sets(people, times, weights, title, read.outline.time_label, ax)
