"""What surrounds every call into lifelines."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from crisk.errors import DataError


@contextmanager
def guarded(remedy: str) -> Iterator[None]:
    """Silence lifelines' advice, since crisk checks the answer itself, and reword its errors."""
    from lifelines.exceptions import ConvergenceError, StatError

    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            yield
        except (ConvergenceError, StatError, np.linalg.LinAlgError) as error:
            raise DataError(f"lifelines could not fit these data. {remedy}") from error
