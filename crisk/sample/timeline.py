"""The times and weights of the complete rows, less those that are never at risk."""

from dataclasses import replace
from typing import Any

import numpy as np

from crisk.errors import DataError, warn
from crisk.formula import columns
from crisk.formula.complete import Complete
from crisk.formula.expressions import Expression
from crisk.formula.scope import Rows, Scope
from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.numerics.arrays import Bools, Floats
from crisk.kernels.numerics.precision import as_typed
from crisk.remedies import advice
from crisk.sample.times import check_unit

# The key in a layout's attrs that names the columns which it wrote as numbers of days.
IN_DAYS = "in_days"
# The key in a layout's attrs that names the column which says whose each row is.
SUBJECTS = "subjects in"


class Timeline:
    """Reads follow-up, and counts in `dropped` the rows that it leaves out.

    Attributes
    ----------
    rows, position : the rows that are left, and their places in the frame.
    instants : the rows of zero length, if there were any.
    """

    def __init__(
        self,
        scope: Scope,
        roles: dict[str, Expression],
        found: Complete,
        dropped: dict[str, int],
        in_days: bool,
    ) -> None:
        self.scope, self.roles, self.dropped, self.in_days = scope, roles, dropped, in_days
        self.rows, self.position = found.rows, np.flatnonzero(found.keep)
        self.instants: Rows | None = None

    def read(self, start: Any) -> FollowUp:
        """The follow-up after `start`, with every status 0."""
        time, entry = self._times()
        follow = self._weigh(FollowUp.from_times(time, entry, np.zeros(len(time), dtype=np.intp)))
        if follow.entry is None:
            good = time >= -1e-11 * np.abs(follow.grid[[0, -1]]).max()
            self._require(good, "time", "negative", "Correct or drop those rows.")
        else:
            fault = f"after the exit time {self.roles['time'].name!r}"
            order = advice("The order is Surv(entry, time, event)", "Check --entry and --time")
            remedy = f"{order}, with both on one time scale."
            self._require(follow.entry <= follow.exit, "entry", fault, remedy)
        if follow.weight is not None:
            follow = self._drop(follow, follow.weight == 0, "zero weight")
        if follow.entry is not None and (empty := follow.entry == follow.exit).any():
            warn(
                f"Dropped {columns.rows(empty, self.rows.index)} where "
                f"{self.roles['entry'].name!r} equals {self.roles['time'].name!r}: such a row is "
                "never at risk. To keep them, move their entry slightly earlier."
            )
            self.instants = self.rows.take(empty)
            follow = self._drop(follow, empty, "zero length")
        if start is None:
            return follow
        check_unit("start", start, self.in_days)
        later, shortened = follow.after(start)
        self._drop(follow, ~later, f"ended by {start:g}")
        return shortened

    def _numbers(self, role: str) -> tuple[Floats, bool]:
        """A role's values, and whether they were timedeltas."""
        name, value = self.roles[role].name, self.roles[role].fit(self.rows)
        numbers = columns.numbers(name, value, self.rows.index)
        if numbers.ndim != 1:
            raise DataError(f"{name!r} must give one number per row.")
        return numbers, columns.is_duration(value)

    def _times(self) -> tuple[Floats, Floats | None]:
        time, timedeltas = self._numbers("time")
        laid_out = self.roles["time"].name in self.scope.frame.attrs.get(IN_DAYS, ())
        self.in_days |= timedeltas or laid_out
        if "entry" not in self.roles:
            return time, None
        entry, entry_timedeltas = self._numbers("entry")
        if entry_timedeltas != timedeltas and not (entry_timedeltas and self.in_days):
            raise DataError(
                f"{self.roles['entry'].name!r} and the exit time must both be timedeltas, "
                "or both numbers."
            )
        names = self.roles["entry"].columns + self.roles["time"].columns
        if any(self.scope.series(name).dtype == np.float32 for name in names):
            # The other column may hold the same times, widened.
            return as_typed(time), as_typed(entry)
        return time, entry

    def _require(self, good: Bools, role: str, fault: str, remedy: str) -> None:
        if not good.all():
            where = columns.rows(~good, self.rows.index)
            raise DataError(f"{self.roles[role].name!r} is {fault} in {where}. {remedy}")

    def _drop(self, follow: FollowUp, chosen: Bools, reason: str) -> FollowUp:
        if not chosen.any():
            return follow
        if chosen.all():
            remedy = " Choose an earlier start=." if reason.startswith("ended") else ""
            raise DataError(f"No rows are left: all have {reason}.{remedy}")
        self.dropped[reason] = int(chosen.sum())
        self.rows, self.position = self.rows.take(~chosen), self.position[~chosen]
        return follow.take(~chosen)

    def _weigh(self, follow: FollowUp) -> FollowUp:
        weight, count = (
            self._numbers(role)[0] if role in self.roles else None
            for role in ("weights", "freq_weights")
        )
        if weight is not None:
            self._require(weight >= 0, "weights", "negative", "Weights must be 0 or more.")
            if 0 < (largest := weight.max()) < 1e-30 or largest > 1e30:
                warn(
                    f"{self.roles['weights'].name!r} is divided by its largest value, "
                    f"{largest:g}, so that it cannot overflow. That changes only weighted counts."
                )
                weight = weight / largest
        if count is not None:
            whole = (count >= 0) & (count == np.round(count)) & (count < 2**53)
            remedy = "For sampling weights use weights=."
            self._require(whole, "freq_weights", "not a count", remedy)
            weight = count if weight is None else weight * count
        return replace(follow, weight=weight, count=count)
