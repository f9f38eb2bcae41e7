"""Survival to each of a subject's recurrent events."""

from typing import Literal, Unpack

from crisk.arguments import checked
from crisk.arguments.types import Data, Labels
from crisk.errors import check_choice
from crisk.nonparametric.kaplan_meier import KaplanMeier, KaplanMeierResults
from crisk.sample.reader import DataOptions, Reader, documents_options
from crisk.sample.recurrence import RecurrentForm, read_recurrent


@checked
@documents_options
def recurrent_curves(
    formula: str,
    data: Data,
    *,
    form: RecurrentForm = "gap-time",
    max_events: int | None = None,
    cause: Labels | None = None,
    conf_type: Literal["log-log", "log", "plain"] = "log-log",
    **options: Unpack[DataOptions],
) -> KaplanMeierResults:
    """Estimate survival to the first, second, ... event; ``id=`` is required.

    Parameters
    ----------
    formula : str
        Such as ``"Surv(start, stop, event) ~ 1"``, or ``~ arm`` for curves by group.
    data : DataFrame
    form : {"gap-time", "marginal"}
        The time since the event before, among those who had it; or since entry, among all.
    max_events, cause
        See `RecurrentCox`.
    conf_type : {"log-log", "log", "plain"}
    **options

    Returns
    -------
    KaplanMeierResults
        With a group for each ``event_number``.

    Examples
    --------
    >>> data = crisk.datasets.load_bladder().query("stop > 0")
    >>> curves = crisk.recurrent_curves("Surv(start, stop, event) ~ 1", data, id="id")
    >>> curves.quantile(0.5)["estimate"].tolist()
    [22.0, 12.0, 6.0, 6.0]
    """
    check_choice("form", form, ("gap-time", "marginal"))
    reader = Reader(formula, data, **options)
    read = read_recurrent(reader, form, max_events, cause, drop_empty=True, grouped=True)
    model = KaplanMeier(read, cause=cause)
    model._comparable = False
    return model.fit(conf_type=conf_type)
