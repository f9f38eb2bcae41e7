"""A simulated registry, and the timer that the speed benchmarks share."""

import time
import tracemalloc
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd


def registry(size: int, covariates: int = 10, causes: int = 2, days: bool = False) -> pd.DataFrame:
    """Normal covariates x0, x1, ..., with about 30% censored, and columns for each option."""
    rng = np.random.default_rng(size)
    x = rng.standard_normal((covariates, size))
    effects = rng.uniform(-1, 1, (causes, covariates)) / np.sqrt(covariates)
    latent = rng.standard_exponential((causes, size)) * causes / np.exp(effects @ x)
    censoring = rng.standard_exponential(size) / 0.45
    first = latent.min(axis=0)
    exit = 1000 * np.minimum(first, censoring)
    entry = exit * rng.random(size) * (rng.random(size) < 0.5)
    frame = pd.DataFrame({f"x{k}": column for k, column in enumerate(x)})
    return frame.assign(
        time=np.ceil(exit) if days else exit,
        entry=np.floor(entry) if days else entry,
        cause=np.where(first <= censoring, latent.argmin(axis=0) + 1, 0),
        group=rng.integers(0, 2, size),
        stratum=rng.integers(0, 10_000, size),
        cluster=rng.integers(0, 100_000, size),
        weight=rng.uniform(0.5, 2, size),
    )


def right_side(frame: pd.DataFrame) -> str:
    """All the covariates."""
    return " + ".join(name for name in frame if name.startswith("x"))


def timed(function: Callable[[], Any], runs: int = 3) -> tuple[float, Any]:
    """The least wall time of some runs, and the result."""
    seconds = []
    for _ in range(runs):
        start = time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - start)
    return min(seconds), result


def peak(function: Callable[[], Any]) -> float:
    """The most memory that a call holds at once, in MB."""
    tracemalloc.start()
    function()
    most = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return most / 1e6
