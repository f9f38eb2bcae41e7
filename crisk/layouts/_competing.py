"""The rows on which a plain Cox fitter gives Lunn-McNeil or Fine-Gray."""

from typing import Any, Unpack

import numpy as np
import pandas as pd

from crisk.arguments import checked
from crisk.arguments.types import Data, Labels, Variable
from crisk.kernels.at_risk.episodes import count_episodes, episodes
from crisk.layouts._rows import check_rows, lay_out, ordered_causes, subjects
from crisk.sample.reader import DataOptions, Reader, documents_options
from crisk.sample.subdistribution import Convention, Subdistribution
from crisk.sample.subjects import check_first_events


@checked
@documents_options
def lunn_mcneil(formula: str, data: Data, **options: Unpack[DataOptions]) -> pd.DataFrame:
    """Repeat each row once per cause, as in Kleinbaum and Klein's Table 9.12.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, cause) ~ age + sex"``. Rows that lack one of its variables are
        left out, as in a fit, and counted in the result's ``attrs["dropped"]``.
    data : DataFrame
    **options

    Returns
    -------
    DataFrame
        ``subject``; ``entry`` if there is one; ``time``; ``status``, 1 in the copy for the cause
        that occurred; ``cause``, the copy's; an indicator ``cause_<label>`` for each cause;
        ``case_weight`` if there are weights; then the frame's other columns.

    Examples
    --------
    >>> data = {"time": [4, 7], "event": [2, 1], "x": [0.5, 1.5]}
    >>> crisk.layouts.lunn_mcneil("Surv(time, event) ~ x", data, censored=[])
       subject  time  status  cause  cause_1  cause_2    x
    0        0   4.0       0      1        1        0  0.5
    1        0   4.0       1      2        0        1  0.5
    2        1   7.0       1      1        1        0  1.5
    3        1   7.0       0      2        0        1  1.5
    """
    reader = Reader(formula, data, **options)
    read = reader.read()
    check_first_events(read)
    causes = read.outline.causes
    check_rows(reader, len(read) * len(causes), "crisk.LunnMcNeil fits the model without them.")
    source, copy = np.divmod(np.arange(len(read) * len(causes)), len(causes))
    new: dict[str, Any] = {"subject": subjects(read)[source]}
    if read.entry is not None:
        new["entry"] = read.entry[source]
    new["time"], new["status"] = read.time[source], (read.status[source] == copy + 1).astype(int)
    new["cause"] = ordered_causes(read, causes, copy)
    new |= {f"cause_{label}": (copy == k).astype(int) for k, label in enumerate(causes)}
    if read.follow.weight is not None:
        new["case_weight"] = read.follow.weight[source]
    return lay_out(reader, read, source, new)


@checked
@documents_options
def fine_gray(
    formula: str,
    data: Data,
    *,
    cause: Labels | None = None,
    censoring: Variable | None = None,
    convention: Convention | None = None,
    **options: Unpack[DataOptions],
) -> pd.DataFrame:
    """Extend each competing failure with weighted start-stop rows.

    A weighted Cox fit to these rows gives the coefficients of `crisk.FineGray`. Its standard
    errors must be clustered by ``subject``, and even then omit the censoring-weight term.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(time, cause) ~ age + sex"``. Rows that lack one of its variables are
        left out, as in a fit, and counted in the result's ``attrs["dropped"]``.
    data : DataFrame
    cause, censoring, convention
        See `crisk.FineGray`. Where a censoring ties with a failure, the weighted Kaplan-Meier
        curve equals the Aalen-Johansen estimate only with ``convention="survival"``.
    **options

    Returns
    -------
    DataFrame
        ``subject, start, stop, status, case_weight``, then the frame's other columns. A row is
        at risk on (start, stop]. First rows start at 0, or just before if any row ends at 0.

    Examples
    --------
    >>> data = {"time": [1, 2, 3, 4], "event": [2, 0, 1, 0]}
    >>> crisk.layouts.fine_gray("Surv(time, event) ~ 1", data, cause=1).round(2)
       subject  start  stop  status  case_weight
    0        0    0.0   1.0       0         1.00
    1        0    1.0   3.0       0         0.67
    2        1    0.0   2.0       0         1.00
    3        2    0.0   3.0       1         1.00
    4        3    0.0   4.0       0         1.00
    """
    reader = Reader(formula, data, **options)
    reader.group_by("censoring", censoring)
    read = reader.read(cause=cause)
    codes = read.outline.choose(cause)
    observed = read.predictors.risk_sets(read.follow.focus(codes))
    sets, _ = Subdistribution.of(read, codes, convention).extend(observed, read)
    check_rows(reader, count_episodes(sets), "crisk.FineGray fits the model without them.")
    rows = episodes(sets)
    new = {
        "start": rows.start,
        "stop": rows.stop,
        "status": rows.status,
        "case_weight": rows.weight,
    }
    return lay_out(reader, read, rows.source, {"subject": subjects(read)[rows.source], **new})
