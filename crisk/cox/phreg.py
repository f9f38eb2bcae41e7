"""The two arguments of statsmodels' ``PHReg`` that crisk's own calls spell differently."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal, TypeAlias

import numpy as np
import pandas as pd

from crisk.errors import DataError
from crisk.formula import columns
from crisk.formula.expressions import Expression
from crisk.formula.scope import Rows, Scope
from crisk.sample.data import Sample
from crisk.sample.sources import Source
from crisk.sample.subjects import read_units

PredType: TypeAlias = Literal["lhr", "hr", "cumhaz", "surv"]


def clustering(data: Sample, groups: Any) -> Callable[[Sample], Sample]:
    """The change that gives a sample of these rows `groups` as its clusters."""
    data.refuse(
        "groups=",
        cluster="they are two names for one thing. Keep one.",
        shared="a frailty model has no robust variance.",
    )
    name, values = _read_groups(data, groups)
    if (missing := pd.isna(values)).any():
        raise DataError(
            f"groups= is missing in {columns.rows(missing, data.index)}. To drop those rows, "
            "pass it to from_formula as cluster=."
        )
    rows, roles = Rows({name: values}, data.index), {"cluster": Expression.of_column(name)}
    cluster = read_units(roles, rows, data.follow)[1]
    assert cluster is not None
    if data.subject is not None and pd.Series(cluster).groupby(data.subject).nunique().max() > 1:
        raise DataError("groups= must be the same in all of a subject's rows.")
    source = Source([name], [], {}) if isinstance(groups, str) else Source([], [name], {})

    def change(each: Sample) -> Sample:
        outline = each.outline
        sources = None if outline.sources is None else outline.sources | {"cluster": source}
        outline = replace(outline, names=outline.names | {"cluster": name}, sources=sources)
        rows = each.rows.with_column(name, values)
        each = replace(each, outline=outline, rows=rows, cluster=cluster)
        return each.with_follow_up(each.follow, outline.causes)

    return change


def _read_groups(data: Sample, groups: Any) -> tuple[str, Any]:
    """A name, and a value for each row used. They may be given for those, or for the frame's."""
    if data.source is None or (not isinstance(groups, str) and len(groups) == len(data)):
        scope, used = Scope(data.rows.frame()), np.arange(len(data))
    else:
        scope, used = Scope(data.source), data.position
    if isinstance(groups, str):
        return groups, columns.plain(scope.series(groups).iloc[used])
    values = scope.series(scope.add("groups", groups))
    name = "groups"
    while name in data.rows.columns:
        name += "_"
    return name, columns.plain(values.iloc[used])


def predict_as_phreg(
    fit: Any, new: Any, pred_type: PredType | None, endog: Any, cause: Any, **own: Any
) -> pd.DataFrame:
    """``PHReg``'s prediction. `own` holds crisk's other options, which it has no use for."""
    if pred_type not in ("lhr", "hr") or endog is not None:
        raise DataError(
            "endog= and pred_type='surv' or 'cumhaz' ask for PHReg's baseline, which is one event "
            "time behind. Use predict(new, times=, which='survival') or which='cumhaz'."
        )
    chosen = (own.pop("which"), own.pop("method")) != ("risk", "exponential")
    if chosen or any(value is not None for value in own.values()):
        raise DataError(f"pred_type={pred_type!r} takes only new= and cause=. Use which='linear'.")
    linear = fit.predict(new, cause=cause, which="linear")["linear"]
    found = (linear if pred_type == "lhr" else np.exp(linear)).to_frame("predicted_values")
    if pred_type == "lhr" and fit.cov_type != "none" and "shared" not in fit.outline.names:
        errors = fit.get_prediction(new, cause=cause, which="linear").summary_frame()["se"]
        found["standard_errors"] = errors.to_numpy()
    return found
