"""The measures of some models' risks at one time."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd
import patsy

from crisk.errors import InterpretationWarning, warn
from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.curves.pseudo import pseudo_values
from crisk.kernels.numerics.arrays import Floats, Ints
from crisk.kernels.numerics.describe import counted_quantile
from crisk.kernels.numerics.intervals import limits
from crisk.kernels.numerics.sandwich import Units
from crisk.kernels.risks import calibration
from crisk.kernels.weights.accuracy import Horizon
from crisk.nonparametric.incidence import CumulativeIncidence
from crisk.sample.data import Sample
from crisk.saving import saved

SCORES = ["time", "brier", "brier_se", "null_brier", "auc", "auc_se"]
CALIBRATION = ["observed_expected", "intercept", "slope"]
POINTS = ["brier", "auc", "concordance", *CALIBRATION]
_NO_FIT = "there are too few events, or the risks separate them from the rest"


@saved("Outcomes", "data codes time risks")
@dataclass(frozen=True)
class Outcomes:
    """Who had the cause `codes` by a time, and the `risks` (models, n) that they were given."""

    data: Sample
    codes: list[int]
    time: float
    risks: Floats

    @cached_property
    def follow(self) -> FollowUp:
        """The follow-up, which everyone begins at once."""
        return replace(self.data.follow.focus(self.codes), entry=None)

    @cached_property
    def horizon(self) -> Horizon:
        """The weights that undo censoring."""
        return Horizon(self.follow, self.time)

    @property
    def robust(self) -> Units | None:
        """The units, if there are sampling weights or clusters."""
        return self.data.units if self.data.outline.robust_reason else None

    def take(self, rows: Ints, draw: Ints | None, risks: Floats) -> "Outcomes":
        """Some of the rows, with other risks."""
        return Outcomes(self.data.take(rows, draw), self.codes, self.time, risks)

    def scores(self) -> tuple[Floats, Floats]:
        """Each model's `SCORES`, and (2, models, models) the covariances of AUC and Brier."""
        horizon, units = self.horizon, self.data.units
        (auc, by_auc), (brier, by_brier) = (
            zip(*map(measure, self.risks), strict=True) for measure in (horizon.auc, horizon.brier)
        )
        if np.isnan(auc[0]):
            warn(
                f"By {self.time:g} no one, or everyone, has had the event, so the AUC there is NaN."
            )
        cov = np.array([units.covariance(np.column_stack(each)) for each in (by_auc, by_brier)])
        se, null = np.sqrt(np.einsum("kmm->km", cov)), horizon.brier(horizon.incidence)[0]
        columns = np.broadcast_arrays(self.time, brier, se[1], null, auc, se[0])
        return np.column_stack(columns), cov

    def groups(self, risk: Floats, bins: int) -> pd.DataFrame:
        """The mean risk and the incidence in groups of risk."""
        data, codes, time = self.data, self.codes, self.time
        weights, order = data.follow.weights, np.argsort(risk, kind="stable")
        bins = min(bins, max(data.outline.nobs, 10))
        cuts = risk[order][
            np.cumsum(weights[order]).searchsorted(weights.sum() * np.arange(1, bins) / bins)
        ]
        group = np.unique(np.unique(cuts).searchsorted(risk), return_inverse=True)[1]
        rows = data.grouped("group of risk", group, list(range(1, group.max() + 2)))
        observed = (
            CumulativeIncidence(rows)
            .fit()
            .incidence(time, [data.outline.causes[code - 1] for code in codes])
        )
        sizes = {
            "n": np.bincount(group, data.follow.count).astype(int),
            "predicted": np.bincount(group, weights * risk) / np.bincount(group, weights),
        }
        return observed.assign(**sizes)[
            ["time", "group", "n", "predicted", "estimate", "se", "lower", "upper"]
        ]

    def _observed(self, chosen: Floats) -> tuple[float, float]:
        """The incidence among some rows, and its standard error."""
        units = self.robust
        risk, variance, moves = calibration.incidence_among(
            self.follow, chosen, self.time, bool(units)
        )
        if units is not None and moves is not None:
            variance = units.variance(moves[:, None])[0]
        return risk, np.sqrt(variance)

    @cached_property
    def pseudo(self) -> Floats:
        """(n,) the jackknife's pseudo-values; with sampling weights, the infinitesimal one's."""
        follow, everyone = self.follow.compact(), np.ones(len(self.follow), dtype=bool)
        if "weights" not in self.data.outline.names:
            return pseudo_values(follow, 1.0 * (follow.grid <= self.time)[:, None])[:, 0]
        risk, _, moves = calibration.incidence_among(follow, everyone, self.time, robust=True)
        return risk + follow.weights.sum() * moves

    def _regress(self, design: Floats, offset: Floats) -> tuple[Floats, Floats]:
        """The coefficients of a calibration model that is right at 0, and their covariance."""
        start, weights = np.zeros(design.shape[1]), self.follow.weights
        params, influence = calibration.regress(self.pseudo, design, offset, weights, start)
        return params, self.data.units.covariance(influence)

    def _linear(self, risk: Floats, quiet: bool = False) -> Floats | None:
        if ((risk > 0) & (risk < 1)).all():
            return np.log(-np.log1p(-risk))
        if not quiet:
            warn(
                f"Some risks by {self.time:g} are exactly 0 or 1, which no calibration model fits."
            )
        return None

    def calibration(self, risk: Floats, quiet: bool = False) -> Floats:
        """(3, 2) the estimates of `CALIBRATION`, and their standard errors."""
        found, one = np.full((3, 2), np.nan), np.ones((len(risk), 1))
        if expected := np.average(risk, weights=self.follow.weights):
            found[0] = np.divide(self._observed(one[:, 0] > 0), expected)
        if (linear := self._linear(risk, quiet)) is None:
            return found
        params, cov = self._regress(one, linear)
        found[1] = params[0], np.sqrt(cov[0, 0])
        varies = np.ptp(linear) > 1e-9
        if varies:
            params, cov = self._regress(np.column_stack([one, linear - linear.mean()]), linear)
            found[2] = 1 + params[1], np.sqrt(cov[1, 1])
        if np.isnan(found[1:, 0]).any() and not quiet:
            what = "intercept and slope do" if np.isnan(found[1, 0]) else "slope does"
            why = _NO_FIT if varies or np.isnan(found[1, 0]) else "everyone has the same risk"
            warn(
                f"By {self.time:g} the calibration {what} not exist: {why}.", InterpretationWarning
            )
        return found

    def points(self, risk: Floats) -> Floats:
        """The estimates of `POINTS`."""
        horizon = self.horizon
        own = [horizon.brier(risk)[0], horizon.auc(risk)[0], horizon.concordance(risk)]
        return np.append(own, self.calibration(risk, quiet=True)[:, 0])

    def curve(self, risk: Floats, df: int, alpha: float) -> pd.DataFrame:
        """The observed risk as a smooth function of the predicted, over nearly all its range."""
        low, high = counted_quantile(risk, self.follow.count, [0.005, 0.995])
        at = np.linspace(low, high, 100)
        values = np.full((3, len(at)), np.nan)
        if (linear := self._linear(risk)) is not None:
            shares = np.linspace(0.05, 0.95, df + 1)
            knots = np.unique(counted_quantile(linear, self.follow.count, shares, "nearest"))
            both = np.append(linear, np.log(-np.log1p(-at)))
            design = np.ones((len(both), 1))
            if len(knots) == 2:
                design = np.column_stack([design, both])
            elif len(knots) > 2:
                design = np.asarray(
                    patsy.cr(both, knots=knots[1:-1], lower_bound=knots[0], upper_bound=knots[-1])
                )
            params, cov = self._regress(design[: len(risk)], linear)
            if np.isnan(params).any():
                message = f"By {self.time:g} the calibration curve does not exist: {_NO_FIT}."
                warn(message, InterpretationWarning)
            new = design[len(risk) :]
            centre, se = both[len(risk) :] + new @ params, np.sqrt(np.sum(new @ cov * new, axis=1))
            values = calibration.inverse_link(
                np.array([centre, *limits(centre, se, alpha, "plain")])
            )
        names = ("estimate", "lower", "upper")
        return pd.DataFrame({"predicted": at, **dict(zip(names, values, strict=True))})

    def net_benefit(self, risk: Floats, thresholds: Floats) -> Floats:
        """(thresholds, 3) the net benefit, its standard error, and that of treating everyone."""
        follow, everyone = self.follow, self._observed(risk >= 0)[0]
        found = [
            calibration.net_benefit(follow, risk > p, self.time, p, self.robust) for p in thresholds
        ]
        return np.column_stack([found, (everyone - thresholds) / (1 - thresholds)])
