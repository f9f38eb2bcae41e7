"""Where the top of the package tells `saving` which modules hold the saved classes.

A class declares its tag as it is imported, and `crisk` imports its names only on first use. So a
file may be opened before any class is known. This module imports nothing heavy, which keeps
`crisk --help` quick.
"""

from importlib import import_module

_MODULES: list[str] = []


def register(module: str) -> None:
    """Name a module whose import declares saved classes."""
    _MODULES.append(module)


def import_saved_classes() -> None:
    """Import every registered module."""
    for module in _MODULES:
        import_module(module)
