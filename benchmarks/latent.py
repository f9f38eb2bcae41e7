"""Latent times to an illness and to death, with a known truth, for calibration.py.

    python benchmarks/latent.py

prints the time and peak memory of these methods, and of a frailty that the causes share.
"""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pages
import pandas as pd

import crisk

# What was checked, on which data, the kind of check, and its outcome or relative error.
Checks = Iterator[tuple[str, str, str, float]]
COLUMNS: Any = {"illness": ("onset", "ill"), "death": ("end", "dead")}
MEANS = np.array([1.0, 1.5])


def clayton(rng: np.random.Generator, size: int, theta: float) -> np.ndarray:
    """(size, 2) exponential times with `MEANS` and this cross-ratio, by conditional inversion."""
    first, second = rng.random((2, size))
    if a := theta - 1:
        second = (1 + first**-a * (second ** (-a / theta) - 1)) ** (-1 / a)
    return -np.log(np.column_stack([first, second])) * MEANS


def log_normal(rng: np.random.Generator, size: int) -> np.ndarray:
    """(size, 2) times whose logs are normal, with a correlation of 0.6: no Clayton copula."""
    return np.exp(rng.multivariate_normal([-0.4, 0], [[1, 0.6], [0.6, 1]], size))


def observe(rng: np.random.Generator, latent: np.ndarray, step: float = 0.0) -> pd.DataFrame:
    """Censor uniformly within 5, and round the times up to a `step`."""
    if step:
        latent = np.ceil(latent / step) * step
    censoring = rng.uniform(0, 5, len(latent))
    censoring = np.ceil(censoring / step) * step if step else censoring
    illness, death = latent.T
    end = np.minimum(death, censoring)
    columns = {"onset": np.minimum(illness, end), "ill": illness <= end}
    return pd.DataFrame(columns | {"end": end, "dead": death == end})


def trial(
    rng: np.random.Generator, latent: np.ndarray, ratios: list[float], step: float = 0.0
) -> pd.DataFrame:
    """Two equal arms, the second of which has its two times multiplied by `ratios`."""
    arm = np.arange(len(latent)) % 2
    return observe(rng, latent * np.array(ratios) ** arm[:, None], step).assign(arm=arm)


def _against(what: str, setting: str, row: Any, name: str, truth: float) -> Checks:
    yield what, setting, "bias", row[name] / truth - 1
    yield what, setting, "coverage", row["lower"] <= truth <= row["upper"]


def association(rng: np.random.Generator) -> Checks:
    """The cross-ratio, its test and net survival, in 500 subjects."""
    for theta, step in ((1, 0.05), (3, 0.0)):
        setting = f"cross-ratio {theta}" + ", ties" * bool(step)
        fit = crisk.semi_competing(observe(rng, clayton(rng, 500, theta), step), **COLUMNS)
        yield from _against(
            "`association`", setting, fit.summary_frame().iloc[0], "association", theta
        )
        for _, row in fit.net_survival([0.5, 1.5]).iterrows():
            what = f"`net_survival` at {np.exp(-row['time']):.0%}"
            yield from _against(what, setting, row, "estimate", np.exp(-row["time"]))
        if theta == 1:
            yield "`test_independence`", setting, "size", fit.test_independence().pvalue < 0.05


def time_ratios(rng: np.random.Generator) -> Checks:
    """Two arms of 250. A ratio of 1 for the illness is tested while death's is not 1."""
    for setting, latent, ratios, step in (
        ("log-normal, ratios 1.5 and 0.8", log_normal(rng, 500), [1.5, 0.8], 0.0),
        ("Clayton, ratios 1 and 1.6, ties", clayton(rng, 500, 3), [1.0, 1.6], 0.01),
    ):
        fit = crisk.semi_competing(trial(rng, latent, ratios, step), **COLUMNS, by="arm")
        for ((_, event), row), truth in zip(fit.time_ratios().iterrows(), ratios, strict=True):
            what = f"`time_ratios`, {event}"
            yield from _against(what, setting, row, "time_ratio", truth)
            if truth == 1:
                yield what, setting, "size", row["pvalue"] < 0.05


def _cost(call: Callable[[], Any]) -> str:
    began = time.process_time()
    call()
    seconds = time.process_time() - began
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{seconds:.2f} s, {peak / 1e6:.0f} MB"


def costs(size: int) -> dict[str, str]:
    """The processor time and peak memory of each call on so many rows."""
    rng = np.random.default_rng(size)
    data = trial(rng, clayton(rng, size, 3), [1.5, 0.8])
    latent = partial(crisk.semi_competing, data, **COLUMNS, by="arm")
    calls = {"semi_competing": latent, "time_ratios": latent().time_ratios}
    people = {"x": rng.normal(size=size), "centre": np.arange(size) // 10}
    people["u"] = np.log(rng.gamma(2, 0.5, size // 10))[people["centre"]]
    effects = {1: {"x": 0.5, "u": 1}, 2: {"u": 1}}
    rows = crisk.simulate.cause_specific(
        people, {1: 1, 2: 1}, effects=effects, censoring=0.4, rng=rng
    )
    given: Any = "Surv(time, cause) ~ x", rows
    shared: Any = {"frailty": "gamma", "shared": "centre"}
    calls["CauseSpecificCox, frailty"] = crisk.CauseSpecificCox.from_formula(*given, **shared).fit
    calls["LunnMcNeil, unstratified, frailty"] = crisk.LunnMcNeil.from_formula(
        *given, form="unstratified", **shared
    ).fit
    return {name: _cost(call) for name, call in calls.items()}


if __name__ == "__main__":
    small, large = costs(5_000), costs(50_000)
    print(
        pages.markdown(["", "5,000 rows", "50,000 rows"], [[k, small[k], large[k]] for k in small])
    )
