"""The residuals of a partial likelihood, as properties of `HazardResults`."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from crisk.kernels.likelihoods import influence
from crisk.kernels.likelihoods.exposure import StackedCovariates
from crisk.kernels.numerics.arrays import Floats, Ints
from crisk.kernels.numerics.matrices import Matrix, whole
from crisk.progress import working

if TYPE_CHECKING:
    from crisk.cox.results import HazardResults


def scores(self: "HazardResults") -> Matrix:
    """(n, p) each row's score residuals, for a fit whose variance they can give."""
    self._require_rows_independent("A score residual")
    return self.model._summed_scores(self._states)


def sandwich(self: "HazardResults") -> Floats:
    """(p, p) the robust covariance."""
    with working("Summing the robust variance"):
        meat = self.model.sample.units.covariance(self.model._summed_scores(self._states))
    cov = self._solution.inverse @ meat @ self._solution.inverse * self._correction
    return (cov + cov.T) / 2


def _by_cause(self: "HazardResults", values: Floats) -> Any:
    index, labels = self.model.sample.index, [h.label for h in self.model._structure.hazards]
    if len(labels) == 1:
        return pd.Series(values[:, 0], index=index)
    return pd.DataFrame(
        values, index=index, columns=pd.Index(labels, name=self._kind, tupleize_cols=False)
    )


def observed_and_expected(self: "HazardResults") -> tuple[Floats, Floats]:
    """(n, hazards) each row's events, and its cumulative hazards."""
    hazards = self.model._structure.hazards
    observed, expected = np.zeros((2, len(self.model.sample), len(hazards)))
    places: Ints | slice
    for number, (part, state) in enumerate(self._states):
        each, covariates = influence.expected_events(state), state.likelihood.covariates
        events, rows = np.zeros_like(each), state.sets.events
        # A part has a column for each cause that shares its baseline.
        cause = covariates.cause[rows] if isinstance(covariates, StackedCovariates) else 0
        events[rows, cause] = 1
        own = [k for k, hazard in enumerate(hazards) if hazard.part == number]
        for column, k in enumerate(own):
            if part.runs:
                places, cells = np.asarray(part.rows)[part.runs[k]], (part.runs[k], 0)
            else:
                places, cells = part.rows, (slice(None), column)
            observed[places, k], expected[places, k] = events[cells], each[cells]
    return observed, expected


def martingale_residuals(self: "HazardResults") -> Any:
    """Events less expected events, by row: a Series, or a frame with a column per cause."""
    return _by_cause(self, np.subtract(*self._observed_and_expected()))


def deviance_residuals(self: "HazardResults") -> Any:
    """Martingale residuals made more symmetric, in the same layout."""
    observed, expected = self._observed_and_expected()
    deviance = 2 * (expected - observed - special.xlogy(observed, expected))
    return _by_cause(self, np.sign(observed - expected) * np.sqrt(np.maximum(deviance, 0.0)))


def _by_row(self: "HazardResults", values: Floats) -> pd.DataFrame:
    return pd.DataFrame(values, self.model.sample.index, self.model.exog_names, copy=False)


def score_residuals(self: "HazardResults") -> pd.DataFrame:
    """Each row's part of the score, before its weight, as in R."""
    return _by_row(self, whole(scores(self), "The score residuals"))


def dfbeta(self: "HazardResults") -> pd.DataFrame:
    """About how much each row adds to each coefficient; for a count, each of its copies."""
    self._require_rows_independent("A score residual")
    follow = self.model.sample.follow
    values = self._dfbeta
    values *= (follow.weights / follow.unweighted().weights)[:, None]
    return _by_row(self, values)


def schoenfeld_residuals(self: "HazardResults") -> pd.DataFrame:
    """Each event's covariates less those expected, indexed by time within cause and stratum."""
    frames = []
    for part, state in self._states:
        order = np.argsort(state.sets.event_slot, kind="stable")
        time = pd.Index(state.sets.time[state.sets.event_slot[order]], name="time")
        values = (
            whole(influence.schoenfeld_residuals(state), "The residuals", 3)[order] @ part.mapping
        )
        frames.append(pd.DataFrame(values, time, self.model.exog_names))
    return pd.concat(frames)


def scaled_schoenfeld_residuals(self: "HazardResults") -> pd.DataFrame:
    """Schoenfeld residuals scaled so that their local mean is the coefficient at that time."""
    events = sum(state.sets.failed.sum() for _, state in self._states)
    residuals = self.schoenfeld_residuals
    scaled = residuals.to_numpy() @ self._solution.inverse * events + self._solution.params
    return pd.DataFrame(scaled, residuals.index, residuals.columns)
