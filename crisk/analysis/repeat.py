"""Repeated fits: in parallel, with a progress bar, and the same for any number of workers."""

import os
import platform
import warnings
from collections.abc import Callable, Sequence
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any

import numpy as np

from crisk.base.results import RegressionResults
from crisk.errors import DataError, check_size, warn
from crisk.kernels.numerics.arrays import Ints, ranges
from crisk.sample.data import Sample

Task = Callable[[int, np.random.Generator], Any]


def converged(fit: Any) -> Any:
    """Return a fit, or fail the repeat if it has not converged."""
    if not getattr(fit, "converged", True):
        raise DataError("The estimate is infinite or was not reached.")
    return fit


def check_refit(results: Any) -> None:
    """Refuse a user's model that does not come out the same when refitted on its own rows.

    They are taken in reverse, which also exposes any array that does not follow its rows.
    """
    if not hasattr(results, "refit"):
        raise TypeError(
            f"results= is a {type(results).__name__}, which cannot be refitted. "
            "Pass the fit, and compute the rest in the statistic."
        )
    own = not type(getattr(results, "model", results)).__module__.startswith("crisk.")
    if own and isinstance(results, RegressionResults) and results.converged:
        again = results.refit(np.arange(len(results.sample))[::-1]).params
        slack = np.nan_to_num(1e-3 * results.bse.to_numpy())
        if not np.allclose(again, results.params, rtol=1e-5, atol=slack):
            raise TypeError(
                f"{type(results.model).__name__} cannot be refitted: on its own rows it gives "
                "other estimates. Take every array from the model's data, and every option from "
                "its constructor."
            )


def _process() -> tuple[str, int]:
    return platform.node(), os.getpid()


def _run(
    task: Task, numbers: Sequence[int], entropy: int, caller: tuple[str, int]
) -> tuple[list[Any], list[tuple[str, type[Warning]]]]:
    """The results of some repeats; and their warnings, if those cannot reach the `caller`."""
    results, away = [], _process() != caller
    with warnings.catch_warnings(record=True, action="always") if away else nullcontext() as caught:
        for number in numbers:
            try:
                results.append(task(number, np.random.default_rng([entropy, number])))
            except DataError as error:
                results.append(error)
    return results, list(dict.fromkeys((str(each.message), each.category) for each in caught or ()))


def repeat(
    task: Task, count: int, rng: Any, n_jobs: int | None, progress: bool, name: str
) -> tuple[list[Any], int]:
    """Run task(number, generator) `count` times. Returns the results, and how many failed.

    Each repeat's generator depends on `rng` and its number alone. A repeat fails by raising
    a `DataError`; any other error is a fault, and stops the whole.
    """
    from joblib import Parallel, delayed, effective_n_jobs, wrap_non_picklable_objects
    from tqdm import tqdm

    entropy = int(np.random.default_rng(rng).integers(2**62))
    # The data travel once per batch, so a worker gets a few large ones.
    batches = np.array_split(np.arange(count), min(count, 20 * effective_n_jobs(n_jobs)))
    try:
        parallel = Parallel(n_jobs, return_as="generator")
    except ValueError:  # This backend gives its results only at the end, and cannot send a lambda.
        parallel, task = Parallel(n_jobs), wrap_non_picklable_objects(task)
    results: list[Any] = []
    said: list[tuple[str, type[Warning]]] = []
    # Threads that enter and leave catch_warnings out of step, as pandas' may, change the filters.
    with tqdm(total=count, desc=name, disable=not progress) as bar, warnings.catch_warnings():
        jobs = (delayed(_run)(task, batch.tolist(), entropy, _process()) for batch in batches)
        for found, caught in parallel(jobs):
            results, said = results + found, said + caught
            bar.update(len(found))
    for message, category in dict.fromkeys(said):
        warn(message, category)
    errors = [each for each in results if isinstance(each, DataError)]
    if len(errors) > count - 2:
        raise DataError(f"{len(errors):,} of {count:,} fits failed. The first: {errors[0]}")
    if errors:
        warn(
            f"{len(errors):,} of {count:,} fits failed and are left out, which may bias "
            f"the rest. The first: {errors[0]}"
        )
    return [each for each in results if not isinstance(each, DataError)], len(errors)


@dataclass(frozen=True)
class Sampler:
    """The independent units of some data: clusters, frailty groups, subjects or rows.

    Attributes
    ----------
    order, bounds : the rows of unit u are order[bounds[u]:bounds[u + 1]].
    pool : the units, each as many times as its count says.
    """

    order: Ints
    bounds: Ints
    pool: Ints

    @classmethod
    def of(cls, data: Sample, by_cluster: bool = True) -> "Sampler":
        """Find the units; without `by_cluster`, the subjects."""
        shared = data.group if "shared" in data.outline.names else None
        larger = [data.cluster, shared] if by_cluster else []
        unit = next(
            each for each in (*larger, data.subject, np.arange(len(data))) if each is not None
        )
        order, bounds = np.argsort(unit, kind="stable"), np.append(0, np.cumsum(np.bincount(unit)))
        pool = np.arange(len(bounds) - 1)
        if data.follow.count is not None and not (by_cluster and data.cluster is not None):
            check_size(
                20.0 * data.outline.nobs, "Writing out these counts", "Use the fit's own errors."
            )
            pool = np.repeat(pool, data.follow.count[order[bounds[:-1]]].astype(np.intp))
        return cls(order, bounds, pool)

    def rows(self, units: Ints) -> tuple[Ints, Ints]:
        """The rows of these units, and for each row its unit's place among them."""
        draw, place = ranges(self.bounds[units], self.bounds[units + 1])
        return self.order[place], draw

    def folds(self, count: int, rng: Any) -> Ints:
        """A fold for each unit, at random."""
        if count > (units := len(self.bounds) - 1):
            raise DataError(
                f"folds must be from 2 to the number of subjects or clusters, {units:,}."
            )
        return np.random.default_rng(rng).permutation(units) % count

    def resample(self, rng: np.random.Generator) -> tuple[Ints, Ints]:
        """The same for units drawn with replacement."""
        return self.rows(self.pool[rng.integers(len(self.pool), size=len(self.pool))])


def written_out(data: Sample) -> Sample:
    """The data with each count written out as rows, so that copies can be treated apart."""
    if data.follow.count is None:
        return data
    data.refuse(
        "An analysis that treats counted rows apart", cluster="write the counts out as rows."
    )
    sampler = Sampler.of(data)
    return data.take(*sampler.rows(sampler.pool))
