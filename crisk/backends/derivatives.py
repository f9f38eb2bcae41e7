"""Exact derivatives by autograd, the library with which lifelines differentiates."""

from collections.abc import Callable, Sequence
from typing import Any

import autograd
import autograd.numpy as anp
import numpy as np
from autograd.extend import defvjp, primitive

from crisk.kernels.numerics.arrays import Floats, Ints
from crisk.kernels.numerics.newton import Derivatives


@primitive
def add_by(values: Floats, group: Ints, size: int) -> Floats:
    """Sum `values` within groups, differentiably."""
    return np.bincount(group, values, size)


defvjp(add_by, lambda _, values, group, size: lambda g: g[group])


def by_differences(function: Callable[[Floats, Floats], Floats], step: float = 4e-3) -> Any:
    """Make an elementwise function of two arrays of order 1 differentiable, to about 1e-9."""

    @primitive
    def derivative(first: Floats, second: Floats, axes: tuple[int, ...] = ()) -> Floats:
        if not axes:
            return function(first, second)
        at = [
            derivative(
                first + k * step * (axes[0] == 0), second + k * step * (axes[0] == 1), axes[1:]
            )
            for k in (-2, -1, 1, 2)
        ]
        return (at[0] - at[3] + 8 * (at[2] - at[1])) / (12 * step)

    def rule(axis: int) -> Any:
        def prepare(_: Floats, first: Floats, second: Floats, axes: tuple[int, ...] = ()) -> Any:
            slope = derivative(first, second, (axis, *axes))
            return lambda g: g * slope

        return prepare

    defvjp(derivative, rule(0), rule(1))
    return lambda first, second: derivative(first + 0 * second, second + 0 * first)


def derivatives(loglike: Callable[[Floats], Any], params: Floats) -> Derivatives:
    """A log likelihood with its score and information."""
    backward, both = autograd.make_vjp(
        lambda at: anp.append(*autograd.value_and_grad(loglike)(at))
    )(params)
    information = -np.array([backward(row) for row in np.eye(len(both))[1:]])
    return Derivatives(
        float(both[0]), both[1:], (information + information.T) / 2, np.abs(np.diag(information))
    )


def slopes(
    function: Callable[[list[Floats]], Any], arguments: Sequence[Floats]
) -> tuple[Floats, list[Floats]]:
    """An elementwise function's value, and its derivative in each of its arguments."""
    backward, value = autograd.make_vjp(lambda each: function(each) + 0 * each[0])(list(arguments))
    return value, backward(np.ones_like(value))
