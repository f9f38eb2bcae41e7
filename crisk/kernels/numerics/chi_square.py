"""Quadratic forms of scores whose covariance may be singular.

U' V^- U is chi-square on rank(V) degrees of freedom, for any generalised inverse (Moore 1977).
"""

import numpy as np

from crisk.kernels.numerics.arrays import Floats, ratio


def quadratic_form(
    score: Floats, covariance: Floats, scale: Floats | None = None
) -> tuple[float, int]:
    """Return score' covariance^-1 score and the rank, whatever the units of the entries.

    `scale` holds the variances against which a direction counts as empty; by default
    the covariance's own diagonal.
    """
    unit = np.sqrt(ratio(1.0, np.diag(covariance) if scale is None else scale))
    values, vectors = np.linalg.eigh(covariance * np.outer(unit, unit))
    kept = values > 1e-11
    return float(np.sum(((score * unit) @ vectors[:, kept]) ** 2 / values[kept])), int(kept.sum())
