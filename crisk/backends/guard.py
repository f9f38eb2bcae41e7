"""What surrounds every call into lifelines."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np

from crisk.errors import DataError

# The warning filters belong to the process, so only one thread at a time may change them.
_FILTERS = threading.RLock()
_LIBRARIES = r"(lifelines|autograd|formulaic|numpy|pandas|scipy|crisk\.backends)"


@contextmanager
def guarded(remedy: str) -> Iterator[None]:
    """Silence lifelines' advice, since crisk checks the answer itself, and reword its errors."""
    from lifelines.exceptions import ConvergenceError, StatError

    with _FILTERS, warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.filterwarnings("ignore", module=_LIBRARIES)
        try:
            yield
        except (ConvergenceError, StatError, np.linalg.LinAlgError) as error:
            raise DataError(f"lifelines could not fit these data. {remedy}") from error
