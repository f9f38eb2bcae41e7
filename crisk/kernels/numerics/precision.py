"""Single-precision numbers as the decimals that were typed.

That is the shortest decimal that rounds back to the same float (Steele and White 1990).
"""

import numpy as np

from crisk.kernels.numerics.arrays import Floats

_POWERS = 10.0 ** np.arange(-10, 60)


def as_typed(values: Floats) -> Floats:
    """Replace each value that a float32 can hold by the shortest decimal that gives it.

    A stored 0.3 widens to 0.30000001192..., which lies after the 0.3 that a user asks for.
    """
    with np.errstate(all="ignore"):
        single = values.astype(np.float32)
    left = np.flatnonzero((single == values) & (values != np.rint(values)))
    if not len(left):
        return values
    values, magnitude = values.copy(), np.floor(np.log10(np.abs(values[left]))).astype(np.intp)
    for digits in (6, 7, 8, 9):
        scale = _POWERS[digits + 9 - magnitude]
        short = np.rint(values[left] * scale) / scale
        found = short.astype(np.float32) == single[left]
        values[left[found]] = short[found]
        left, magnitude = left[~found], magnitude[~found]
    return values
