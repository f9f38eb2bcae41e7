"""Simulated competing-risks data, for checking a method or a design."""

from collections.abc import Callable, Hashable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from crisk.arguments import checked_by
from crisk.arguments.rules import FUNCTION, LABEL, TABLE, mapping, number, whole
from crisk.arguments.table import EFFECTS, NOT_NEGATIVE, POSITIVE
from crisk.arguments.types import Data, Seed
from crisk.errors import DataError, check_choice, show
from crisk.formula import columns
from crisk.formula.scope import Scope
from crisk.kernels.curves.copulas import Copula
from crisk.kernels.numerics.arrays import Floats, Ints
from crisk.sample.causes import means_censored

__all__ = ["cause_specific", "dependent", "fine_gray"]

_Draw = Callable[[pd.DataFrame, np.random.Generator], Any]


_RULES = {
    "data": whole(1, 10**8) | TABLE,
    "censoring": NOT_NEGATIVE | FUNCTION,
    "entry": NOT_NEGATIVE | FUNCTION,
    "follow_up": number(0, ends="(]"),
    "shape": POSITIVE | mapping(LABEL, POSITIVE, "causes and their shapes"),
    "tau": number(-1, 1),
}
_BY_CAUSE = mapping(LABEL, EFFECTS, "causes and their dicts of effects")


def _frame(data: Any) -> pd.DataFrame:
    return (
        pd.DataFrame(index=range(data))
        if isinstance(data, int | np.integer)
        else columns.as_frame(data)
    )


def _score(frame: pd.DataFrame, effects: Mapping[str, float] | None) -> Floats:
    scope = Scope(frame)
    terms = (
        size * columns.numbers(name, scope.series(name), frame.index)
        for name, size in (effects or {}).items()
    )
    return np.exp(sum(terms, start=np.zeros(len(frame))))


def _latent(
    frame: pd.DataFrame, hazards: Mapping[Any, float], effects: Any, shape: Any, levels: Floats
) -> Floats:
    """(causes, n) the times at which each cumulative hazard reaches its level."""
    shapes = shape if isinstance(shape, Mapping) else dict.fromkeys(hazards, shape)
    if unknown := {*(effects or {}), *shapes} - set(hazards):
        raise DataError(f"{show(unknown)} is not among the causes of hazards=: {show(hazards)}.")
    if any(map(means_censored, hazards)):
        raise ValueError("No cause in hazards= may be called 0 or 'censored'.")
    rates = np.array(
        [rate * _score(frame, (effects or {}).get(cause)) for cause, rate in hazards.items()]
    )
    return (levels / rates) ** (1 / np.array([shapes.get(cause, 1.0) for cause in hazards]))[
        :, None
    ]


def _observe(
    frame: pd.DataFrame,
    time: Floats,
    cause: Ints,
    labels: list[Hashable],
    censoring: float | _Draw,
    follow_up: float,
    entry: float | _Draw,
    rng: np.random.Generator,
) -> pd.DataFrame:
    """Censor, and keep those who are event-free when they enter."""
    size = len(frame)

    def drawn(name: str, draw: _Draw) -> Floats:
        times = np.asarray(draw(frame, rng))
        if times.dtype.kind in "USc" or times.shape not in ((), (size,)) or not (times >= 0).all():
            raise DataError(f"The function in {name}= must give each row a time of 0 or more.")
        return times.astype(float)

    start = drawn("entry", entry) if callable(entry) else rng.uniform(0, entry, size)
    if callable(censoring):
        lost = drawn("censoring", censoring)
    else:
        lost = rng.exponential(1 / censoring, size) if censoring else np.full(size, np.inf)
    end = start + np.minimum(lost, follow_up)
    numeric = all(isinstance(label, int) for label in labels)
    outcome = pd.Index([0 if numeric else "censored", *labels])[np.where(time <= end, cause + 1, 0)]
    new = {"entry": start} if callable(entry) or entry else {}
    new |= {
        "time": np.minimum(time, end),
        "cause": outcome if numeric else pd.Categorical(outcome, ["censored", *labels]),
    }
    return frame.assign(**new)[time > start]


@checked_by(**_RULES, effects=_BY_CAUSE)
def cause_specific(
    data: int | Data,
    hazards: Mapping[Any, float],
    *,
    effects: Mapping[Any, Mapping[str, float]] | None = None,
    shape: float | Mapping[Any, float] = 1.0,
    censoring: float | _Draw = 0.0,
    follow_up: float = np.inf,
    entry: float | _Draw = 0.0,
    rng: Seed = None,
) -> pd.DataFrame:
    """Simulate from proportional cause-specific hazards, with cumulative hazard rate * t**shape.

    Parameters
    ----------
    data : int or DataFrame
        The number of subjects, or their covariates.
    hazards : dict
        Each cause's rate at covariates of 0.
    effects : dict, optional
        By cause, the log hazard ratio of each numeric column.
    shape : float or dict
        The Weibull shape, for all causes or by cause.
    censoring : float or callable
        The rate of loss after entry; or ``f(data, rng)``, which gives each one's time to loss.
    follow_up : float
        The longest follow-up after entry.
    entry : float or callable
        Entry is uniform up to this time; or ``f(data, rng)`` gives it. Those who fail before
        they enter are never seen, so fewer rows come back.
    rng : int or Generator, optional

    Returns
    -------
    DataFrame
        The covariates, ``entry`` if any, ``time`` and ``cause``: 0 or "censored" for censoring.

    Examples
    --------
    >>> data = crisk.simulate.cause_specific(10_000, {1: 0.3, 2: 0.1}, rng=1)
    >>> round(float((data["cause"] == 1).mean()), 1) in (0.7, 0.8)
    True
    """
    frame, generator = _frame(data), np.random.default_rng(rng)
    latent = _latent(
        frame, hazards, effects, shape, generator.standard_exponential((len(hazards), len(frame)))
    )
    return _observe(
        frame,
        latent.min(axis=0),
        latent.argmin(axis=0),
        list(hazards),
        censoring,
        follow_up,
        entry,
        generator,
    )


