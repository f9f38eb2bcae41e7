"""Interval(lower, upper), in which a missing bound is an open one, not a missing value."""

import numpy as np
import pandas as pd

from crisk.errors import DataError
from crisk.formula import columns
from crisk.formula.binding import bind
from crisk.formula.complete import complete
from crisk.formula.expressions import Expression
from crisk.formula.scope import Scope
from crisk.kernels.numerics.arrays import Floats


def _bound(scope: Scope, code: str, open_end: float) -> tuple[Floats, bool]:
    """One bound in each row of the frame, and whether it is in days."""
    expression = bind(code, scope, outcome=True)
    found = complete(scope, [expression], learn=True)
    rows, known = found.rows, found.keep
    values, bound = pd.Series(expression.fit(rows), dtype=object), np.full(len(known), open_end)
    closed = ~values.isin([open_end]).to_numpy()
    plain = columns.plain(values[closed].infer_objects())
    bound[np.flatnonzero(known)[closed]] = columns.numbers(code, plain, rows.index[closed])
    return bound, columns.is_duration(plain)


def read_interval(
    scope: Scope, lower_code: str, upper_code: str
) -> tuple[dict[str, Expression], bool]:
    """Add the outcome's columns: the last time known, whether the event came by it, and `lower`.

    A row with neither bound counts as missing. Also returns whether the times are in days.
    """
    lower, lower_days = _bound(scope, lower_code, -np.inf)
    upper, upper_days = _bound(scope, upper_code, np.inf)
    if lower_days != upper_days and np.isfinite(lower).any() and np.isfinite(upper).any():
        raise DataError(f"{lower_code!r} and {upper_code!r} must both be timedeltas, or numbers.")
    if (reversed_ := lower > upper).any():
        where = columns.rows(reversed_, scope.frame.index)
        raise DataError(
            f"{lower_code!r} is above {upper_code!r} in {where}. "
            "The order is Interval(lower, upper)."
        )
    time = np.where(np.isfinite(upper), upper, lower)
    added = {
        "time": scope.add(
            f"{lower_code} to {upper_code}", np.where(np.isfinite(time), time, np.nan)
        ),
        "status": scope.add(f"{upper_code} is known", np.isfinite(upper)),
        "lower": scope.add(f"{lower_code} bound", lower),
    }
    roles = {role: Expression.of_column(name) for role, name in added.items()}
    return roles, lower_days or upper_days
