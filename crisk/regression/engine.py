"""A model's risk sets written out as rows, for lifelines to fit."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from crisk.backends.cox import CoxRows, fit_cox
from crisk.errors import DataError, check_size
from crisk.kernels.arrays import Floats
from crisk.kernels.episodes import count_episodes, episodes
from crisk.kernels.exposure import StackedCovariates
from crisk.regression.parts import Structure


def _check(model: Any, structure: Structure) -> None:
    if not model.exog_names:
        raise DataError("lifelines needs a covariate to fit. Use KaplanMeier for a curve alone.")
    for hazard in structure.hazards:
        if any(hazard.recipe.design.varying):
            raise DataError("lifelines cannot compute _t. Split the rows with crisk.layouts.split.")
        if hazard.recipe.offsets:
            raise DataError("lifelines has no offset. Remove it, or fit without lifelines.")
    count = model._sample.follow.unweighted().weights.mean()
    rows = sum(count_episodes(structure.parts[h.part].likelihood.sets) for h in structure.hazards)
    what = f"The {rows * count:,.0f} rows that lifelines needs"
    check_size(8 * rows * count * (len(model.exog_names) + 5), what, "Fit without lifelines.")


def _pieces(structure: Structure, size: int) -> Iterator[tuple[Any, ...]]:
    """For each cause: its rows' design, start, stop, status, weight and stratum, in data order."""
    first_stratum = np.cumsum(
        [0, *(len(p.likelihood.sets.strata.bounds) - 1 for p in structure.parts)]
    )
    for number, hazard in enumerate(structure.hazards):
        part = structure.parts[hazard.part]
        sets, covariates = part.likelihood.sets, part.likelihood.covariates
        rows = episodes(sets)
        source, status = rows.source, rows.status
        if isinstance(covariates, StackedCovariates):
            status, covariates = status * (covariates.cause[source] == number), covariates.base
        stratum = np.zeros_like(source) if sets.stratum is None else sets.stratum[source]
        values = covariates.values[source, : hazard.centre.shape[1]] + hazard.centre[stratum]
        # Under Efron's rule lifelines' integer weights are not repeated rows.
        count = sets.follow.unweighted().weights[source]
        exog, stratum = (
            values @ hazard.mapping + hazard.intercept,
            stratum + first_stratum[hazard.part],
        )
        columns = exog, rows.start, rows.stop, status, rows.weight / count, stratum
        order = np.argsort(np.arange(size)[part.rows][source], kind="stable")
        copies = np.repeat(order, count[order].astype(int))
        yield tuple(each[copies] for each in columns)


def fit_with_lifelines(model: Any, alpha: Floats | float = 0.0, l1_weight: float = 0.0) -> Any:
    """Return lifelines' Efron fit of the model, with a penalty of `alpha` per observation."""
    structure = model._structure
    _check(model, structure)
    exog, start, stop, status, weight, stratum = map(
        np.concatenate, zip(*_pieces(structure, len(model._sample)), strict=True)
    )
    late = any(
        p.likelihood.sets.follow.entry is not None or p.observations for p in structure.parts
    )
    rows = CoxRows(model.exog_names, exog, start if late else None, stop, status, weight, stratum)
    # lifelines multiplies the penalty by its number of rows, and is given weights of mean 1.
    outline, follow = model._sample.outline, model._sample.follow
    size = (outline.subjects or outline.nobs) * follow.weights.sum() / outline.nobs
    return fit_cox(rows, alpha * size / weight.sum(), l1_weight)


def differences(model: Any, robust: bool) -> list[str]:
    """How `fit_with_lifelines` differs from crisk's own fit of the model."""
    parts, found = model._structure.parts, []
    tied = any((part.likelihood.sets.ties > 1).any() for part in parts)
    if tied and model.ties != "efron":
        found.append(f"its coefficients use Efron's rule for ties, not {model.ties!r}")
    if robust:
        found.append("its standard errors are model-based, not robust")
    late = any(p.likelihood.sets.follow.entry is not None or p.observations for p in parts)
    if late and (len(parts) > 1 or parts[0].likelihood.sets.stratum is not None):
        found.append("it has one baseline for all strata")
    elif tied and model.ties != "breslow":
        found.append("its baseline takes Breslow's steps at ties")
    return found
