"""Recurrent events: the four Cox models of Kleinbaum and Klein's chapter 8."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self, Unpack

import numpy as np

from crisk.arguments import checked
from crisk.arguments.types import ArrayLike, Data, Labels
from crisk.base.method import Method, Ratio
from crisk.base.prediction import Request
from crisk.base.question import Question
from crisk.cox.coxph import CoxPHResults, OneCauseModel
from crisk.cox.fitting.parts import Structure
from crisk.cox.model import Ties
from crisk.errors import DataError, check_choice
from crisk.formula.syntax import split
from crisk.kernels.weights.censoring import after_death
from crisk.sample.reader import DataOptions, Endog, Reader, as_reader, documents_options
from crisk.sample.recurrence import (
    NUMBER,
    RecurrentForm,
    check_unbroken,
    read_recurrent,
    read_terminal,
)
from crisk.sample.subjects import successive
from crisk.saving import saved
from crisk.saving.fields import optional


@saved("RecurrentCoxResults")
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

    model: "RecurrentCox"

    @property
    def _title(self) -> str:  # type: ignore[override]
        ended = self.model._terminal
        return "Ghosh-Lin model of the mean count" if ended else "Cox model of recurrent events"

    @property
    def _not_a_likelihood(self) -> str | None:
        return "weighted risk sets" if self.model._terminal else super()._not_a_likelihood

    @property
    def _method(self) -> Method:
        model = self.model
        method = super()._method.adding(f"{model.form} form", form=model.form)
        if not model._terminal:
            return method
        ending = self.outline.label(model._terminal)
        return replace(method, ratio=Ratio("mean_ratio")).adding(terminal=ending)

    def _question_of(self, which: str, target: int, start: float | str | None) -> Question:
        question = super()._question_of(which, target, start)
        if which == "cumhaz" and self.model._terminal:
            return replace(question, quantity="mean number")
        return question

    def _notes(self, alpha: float) -> list[str]:
        notes = super()._notes(alpha)
        if self.model._terminal:
            notes.append("That is the ratio of the mean numbers of events.")
        return notes

    def _require_plain_rows(self, what: str) -> None:
        if self.model._terminal:
            raise DataError(f"{what} is not for terminal=, which keeps the dead at risk.")

    def _check_request(self, request: Request) -> None:
        if self.model._terminal and request.which not in ("cumhaz", "linear"):
            raise DataError(
                "With terminal= this is a model of the mean count: pass which='cumhaz'."
            )
        super()._check_request(request)

    def _curve_title(self, which: str, target: int) -> str:
        return (
            "Mean number of events" if self.model._terminal else super()._curve_title(which, target)
        )

    def _facts(self) -> dict[str, str]:
        return {"Formula": self.model.formula, "Form": self.model.form, **super()._facts()}

    def _variance_used(self) -> str:
        if self.cov_type == "robust" and not self.outline.clusters:
            return f"{super()._variance_used()}, by {self.outline.names['id']}"
        return super()._variance_used()


@checked
@documents_options
@saved("RecurrentCox", "form", terminal=optional("_terminal"))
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
    terminal : label or list, optional
        The events, such as death, after which none can recur. The model is then Ghosh and Lin's
        (2002), of the mean number of events, which ``predict(which="cumhaz")`` gives.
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
    _terminal: list[int] | None = None

    def __init__(
        self,
        endog: Endog,
        exog: ArrayLike | Data | None = None,
        *,
        form: RecurrentForm = "counting-process",
        max_events: int | None = None,
        by_event: bool = False,
        cause: Labels | None = None,
        terminal: Labels | None = None,
        ties: Ties = "breslow",
        **options: Unpack[DataOptions],
    ) -> None:
        reader = as_reader(endog, exog, options)
        if terminal is not None:
            if (form, max_events, by_event) != ("counting-process", None, False):
                raise DataError(
                    "terminal= models the whole count. Omit form=, max_events= and by_event=."
                )
            data = reader.read(cause=cause)
            codes, self._terminal = read_terminal(data, cause, terminal)
            check_unbroken(data)
            super().__init__(data, [data.outline.causes[code - 1] for code in codes], ties)
            self.form = form
            return
        data = read_recurrent(reader, form, max_events, cause, drop_empty=by_event)
        right = split(reader.formula)[1]
        if by_event and reader.options.get("drop_cols"):
            raise DataError("by_event=True makes other columns. Omit drop_cols=, and its terms.")
        if by_event:
            check_choice("form", form, ("stratified", "gap-time", "marginal"))
            # Each term once for each event number, which strata() in a product also stratifies by.
            products = [":".join([*term, f"strata({NUMBER})"]) for term in reader.right.terms]
            right = " + ".join(products) or "1"
        elif form != "counting-process":
            right += f" + strata({NUMBER})"
        super().__init__(reader.with_side(data, right), cause, ties)
        self.form = form

    @classmethod
    @documents_options
    def from_formula(
        cls,
        formula: str,
        data: Data,
        *,
        form: RecurrentForm = "counting-process",
        max_events: int | None = None,
        by_event: bool = False,
        cause: Labels | None = None,
        terminal: Labels | None = None,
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
            reader,
            form=form,
            max_events=max_events,
            by_event=by_event,
            cause=cause,
            terminal=terminal,
            ties=ties,
        )

    @cached_property
    def _structure(self) -> Structure:
        plain, data = super()._structure, self._sample
        if not self._terminal or data.subject is None:
            return plain
        (part,) = plain.parts
        # Ghosh and Lin keep the dead at risk, as Fine and Gray do: from each person's last row on.
        last = np.delete(np.arange(len(data)), successive(data.subject, data.follow)[0])
        dead = np.isin(data.status[last], self._terminal)
        sets, weights = after_death(part.likelihood.sets, last, dead)
        part = replace(part, likelihood=replace(part.likelihood, sets=sets), observations=weights)
        return replace(plain, parts=[part])

    def _why_robust(self) -> str | None:
        return "the weighted risk sets of terminal=" if self._terminal else super()._why_robust()

    def _choose_variance(self, asked: Any, use_correction: bool) -> str:
        # On request, the model-based variance. It takes a subject's events as independent.
        return super()._choose_variance(asked or "robust", use_correction)
