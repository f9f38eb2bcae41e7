"""Recurrent events: the four Cox models of Kleinbaum and Klein's chapter 8, and their curves."""

from typing import Any, Self, Unpack

from crisk.arguments import checked, checked_by
from crisk.arguments.rules import choice
from crisk.cox.coxph import CoxPHResults, OneCauseModel
from crisk.cox.model import Ties
from crisk.errors import check_choice
from crisk.formula.syntax import split
from crisk.nonparametric.kaplan_meier import KaplanMeier, KaplanMeierResults
from crisk.sample.causes import Labels
from crisk.sample.reader import DataOptions, Reader, as_reader, documents_options
from crisk.sample.recurrence import NUMBER, RecurrentForm, read_recurrent


class RecurrentCoxResults(CoxPHResults):
    """The results of `RecurrentCox`; see `CoxPHResults`.

    In the forms with a baseline per event, new rows need a column ``event_number``. In the
    counting-process form, ``predict(which="cumhaz")`` is the expected number of events.

    Examples
    --------
    >>> data = crisk.datasets.load_bladder().query("stop > 0")
    >>> fit = crisk.RecurrentCox.from_formula("Surv(start, stop, event) ~ tx", data, id="id").fit()
    >>> fit.predict({"tx": [0, 1]}, times=24, which="cumhaz").round(2).to_numpy().ravel()
    array([1.34, 0.98])
    """

    _title = "Cox model of recurrent events"

    def _facts(self) -> dict[str, str]:
        return {"Formula": self.model.formula, "Form": self.model.form, **super()._facts()}

    def _variance_used(self) -> str:
        by = "" if self.model._outline.clusters else f", by {self.model._outline.names['id']}"
        return super()._variance_used() + by * (self.cov_type == "robust")


@checked
@documents_options
class RecurrentCox(OneCauseModel[RecurrentCoxResults]):
    """A Cox model of events that recur, with a robust variance by subject.

    Every form reads one layout: start-stop rows on the time since entry, with ``id=``. It is
    usually made with `from_formula`.

    Parameters
    ----------
    endog : array_like
        The stop times.
    exog : array_like or DataFrame
        The covariates, with no constant.
    form : {"counting-process", "stratified", "gap-time", "marginal"}
        "counting-process" (Andersen-Gill) has one baseline. The others have one per event
        number. In "stratified" a subject is at risk of event k only after event k - 1;
        "gap-time" also restarts the clock then. In "marginal" (Wei-Lin-Weissfeld) everyone is
        at risk of each event from entry. The last two allow no gaps in follow-up.
    max_events : int, optional
        Use each subject's follow-up to this event. By default, all of it.
    by_event : bool
        Give each event number its own coefficients.
    cause : label or list, optional
        The event that recurs, if there are several kinds.
    ties : {"breslow", "efron"}
    **options

    Examples
    --------
    >>> data = crisk.datasets.load_bladder().query("stop > 0")
    >>> model = crisk.RecurrentCox(
    ...     data["stop"], data[["tx"]], entry=data["start"], status=data["event"], id=data["id"]
    ... )
    >>> model.fit().bse.round(3).to_dict()
    {'tx': 0.257}
    """

    _results_class = RecurrentCoxResults

    def __init__(
        self,
        endog: Any,
        exog: Any = None,
        *,
        form: RecurrentForm = "counting-process",
        max_events: int | None = None,
        by_event: bool = False,
        cause: Labels | None = None,
        ties: Ties = "breslow",
        **options: Unpack[DataOptions],
    ) -> None:
        reader = as_reader(endog, exog, options)
        data = read_recurrent(reader, form, max_events, cause, drop_empty=by_event)
        right = split(reader.formula)[1]
        if by_event:
            check_choice("form", form, ("stratified", "gap-time", "marginal"))
            right = (
                " + ".join(":".join([*term, f"strata({NUMBER})"]) for term in reader.right.terms)
                or "1"
            )
        elif form != "counting-process":
            right += f" + strata({NUMBER})"
        super().__init__(reader.with_side(data, right), cause, ties)
        self.form = form

    @classmethod
    @documents_options
    def from_formula(
        cls,
        formula: str,
        data: Any,
        *,
        form: RecurrentForm = "counting-process",
        max_events: int | None = None,
        by_event: bool = False,
        cause: Labels | None = None,
        ties: Ties = "breslow",
        **options: Unpack[DataOptions],
    ) -> Self:
        """Make the model from a formula and a frame; ``id=`` is required.

        Parameters
        ----------
        formula : str
            Such as ``"Surv(start, stop, event) ~ tx + size"``.
        data : DataFrame
        form, max_events, by_event, cause, ties
            See `RecurrentCox`.
        **options

        Examples
        --------
        >>> data = crisk.datasets.load_bladder().query("stop > 0")
        >>> formula = "Surv(start, stop, event) ~ tx + num + size"
        >>> fit = crisk.RecurrentCox.from_formula(formula, data, id="id", form="gap-time").fit()
        >>> fit.params.round(3).to_dict()
        {'tx': -0.27, 'num': 0.154, 'size': 0.007}
        """
        reader = Reader(formula, data, **options)
        return cls(
            reader, form=form, max_events=max_events, by_event=by_event, cause=cause, ties=ties
        )

    def _choose_variance(self, asked: Any, use_correction: bool) -> str:
        # The model-based variance, which takes a subject's events as independent, is given on
        # request.
        return super()._choose_variance(asked or "robust", use_correction)


@checked_by(conf_type=choice("log-log", "log", "plain"))
@documents_options
def recurrent_curves(
    formula: str,
    data: Any,
    *,
    form: RecurrentForm = "gap-time",
    max_events: int | None = None,
    cause: Labels | None = None,
    conf_type: Any = "log-log",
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
