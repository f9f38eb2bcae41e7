"""Competing-risks fitters that are used as lifelines' own are.

They compute nothing themselves: ``results_`` is the crisk result behind each. Importing this
module imports lifelines.
"""

from crisk.fitters._incidence import CumulativeIncidenceFitter
from crisk.fitters._regression import CauseSpecificCoxFitter, FineGrayFitter, LunnMcNeilFitter

__all__ = [
    "CauseSpecificCoxFitter",
    "CumulativeIncidenceFitter",
    "FineGrayFitter",
    "LunnMcNeilFitter",
]
