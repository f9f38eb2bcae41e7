"""Tests of proportional hazards: does an effect drift with a function g of time?"""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from crisk.cox.fitting.parts import Part
from crisk.errors import DataError
from crisk.formula import columns
from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.at_risk.risk_sets import RiskSets
from crisk.kernels.likelihoods.influence import schoenfeld_residuals
from crisk.kernels.likelihoods.partial import Evaluation
from crisk.kernels.numerics.arrays import Floats, prepend, ratio
from crisk.kernels.numerics.chi_square import quadratic_form
from crisk.kernels.numerics.matrices import Matrix, added, beside, whole
from crisk.kernels.numerics.newton import invert
from crisk.kernels.numerics.sandwich import Units
from crisk.output.hypothesis import chi2_table

Transform = str | Callable[[Floats], Any]
Tests = dict[str, list[int]]


def clock(sets: RiskSets, transform: Transform, pooled: tuple[FollowUp, int] | None) -> Floats:
    """(m,) g at each slot. `pooled` is the rows and number of copies that share one clock."""
    follow, copies = pooled or (sets.follow, 1)
    follow = follow.unweighted()
    if callable(transform):
        values = columns.numbers(
            "transform", np.atleast_1d(transform(sets.time)), pd.Index(sets.time)
        )
    else:
        failed = follow.ending(follow.status == 1)
        if transform == "km":
            # Lunn-McNeil's rows stand for a copy per cause, and R's curve is of those copies.
            survival = np.cumprod(1 - ratio(failed, follow.at_risk() * copies))
            values = 1 - prepend(1.0, survival)[sets.place]
        elif transform == "rank":
            values = (np.cumsum(failed) - (failed - 1) / 2)[sets.place]
        else:
            with np.errstate(all="ignore"):
                values = np.log(sets.time) if transform == "log" else sets.time
    if values.shape != sets.time.shape or not np.isfinite(values).all():
        raise DataError(f"transform={transform!r} is not finite at every event time. Use 'km'.")
    return values


def score_tests(
    fits: Sequence[tuple[Part, Evaluation, Floats]],
    tests: Tests,
    units: Units | None,
    size: int,
    correction: float,
) -> pd.DataFrame:
    """Score tests for adding x * g(t), for each part with its state and its g.

    With `units`, the score's variance is the sandwich, which respects weights and clusters.
    """
    low, high = min(g.min() for *_, g in fits), max(g.max() for *_, g in fits)
    p = fits[0][0].mapping.shape[1]
    score, information = np.zeros((2, p)), np.zeros((3, p, p))
    # The test does not depend on g's scale, and from 0 to 1 it keeps its digits.
    fits = [(part, state, (g - low) / (high - low)) for part, state, g in fits]
    for part, state, g in fits:
        mapping = part.mapping
        for power in range(3):
            information[power] += mapping.T @ np.subtract(*state.moments(g**power)) @ mapping
        for power in range(2):
            weight = state.sets.event_weight * (g**power)[state.sets.event_slot]
            score[power] += weight @ schoenfeld_residuals(state) @ mapping
    # The fit has already used up whatever part of the score of x * g(t) that of x explains.
    adjustment = invert(information[0]) @ information[1]
    efficient = score[1] - score[0] @ adjustment
    covariance = information[2] - information[1] @ adjustment
    scale = np.diag(information[2])
    if units:
        covariance, squares = _sandwich(fits, units, size, adjustment)
        covariance *= correction
        # `scale` says how small a variance counts as none, so it goes into the sandwich's units.
        scale = scale * np.mean(squares / np.diag(information[0]))
    return chi2_table(
        {
            name: quadratic_form(efficient[at], covariance[np.ix_(at, at)], scale[at])
            for name, at in tests.items()
        }
    )


def _sandwich(
    fits: Sequence[tuple[Part, Evaluation, Floats]], units: Units, size: int, adjustment: Floats
) -> tuple[Floats, Floats]:
    """The robust covariance of the efficient score, and the variances of the plain one."""
    p = len(adjustment)

    def residuals(power: int) -> Matrix:
        each = (part.terms(part.scores(state, g**power)) for part, state, g in fits)
        return added(chain.from_iterable(each), (size, p))

    covariance, squares = np.zeros((p, p)), np.zeros(p)
    for totals in units.totals(beside(residuals(0), residuals(1))):
        plain = totals[:, :p]
        efficient = totals[:, p:] - plain @ adjustment
        covariance += efficient.T @ efficient
        squares += np.einsum("ij,ij->j", plain, plain)
    return covariance, squares


def _stack(fits: Sequence[tuple[Part, Evaluation, Floats]]) -> tuple[Floats, Floats, Floats]:
    """The events' Schoenfeld residuals, centred g and counts."""
    residuals = np.vstack([whole(schoenfeld_residuals(x)) @ part.mapping for part, x, _ in fits])
    g = np.concatenate([g[state.sets.event_slot] for _, state, g in fits])
    count = np.concatenate([state.sets.event_weight for _, state, _ in fits])
    return residuals, g - np.average(g, weights=count), count


def scaled_tests(
    fits: Sequence[tuple[Part, Evaluation, Floats]], tests: Tests, cov: Floats
) -> pd.DataFrame:
    """Grambsch and Therneau's 1994 tests, which take the information as even over time."""
    residuals, g, count = _stack(fits)
    slope, variance = cov @ ((count * g) @ residuals), cov * (count @ g**2) / count.sum()
    table = chi2_table(
        {name: quadratic_form(slope[at], variance[np.ix_(at, at)]) for name, at in tests.items()}
    )
    scaled = (residuals - np.average(residuals, axis=0, weights=count)) @ cov
    correlation = slope / np.sqrt((count @ scaled**2) * (count @ g**2))
    # A term of several columns has no one correlation.
    return table.assign(
        correlation=[correlation[at[0]] if len(at) == 1 else np.nan for at in tests.values()]
    )


def correlation_tests(
    fits: Sequence[tuple[Part, Evaluation, Floats]], names: list[str]
) -> pd.DataFrame:
    """The correlation of each column's residuals with g, and its t test, then all together."""
    residuals, g, count = _stack(fits)
    residuals = residuals - np.average(residuals, axis=0, weights=count)
    product, squares = (count * g) @ residuals, (residuals.T * count) @ residuals
    explained = np.append(product**2 / np.diag(squares), quadratic_form(product, squares)[0])
    # The squared correlation of each column with g, and then the multiple one.
    shared = explained / (count @ g**2)
    df = np.append(np.ones(len(names), dtype=int), len(names))
    left = count.sum() - 1 - df
    statistic = shared / (1 - shared) * left
    table = {
        "statistic": statistic,
        "df": df,
        "pvalue": special.fdtrc(df, left, statistic / df),
        "correlation": np.sqrt(shared) * np.append(np.sign(product), 1.0),
    }
    return pd.DataFrame(table, index=[*names, "global"])
