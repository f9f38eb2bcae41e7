"""Work on long arrays, shared among a few threads: NumPy releases the lock as it computes.

The pieces never depend on the number of threads, so neither do the results. It has no paper.
"""

import os
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any, TypeVar

import numpy as np

Item = TypeVar("Item")
Result = TypeVar("Result")

# The work is bound by memory, and each thread holds a few columns.
_MOST = 4


@cache
def _machine() -> tuple[Any, int]:
    from joblib import cpu_count
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController().select(user_api="blas"), cpu_count()


def allowed() -> int:
    """As many threads as BLAS may use now, and one if the caller is itself a worker thread."""
    if threading.current_thread() is not threading.main_thread():
        return 1
    blas, cores = _machine()
    limits = [each["num_threads"] for each in blas.info()]
    if not limits and (stated := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        limits = [max(int(stated), 1)]
    return min(_MOST, cores, *limits)


def each(
    function: Callable[[Item], Result], items: Iterable[Item], long: bool = True
) -> list[Result]:
    """Apply `function` to the items, side by side if each takes `long`; keep their order."""
    items, errors = list(items), np.geterr()
    if not long or len(items) < 2 or (count := allowed()) < 2:
        return [function(item) for item in items]

    def task(item: Item) -> Result:
        with np.errstate(**errors):
            return function(item)

    # Calls from several threads into a BLAS that has threads of its own can take ten times as long.
    with _machine()[0].limit(limits=1), ThreadPoolExecutor(count) as pool:
        return list(pool.map(task, items))
