"""Competing-risks survival analysis, with patsy formulas and statsmodels results.

The public interface is what this module and the modules in its `__all__` export. The other
modules may change, but for `crisk.fitters` and `crisk.sklearn`.

Examples
--------
>>> data = crisk.datasets.load_mgus2()
>>> model = crisk.FineGray.from_formula("Surv(time, cause) ~ age", data, cause="progression")
>>> model.fit().params.round(3).to_dict()
{'age': -0.017}
"""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING

from crisk import registry as _registry

__version__ = "0.1.0"

_registry.register("crisk._public")

if TYPE_CHECKING:
    from crisk._public import *  # noqa: F403
else:

    def __getattr__(name: str) -> object:
        """Import on first use, so that `crisk --help` need not wait for statsmodels."""
        if name.isidentifier() and find_spec(f"crisk.{name}"):
            return import_module(f"crisk.{name}")
        if name == "__all__" or not name.startswith("_"):
            public = import_module("crisk._public")
            globals().update({each: getattr(public, each) for each in public.__all__})
            globals()["__all__"] = public.__all__
        if name not in globals():
            raise AttributeError(f"module 'crisk' has no attribute {name!r}")
        return globals()[name]

    def __dir__() -> list[str]:
        return sorted({*__getattr__("__all__"), *globals()})
