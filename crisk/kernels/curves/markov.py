"""Products of transition matrices, and the errors of the Aalen-Johansen estimator.

P(s, t) is the product over s < t_j <= t of (I + dA_j) (Aalen and Johansen 1978). Its variance is
the sum of the units' squared influences (Glidden 2002).
"""

import math
from dataclasses import dataclass

import numpy as np

from crisk.kernels.numerics.arrays import Array, Floats, Ints, blocks

# Steps between updates of every unit. Within them only the units that move are followed.
_BLOCK = 192


def prefix_products(matrices: Array) -> Array:
    """Return M1, M1 M2, M1 M2 M3, ... along axis 0, with twice as many products and no loop."""
    if len(matrices) < 2:
        return matrices
    out = matrices.copy()
    out[1::2] = prefix_products(matrices[:-1:2] @ matrices[1::2])
    out[2::2] = out[1:-1:2] @ matrices[2::2]
    return out


def with_diagonal(rates: Array) -> Array:
    """Fill in the diagonal of (..., k, k) rates so that each row sums to 0."""
    return rates - rates.sum(axis=-1)[..., None] * np.eye(rates.shape[-1])


def exponential(generators: Array) -> Array:
    """The matrix exponential of each of (..., k, k), whose rows sum to 0; they may be complex."""
    halvings = np.maximum(np.frexp(np.abs(generators).max(axis=(-2, -1)))[1] + 3, 0)
    small, eye = generators * 0.5 ** halvings[..., None, None], np.eye(generators.shape[-1])
    # The last term is below rounding; its derivative, which a complex step needs, may not be.
    norm = 2 * np.abs(small.real).max(initial=0)
    terms = next((k for k in range(2, 11) if norm**k / math.factorial(k) < 1e-17), 11)
    out = eye + small / terms
    for power in range(terms - 1, 0, -1):
        out = eye + small @ out / power
    for done in range(halvings.max(initial=0)):
        squared = out[halvings > done] @ out[halvings > done]
        out[halvings > done] = squared / squared.sum(axis=-1, keepdims=True)
    return out


@dataclass(frozen=True)
class Stays:
    """Rows in state `origin` at the steps first <= j <= last, ending in `target` (-1 for none).

    `scale` and `unit` are as in `Units`, with the units numbered from 0.
    """

    origin: Ints
    target: Ints
    first: Ints
    last: Ints
    weight: Floats
    scale: Floats
    unit: Ints


@dataclass(frozen=True)
class Occupation:
    """(m + 1, k) before the first step and after each: the estimate, and its variance.

    `final` (k,) holds the probabilities after the last step.
    """

    estimate: Floats
    variance: Floats
    final: Floats


def aalen_johansen(
    stays: Stays, at_risk: Floats, initial: Floats, starting: Floats, widths: Floats | None = None
) -> Occupation:
    """The state probabilities, with their infinitesimal-jackknife variance by unit.

    Parameters
    ----------
    at_risk : (m, k) the weight in each state at each step.
    initial : (k,) the probabilities before the first step.
    starting : (n, k) each row's influence on those.
    widths : (m,) the time before each step. If given, the result is the time spent in each state.
    """
    steps, states = at_risk.shape
    moved = np.flatnonzero(stays.target >= 0)
    origin, target, when = stays.origin[moved], stays.target[moved], stays.last[moved]
    rates = np.zeros((steps, states, states))
    np.add.at(rates, (when, origin, target), stays.weight[moved] / at_risk[when, origin])
    rates, eye = with_diagonal(rates), np.eye(states)
    estimate = np.clip(np.vstack([initial, initial @ prefix_products(eye + rates)]), 0, 1)
    final = estimate[-1]
    mass = np.divide(estimate[:-1], at_risk, out=np.zeros_like(at_risk), where=at_risk > 0)

    # Each unit has a vector [its weight at risk by state, its influence, that influence's area].
    # A step multiplies it by a matrix, and the unit's own entries and exits then add to it.
    size = states * (2 if widths is None else 3)
    held, own, shown = slice(0, states), slice(states, 2 * states), slice(size - states, size)
    matrices = np.tile(np.eye(size), (steps, 1, 1))
    matrices[:, own, own] += rates
    matrices[:, held, own] = -mass[:, :, None] * rates
    if widths is not None:
        matrices[:, own, shown] = widths[:, None, None] * eye
        estimate = np.vstack([0 * initial, np.cumsum(estimate[:-1] * widths[:, None], axis=0)])
    entering, leaving = np.zeros((2, len(stays.origin), size))
    entering[:, held], leaving[:, held] = eye[stays.origin], -eye[stays.origin]
    leaving[moved, own] = mass[when, origin][:, None] * (eye[target] - eye[origin])
    vectors = np.zeros((stays.unit.max() + 1, size))
    np.add.at(vectors[:, own], stays.unit, starting * stays.scale[:, None])
    changes = np.vstack([entering, leaving]) * np.tile(stays.scale, 2)[:, None]
    after, unit = np.concatenate([stays.first, stays.last + 1]), np.tile(stays.unit, 2)
    return Occupation(estimate, _squares(matrices, vectors, after, unit, changes, shown), final)


def _squares(
    matrices: Floats, vectors: Floats, after: Ints, unit: Ints, changes: Floats, shown: slice
) -> Floats:
    """The sum over units of their squared vectors, before the first step and after each.

    `changes` are added to `unit`'s vector once `after` steps are done.
    """
    size = vectors.shape[1]
    keys, place = np.unique(after * len(vectors) + unit, return_inverse=True)
    merged = np.zeros((len(keys), size))
    np.add.at(merged, place, changes)
    after, unit = np.divmod(keys, len(vectors))
    bounds = after.searchsorted(np.arange(len(matrices) + 2)).tolist()
    matrices = np.concatenate([np.eye(size)[None], matrices])
    out = np.empty((len(matrices), size))[:, shown]
    for block in blocks(len(matrices), 1, _BLOCK):
        begin = bounds[block.start]
        moving, local = np.unique(unit[begin : bounds[block.stop]], return_inverse=True)
        current = vectors[moving]
        vectors[moving] = 0.0
        products = prefix_products(matrices[block])
        resting = products[:, :, shown]
        out[block] = np.sum(vectors.T @ vectors @ resting * resting, axis=1)
        for step in range(block.start, block.stop):
            current = current @ matrices[step]
            current[local[bounds[step] - begin : bounds[step + 1] - begin]] += merged[
                bounds[step] : bounds[step + 1]
            ]
            out[step] += np.einsum("ij,ij->j", current[:, shown], current[:, shown])
        vectors = vectors @ products[-1]
        vectors[moving] = current
    return np.maximum(out, 0.0)
