"""One hazard's results, cut from a fit in which several were estimated together."""

from typing import Any, Self

import numpy as np

from crisk.cox.coxph import CoxPHResults
from crisk.cox.results import HazardResults
from crisk.errors import DataError
from crisk.kernels.newton import Solution
from crisk.sample.data import Sample
from crisk.saving import shallow_copy


class _Transition(CoxPHResults):
    """A hazard that shares coefficients, a frailty or a penalty with others."""

    # The joint model, its penalty, and the number of this hazard in it.
    _whole: tuple[Any, Any, int] | None = None
    _of_frailty = False

    def _require_rows_independent(self, what: str) -> None:
        self._require_variance()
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

    @property
    def _sample(self) -> Sample:
        return self._joint[0]._sample

    def _resampled(self, rows: Any, draw: Any = None) -> Self:
        model, penalty, number = self._joint
        whole = model._take(rows, draw)._refit(self.cov_type, self._correction != 1, None, penalty)
        return hazard_of(whole, number)

    def _observed_and_expected(self) -> Any:
        if self._of_frailty:
            raise DataError("These residuals depend on the frailties. Ask the whole fit.")
        return super()._observed_and_expected()

    def _notes(self, alpha: float) -> list[str]:
        return super()._notes(alpha) + ["Its hazards are at a frailty of 1."] * self._of_frailty

    def _without_data(self) -> Self:
        return shallow_copy(super()._without_data(), _whole=None)


def cut(whole: HazardResults, tied: bool) -> list[CoxPHResults]:
    """The results of each hazard of a joint fit. They are `tied` if they share anything."""
    model, joint, fits = whole.model, whole._solution, []
    for number, (each, at) in enumerate(zip(model._models, model._places, strict=True)):
        block, params = np.ix_(at, at), joint.params[at]
        solution = Solution(
            params,
            each.loglike(params),
            joint.inverse[block],
            joint.iterations,
            joint.converged,
            joint.infinite[at],
        )
        fit = (_Transition if tied else CoxPHResults)(
            each, solution, each.loglike(0 * params), "nonrobust", False
        )
        fit.cov_type, fit._correction = whole.cov_type, whole._correction
        fit._cov = whole._cov[block]
        if tied:
            fit._baselines = [whole._baselines[number]]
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
    if whole.model._data is not None:
        linked._whole = whole.model, whole._penalty, number
    return linked
