"""The rows of each recurrent-event model."""

from typing import Unpack

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.arguments.types import Data, Labels
from crisk.kernels.at_risk.episodes import starts
from crisk.layouts._rows import lay_out, outcome_labels, subjects
from crisk.sample.reader import DataOptions, Reader, documents_options
from crisk.sample.recurrence import NUMBER, RecurrentForm, read_recurrent


@checked
@documents_options
def recurrent(
    formula: str,
    data: Data,
    *,
    form: RecurrentForm = "counting-process",
    max_events: int | None = None,
    cause: Labels | None = None,
    **options: Unpack[DataOptions],
) -> pd.DataFrame:
    """Lay out start-stop rows as `crisk.RecurrentCox` fits them; ``id=`` is required.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(start, stop, event) ~ tx"``.
    data : DataFrame
    form, max_events, cause
        See `crisk.RecurrentCox`.
    **options

    Returns
    -------
    DataFrame
        ``subject, start, stop, status, event_number``, then the frame's other columns.

    Examples
    --------
    >>> data = {"id": [1, 1, 2], "t0": [0, 4, 0], "t1": [4, 9, 6], "e": [1, 1, 0]}
    >>> crisk.layouts.recurrent("Surv(t0, t1, e) ~ 1", data, id="id", form="marginal")
       subject  start  stop  status  event_number  id
    0        0    0.0   4.0       1             1   1
    1        0    0.0   9.0       1             2   1
    2        1    0.0   6.0       0             1   2
    3        1    0.0   6.0       0             2   2
    """
    reader = Reader(formula, data, **options)
    read = read_recurrent(reader, form, max_events, cause)
    new = {"subject": subjects(read), "start": starts(read.follow), "stop": read.time}
    new |= {"status": outcome_labels(read, read.status), NUMBER: read.rows.columns[NUMBER]}
    source = np.lexsort((read.time, read.rows.columns[NUMBER], subjects(read)))
    return lay_out(reader, read, source, {name: values[source] for name, values in new.items()})
