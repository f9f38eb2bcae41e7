"""Data sets as frames. Each loader's docstring gives the columns, study, source and licence."""

from crisk.datasets._classic import (
    load_anderson,
    load_bladder,
    load_bladder15,
    load_byar_allcause,
    load_chemo,
    load_defibrillator,
    load_ebmt3,
    load_evans,
    load_smoke4,
    load_stanford,
    load_vets,
)
from crisk.datasets._competing import (
    load_aidssi,
    load_bladder53,
    load_follic,
    load_headneck24,
    load_hijk,
    load_hospitals,
    load_mgus2,
)
from crisk.datasets._external import load_addicts, load_byar, load_myeloma

__all__ = [
    "load_addicts",
    "load_aidssi",
    "load_anderson",
    "load_bladder",
    "load_bladder15",
    "load_bladder53",
    "load_byar",
    "load_byar_allcause",
    "load_chemo",
    "load_defibrillator",
    "load_ebmt3",
    "load_evans",
    "load_follic",
    "load_headneck24",
    "load_hijk",
    "load_hospitals",
    "load_mgus2",
    "load_myeloma",
    "load_smoke4",
    "load_stanford",
    "load_vets",
]