@checked_by(**_RULES)
def fine_gray(
    data: int | Data,
    share: float,
    *,
    effects: Mapping[str, float] | None = None,
    competing_effects: Mapping[str, float] | None = None,
    rate: float = 1.0,
    censoring: float | _Draw = 0.0,
    follow_up: float = np.inf,
    entry: float | _Draw = 0.0,
    rng: Seed = None,
) -> pd.DataFrame:
    """Simulate Fine and Gray's model, F1 = 1 - (1 - share * (1 - exp(-rate t)))**exp(x'b).

    Parameters
    ----------
    data : int or DataFrame
    share : float
        The chance of ever failing from cause 1, at covariates of 0.
    effects, competing_effects : dict, optional
        Each column's log subdistribution hazard ratio; and its log effect on the rate at which
        those who fail from cause 2 do so.
    rate : float
    censoring, follow_up, entry, rng
        See `cause_specific`.

    Returns
    -------
    DataFrame
        As `cause_specific`, with the causes 1 and 2.

    Examples
    --------
    >>> data = crisk.simulate.fine_gray({"x": [0, 1] * 10_000}, 0.4, effects={"x": 0.5}, rng=1)
    >>> fit = crisk.FineGray.from_formula("Surv(time, cause) ~ x", data, cause=1, censored=[]).fit()
    >>> fit.params.round(1).item()
    0.5
    """
    frame, generator = _frame(data), np.random.default_rng(rng)
    level, wait = generator.standard_exponential((2, len(frame)))
    reach = -np.expm1(-level / _score(frame, effects)) / share
    first = reach < 1
    time = (
        np.where(first, -np.log1p(-reach * first), wait / _score(frame, competing_effects)) / rate
    )
    return _observe(
        frame, time, (~first).astype(np.intp), [1, 2], censoring, follow_up, entry, generator
    )


@checked_by(**_RULES, effects=_BY_CAUSE)
def dependent(
    data: int | Data,
    hazards: Mapping[Any, float],
    *,
    copula: Literal["clayton", "gumbel", "frank", "gumbel-exponential"] = "clayton",
    tau: float | None = None,
    theta: float | None = None,
    effects: Mapping[Any, Mapping[str, float]] | None = None,
    shape: float | Mapping[Any, float] = 1.0,
    censoring: float | _Draw = 0.0,
    follow_up: float = np.inf,
    entry: float | _Draw = 0.0,
    rng: Seed = None,
) -> pd.DataFrame:
    """Simulate two latent times whose survival functions are joined by a copula.

    Parameters
    ----------
    data : int or DataFrame
    hazards, effects, shape
        As in `cause_specific`, but of the two latent times on their own: the net hazards.
    copula : {"clayton", "gumbel", "frank", "gumbel-exponential"}
        The last is Gumbel's bivariate exponential, with joint survival
        exp(-H1 - H2 - theta H1 H2), whose dependence is negative.
    tau : float
        Kendall's tau between the latent times.
    theta : float
        For "gumbel-exponential", in place of `tau`: from 0 to 1.
    censoring, follow_up, entry, rng
        See `cause_specific`.

    Returns
    -------
    DataFrame
        As `cause_specific`, with each latent time as ``latent_<cause>``.

    Examples
    --------
    >>> data = crisk.simulate.dependent(5000, {1: 0.3, 2: 0.1}, tau=0.5, rng=1)
    >>> round(float(data["latent_1"].corr(data["latent_2"], method="kendall")), 1)
    0.5
    """
    if len(hazards) != 2 or (tau is None) == (theta is None):
        raise ValueError("Give two hazards, and one of tau and theta.")
    if tau is not None:
        joint = Copula.from_tau(copula, tau)
    else:
        check_choice("With theta=, copula", copula, ["gumbel-exponential"])
        joint = Copula(copula if theta else "independent", theta or 0.0)
    frame, generator = _frame(data), np.random.default_rng(rng)
    latent = _latent(frame, hazards, effects, shape, -np.log(joint.sample(len(frame), generator)))
    frame = frame.assign(
        **{f"latent_{cause}": times for cause, times in zip(hazards, latent, strict=True)}
    )
    return _observe(
        frame,
        latent.min(axis=0),
        latent.argmin(axis=0),
        list(hazards),
        censoring,
        follow_up,
        entry,
        generator,
    )
