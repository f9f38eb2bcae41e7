"""Survival to each of a subject's recurrent events."""

from typing import Any, Literal, Unpack

from crisk.arguments import checked
from crisk.arguments.types import Data, Labels
from crisk.errors import DataError, check_choice
from crisk.nonparametric.groups import read_groups, strata_as_groups
from crisk.nonparametric.kaplan_meier import KaplanMeier
from crisk.nonparametric.mean_count import MeanCount
from crisk.sample.reader import DataOptions, Reader, documents_options
from crisk.sample.recurrence import RecurrentForm, read_recurrent, read_terminal
from crisk.sample.subjects import check_constant


@checked
@documents_options
def recurrent_curves(
    formula: str,
    data: Data,
    *,
    form: RecurrentForm = "gap-time",
    max_events: int | None = None,
    cause: Labels | None = None,
    terminal: Labels | None = None,
    conf_type: Literal["log-log", "log", "plain"] = "log-log",
    **options: Unpack[DataOptions],
) -> Any:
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
    terminal : label or list, optional
        The events, such as death, after which none can recur. It then returns `MeanCountResults`,
        and `form`, `max_events` and `conf_type` do not apply.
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
    if terminal is not None:
        if (form, max_events, conf_type) != ("gap-time", None, "log-log"):
            raise DataError("terminal= gives a mean count. Omit form=, max_events= and conf_type=.")
        rows = strata_as_groups(read_groups(reader, None, {}, "recurrent_curves"))
        codes = read_terminal(rows, cause, terminal)
        check_constant(rows, rows.group, rows.groups.name)
        return MeanCount(rows, *codes).fit()
    read = read_recurrent(reader, form, max_events, cause, drop_empty=True, grouped=True)
    model = KaplanMeier(read, cause=cause)
    model._comparable = False
    return model.fit(conf_type=conf_type)
