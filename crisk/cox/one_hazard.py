"""One hazard's results, cut from a fit in which several were estimated together."""

from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from crisk.arguments import checked
from crisk.base.joint import submodels
from crisk.base.model import has_rows, view
from crisk.base.recast import Change
from crisk.cox.coxph import CoxPHResults
from crisk.cox.parts import Part
from crisk.cox.results import HazardResults
from crisk.errors import DataError
from crisk.kernels.arrays import Ints
from crisk.kernels.likelihood import Evaluation
from crisk.sample.data import Sample
from crisk.saving import saved
from crisk.saving.fields import removable


@saved("Transition", whole=removable("_whole"), of_frailty="_of_frailty")
class _Transition(CoxPHResults):
    """A hazard that shares coefficients, a frailty or a penalty with others."""

    # The joint model, its penalty, and the number of this hazard in it.
    _whole: tuple[Any, Any, int] | None = None
    _of_frailty = False

    @property
    def _shares_frailty(self) -> bool:
        """Whether the model has one; `_of_frailty` also needs its variance to be above 0."""
        return self._of_frailty or "shared" in self.outline.names

    def _description(self) -> dict[str, Any]:
        return super()._description() | ({"frailty": "gamma"} if self._shares_frailty else {})

    def _require_rows_independent(self, what: str) -> None:
        self._require_variance()
        if self._shares_frailty:
            raise DataError(f"{what} would take the frailties as known. Use crisk.bootstrap.")
        raise DataError(f"{what} needs the whole fit, since its transitions share terms. Ask that.")

    @property
    def _not_a_likelihood(self) -> str:
        return "one hazard of a joint fit"

    @property
    def _joint(self) -> tuple[Any, Any, int]:
        if self._whole is None:
            raise DataError(
                "This hazard shares terms with others, and cannot be refitted without them. "
                "Take it from the whole fit."
            )
        return self._whole

    @view
    def sample(self) -> Sample:
        """The rows of the whole fit."""
        return self._joint[0].sample

    @checked
    def refit(self, rows: Ints, draw: Ints | None = None) -> Self:
        """Refit the whole, and return this hazard of it."""
        model, penalty, number = self._joint
        taken = model._take(*self.sample.positions(rows, draw))
        whole = taken._refit(self.cov_type, self._correction != 1, None, penalty)
        return hazard_of(whole, number)

    def _remade(self, change: Change, rows: Ints | None) -> Any:
        model, _, number = self._joint
        model = (model if rows is None else model._take(rows))._recast(change)
        return hazard_of(model._refit(self.cov_type, self._correction != 1, None, None), number)

    @cached_property
    def _states(self) -> list[tuple[Part, Evaluation]]:
        if self._of_frailty:
            raise DataError("These residuals depend on the frailties. Ask the whole fit.")
        return super()._states

    def _notes(self, alpha: float) -> list[str]:
        return super()._notes(alpha) + ["Its hazards are at a frailty of 1."] * self._of_frailty


def cut(self: HazardResults, tied: bool) -> list[CoxPHResults]:
    """A method of joint results: each hazard's own. They are `tied` if they share anything."""
    joint, fits = self._solution, []
    for number, (each, at) in enumerate(submodels(self.model)):
        block, params = np.ix_(at, at), joint.params[at]
        own: Any = {"inverse": joint.inverse[block], "infinite": joint.infinite[at]}
        solution = replace(joint, params=params, loglike=each.loglike(params), **own)
        kind = _Transition if tied else CoxPHResults
        fit = kind(each, solution, each.loglike(0 * params), self.cov_type, False)
        fit._correction, fit._cov = self._correction, self._cov[block]
        if tied:
            fit._baselines = [self._baselines[number]]
        fits.append(fit)
    return fits


def hazard_of(whole: Any, number: int) -> Any:
    """One hazard's results, linked to the joint model if they cannot be refitted alone."""
    fit = whole._fits[number]
    penalised_together = whole._penalty and not fit._penalty and fit.cov_type == "none"
    if not (isinstance(fit, _Transition) or penalised_together):
        return fit
    linked: Any = object.__new__(_Transition)
    vars(linked).update(vars(fit), _of_frailty=bool(getattr(whole, "theta", None)))
    if has_rows(whole.model):
        linked._whole = whole.model, whole._penalty, number
    return linked
