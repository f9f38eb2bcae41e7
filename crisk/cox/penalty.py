"""The scale of an elastic-net penalty: each column's spread over the rows of the model's layout."""

import numpy as np

from crisk.cox.parts import Structure
from crisk.kernels.arrays import Floats
from crisk.kernels.episodes import episodes_per_row
from crisk.kernels.exposure import StackedCovariates


def spreads(structure: Structure) -> Floats:
    """(p,) the unweighted standard deviations, over rows that are counted but never built.

    A row counts once for each hazard that it is at risk of, and in Fine-Gray once per episode.
    """
    sizes, means, squares = [], [], []
    for hazard in structure.hazards:
        likelihood = structure.parts[hazard.part].likelihood
        sets, covariates = likelihood.sets, likelihood.covariates
        covariates = covariates.base if isinstance(covariates, StackedCovariates) else covariates
        stratum = 0 if sets.stratum is None else sets.stratum
        values = covariates.values[:, : hazard.centre.shape[1]] + hazard.centre[stratum]
        values = values @ hazard.mapping + hazard.intercept
        copies = episodes_per_row(sets) * sets.follow.unweighted().weights
        sizes.append(copies.sum())
        means.append(copies @ values / sizes[-1])
        squares.append(copies @ (values - means[-1]) ** 2)
    between = np.array(sizes) @ (means - np.average(means, axis=0, weights=sizes)) ** 2
    return np.sqrt((np.sum(squares, axis=0) + between) / max(sum(sizes) - 1, 1))
