"""Repeated fits: in parallel, with a progress bar, and the same for any number of workers."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from crisk.errors import DataError, check_size, warn
from crisk.formula.data import Sample
from crisk.kernels.arrays import Ints, ranges

Task = Callable[[int, np.random.Generator], Any]


def converged(fit: Any) -> Any:
    """Return a fit, or fail the repeat if it has not converged."""
    if not getattr(fit, "converged", True):
        raise DataError("The estimate is infinite or was not reached.")
    return fit


def _run(task: Task, numbers: Sequence[int], entropy: int) -> list[Any]:
    results = []
    for number in numbers:
        try:
            results.append(task(number, np.random.default_rng([entropy, number])))
        except DataError as error:
            results.append(error)
    return results


def repeat(
    task: Task, count: int, rng: Any, n_jobs: int | None, progress: bool, name: str
) -> tuple[list[Any], int]:
    """Run task(number, generator) `count` times. Returns the results, and how many failed.

    Each repeat's generator depends on `rng` and its number alone. A repeat fails by raising
    a `DataError`; any other error is a fault, and stops the whole.
    """
    from joblib import Parallel, delayed, effective_n_jobs
    from tqdm import tqdm

    if count < 2:
        raise ValueError("At least 2 repeats are needed.")
    entropy = int(np.random.default_rng(rng).integers(2**62))
    # The data travel once per batch, so a worker gets a few large ones.
    batches = np.array_split(np.arange(count), min(count, 20 * effective_n_jobs(n_jobs)))
    results = []
    with tqdm(total=count, desc=name, disable=not progress) as bar:
        jobs = (delayed(_run)(task, batch.tolist(), entropy) for batch in batches)
        for found in Parallel(n_jobs, return_as="generator")(jobs):
            results += found
            bar.update(len(found))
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
