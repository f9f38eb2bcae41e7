"""The latent time to an illness that death can prevent, and how the two depend on each other."""

from dataclasses import replace
from typing import Literal

import pandas as pd

from crisk.arguments import checked
from crisk.arguments.types import Data, Variable
from crisk.errors import DataError, show
from crisk.formula.columns import as_frame
from crisk.formula.scope import Scope
from crisk.layouts import multistate
from crisk.multistate.illness_death import MOVES
from crisk.multistate.semi_competing_results import SemiCompetingResults
from crisk.sample.data import Sample
from crisk.sample.reader import Reader
from crisk.sample.timeline import IN_DAYS


def _histories(stays: pd.DataFrame, recorded: "pd.Series[float]") -> pd.DataFrame:
    """By position in the user's frame: the times of leaving "well" and of the end, and why."""
    well, last = (
        stays.drop_duplicates("subject", keep=keep).set_index("subject")
        for keep in ("first", "last")
    )
    # The layout has skipped an illness at the time of death, which here needs no stay.
    at_death = (well["to"] == "dead") & (recorded.to_numpy()[well.index] == 1)
    ill, dead = (well["to"] == "ill") | at_death, last["to"] == "dead"
    return pd.DataFrame({"onset": well["stop"], "ill": ill, "end": last["stop"], "dead": dead})


def _check_order(scope: Scope, illness: tuple[str, str], death: tuple[str, str]) -> None:
    """Refuse an illness after the end of follow-up. The layout refuses columns of a wrong kind."""
    onset, ill, end = (scope.series(name) for name in (*illness, death[0]))
    if {onset.dtype.kind, end.dtype.kind} <= set(
        "iuf"
    ) or onset.dtype.kind == end.dtype.kind == "m":
        late = ((onset > end) & (ill == 1)).fillna(False).to_numpy(bool)
        if late.any():
            raise DataError(
                f"{illness[0]!r} is after {death[0]!r} in {late.sum():,} row(s) with the illness "
                f"(index {show(onset.index[late][:6])}). Correct the times, or check that illness= "
                "and death= are not swapped."
            )


def _check_complete(scope: Scope, *pairs: tuple[str, str]) -> None:
    """Refuse the rows that the layout would drop. Only an event needs its time."""
    for time, status in pairs:
        unknown = scope.series(status).isna()
        untimed = scope.series(time).isna() & scope.series(status).isin([1, True])
        for name, lacking in ((status, unknown), (time, untimed)):
            if lacking.any():
                raise DataError(
                    f"{name!r} is missing in {lacking.sum():,} row(s). "
                    "Fill it in, or pass missing='drop'."
                )


def _read(
    frame: pd.DataFrame,
    illness: tuple[str, str],
    death: tuple[str, str],
    by: Variable | None,
    missing: Literal["drop", "raise"],
) -> tuple[Sample, tuple[str, str]]:
    """Follow-up until death, and the names of its columns that hold the illness."""
    scope = Scope(frame)
    _check_order(scope, illness, death)
    if missing == "raise":
        _check_complete(scope, illness, death)
    stays = multistate(frame, {"ill": illness, "dead": death}, MOVES, same_time="skip")
    found = _histories(stays, pd.to_numeric(scope.series(illness[1])).astype(float))
    for (_, name), column in ((illness, "ill"), (death, "dead")):
        if not found[column].any():
            raise DataError(f"There are no events: every row of {name!r} is censored.")
    if scope.is_vector(by) or (isinstance(by, list) and len(by) == len(frame)):
        by = scope.series(scope.add("by", by)).iloc[found.index]
    # Names that the user's frame does not have, so that by= can use any of its columns.
    names = [x + "_" * max(len(str(each)) for each in frame.columns) for x in found]
    rows = frame.take(found.index).assign(
        **{name: found[x].to_numpy() for name, x in zip(names, found, strict=True)}
    )
    reader = Reader(f"Surv({names[2]}, {names[3]}) ~ 1", rows, missing=missing)
    reader.add_columns("illness", names[:2])
    reader.group_by("by", by)
    reader.dropped |= stays.attrs["dropped"]
    data = reader.read()
    outline = replace(
        data.outline,
        formula="Illness ({}, {}); death ({}, {})".format(*illness, *death),
        names=data.outline.names | {"time": str(illness[0]), "status": str(death[1])},
        in_days=IN_DAYS in stays.attrs,
    )
    return replace(data, outline=outline), (names[0], names[1])


@checked
def semi_competing(
    data: Data,
    *,
    illness: tuple[str, str],
    death: tuple[str, str],
    by: Variable | None = None,
    missing: Literal["drop", "raise"] = "drop",
) -> SemiCompetingResults:
    """Estimate how an illness and death depend on each other, and the illness's net survival.

    This is the model of Fine, Jiang and Chappell (2001): the two latent times are joined by
    Clayton's copula, and censoring is independent of both. Deaths after the illness identify the
    dependence, which `net_survival` can only assume. For what is seen to happen, with covariates,
    use `IllnessDeath`.

    Parameters
    ----------
    data : DataFrame
        One row per subject, each followed from time 0.
    illness, death : (str, str)
        The columns that hold each one's time and its status, 0 or 1. They are checked as in
        `crisk.layouts.multistate`, but an illness may be at the time of death.
    by : column name or array_like, optional
        Groups, each with its own estimates. ``time_ratios`` compares them.
    missing : {"drop", "raise"}
        Drop incomplete rows and count them, or refuse them.

    Returns
    -------
    SemiCompetingResults

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> fit = crisk.semi_competing(data, illness=("ptime", "pstat"), death=("futime", "death"))
    >>> round(fit.association, 2), round(fit.association_se, 2)
    (4.68, 0.6)
    """
    return SemiCompetingResults._of(*_read(as_frame(data), illness, death, by, missing))
