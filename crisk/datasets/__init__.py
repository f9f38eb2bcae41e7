"""Data sets as frames. Each loader's docstring gives the columns, study, source and licence."""

from crisk.datasets._competing import (
    load_aidssi,
    load_bladder53,
    load_follic,
    load_headneck24,
    load_hijk,
    load_hospitals,
    load_mgus2,
)
from crisk.datasets._external import load_byar

__all__ = [
    "load_aidssi",
    "load_bladder53",
    "load_byar",
    "load_follic",
    "load_headneck24",
    "load_hijk",
    "load_hospitals",
    "load_mgus2",
]
