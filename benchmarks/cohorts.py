"""Simulated cohorts whose true effects and risks are known in closed form."""

import numpy as np
import pandas as pd
from scipy.special import ndtr

import crisk

STEP = 0.02
EFFECT = 0.5
SHARE = 0.55


def cause_specific_risk(t: float, x: float = 0.0, cause: int = 1) -> float:
    """The risk of a cause by t, with constant hazards 0.5 exp(EFFECT x) and 0.4."""
    rates = np.array([0.5 * np.exp(EFFECT * x), 0.4])
    return rates[cause - 1] / rates.sum() * -np.expm1(-rates.sum() * t)


def fine_gray_risk(t: float, x: float = 0.0) -> float:
    """The risk of cause 1 by t, in Fine and Gray's (1999) simulation model."""
    return 1 - (1 + SHARE * np.expm1(-t)) ** np.exp(EFFECT * x)


def illness_death(rng: np.random.Generator, size: int = 600) -> pd.DataFrame:
    """Stays with constant hazards, so that either clock is right; `z` has no effect."""
    ill, dead, later = rng.standard_exponential((3, size)) / np.array([[0.5], [0.2], [0.8]])
    death, end = np.where(ill < dead, ill + later, dead), rng.uniform(1, 6, size)
    last = np.minimum(death, end)
    wide = {"t1": np.minimum(ill, last), "ill": ill < last, "t2": last, "dead": death <= end}
    return crisk.layouts.multistate(
        {**wide, "z": rng.integers(0, 2, size)},
        {"ill": ("t1", "ill"), "dead": ("t2", "dead")},
        [("well", "ill"), ("well", "dead"), ("ill", "dead")],
    )


def chance_ill(t: float) -> float:
    """The chance of being alive and ill at t, in `illness_death`."""
    return 0.5 * (np.exp(-0.7 * t) - np.exp(-0.8 * t)) / 0.1


def cohort(
    rng: np.random.Generator,
    model: str = "cause-specific",
    *,
    size: int = 800,
    effect: bool = True,
    late: bool = False,
    clustered: bool = False,
) -> pd.DataFrame:
    """Draw a cohort with times rounded up to STEP, so that most are tied.

    `x` is normal and has the effect; `z` (two groups), `g` (three) and `s` have none.
    Censoring depends on `s` through its rate. With `late`, 60% enter late, and only those
    still event-free are seen. With `clustered`, outcomes are correlated within clusters of
    four, which share `z` and half the variance of `x`, and half of the censored are sampled,
    with weight `w` = 2.
    """
    cluster = np.arange(size) // 4

    def normal() -> np.ndarray:
        own = rng.normal(size=size)
        return (own + rng.normal(size=size)[cluster]) / np.sqrt(2) if clustered else own

    x, first, second = normal() * effect, ndtr(normal()), ndtr(normal())
    score = np.exp(EFFECT * x)
    if model == "cause-specific":
        latent = -np.log([first, second]) / [0.5 * score, np.full(size, 0.4)]
        time, cause = latent.min(axis=0), latent.argmin(axis=0) + 1
    else:
        cause = np.where(first < 1 - (1 - SHARE) ** score, 1, 2)
        reach = np.where(cause == 1, (1 - (1 - first) ** (1 / score)) / SHARE, second)
        time = -np.log1p(-reach)
    s = rng.integers(0, 2, size)
    entry = np.floor(rng.uniform(0, 1, size) / STEP) * (rng.random(size) < 0.6) * late
    end = entry + np.ceil(np.minimum(rng.exponential(np.where(s, 2.0, 5.0)), 3) / STEP)
    time = np.ceil(time / STEP)
    z = rng.integers(0, 2, size)
    data = pd.DataFrame(
        {
            "entry": entry * STEP,
            "time": np.minimum(time, end) * STEP,
            "cause": np.where(time <= end, cause, 0),
            "x": x,
            "z": z[cluster] if clustered else z,
            "g": rng.choice(3, size, p=[2 / 9, 3 / 9, 4 / 9]),
            "s": s,
            "cluster": cluster,
        }
    )
    data["w"] = np.where(clustered & (data["cause"] == 0), 2.0, 1.0)
    return data[(time > entry) & (rng.random(size) < 1 / data["w"])]


def recurrences(rng: np.random.Generator, size: int = 300) -> pd.DataFrame:
    """Events at the rate exp(EFFECT z) times a frailty of mean 1, until death at the rate 0.3."""
    z, death, end = (
        rng.integers(0, 2, size),
        rng.exponential(1 / 0.3, size),
        rng.uniform(1, 4, size),
    )
    last = np.minimum(death, end)
    who = np.repeat(
        np.arange(size), rng.poisson(np.exp(EFFECT * z) * rng.gamma(3, 1 / 3, size) * last)
    )
    events = pd.DataFrame({"id": who, "stop": last[who] * rng.random(len(who)), "event": 1})
    ends = pd.DataFrame({"id": np.arange(size), "stop": last, "event": 2 * (death < end)})
    rows = pd.concat([events, ends]).sort_values(["id", "stop"], ignore_index=True)
    return rows.assign(start=rows.groupby("id")["stop"].shift(fill_value=0.0), z=z[rows["id"]])
