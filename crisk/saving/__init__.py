"""The saved form of results: a numbered tree of plain values, with declared fields.

A file names tags and fields, never a module, a class or an attribute of crisk's, so all of those
are free to change. To change a tag or a field, raise `FORMAT` and add a step to `migrations`.
"""

from collections.abc import Callable
from typing import Any, TypeVar

from crisk import registry
from crisk.errors import DataError
from crisk.kernels.at_risk.follow_up import FollowUp
from crisk.kernels.likelihoods.baseline import Baseline
from crisk.kernels.numerics.arrays import Segments
from crisk.kernels.numerics.newton import Solution
from crisk.saving import fields, migrations, tree

FORMAT = 3

Class = TypeVar("Class", bound=type)


def saved(tag: str, same: str = "", /, **attributes: str) -> Callable[[Class], Class]:
    """Declare a class's tag in files, and its fields beyond those of its bases.

    Each is given as field="attribute". Those whose two names are the `same` are listed in one
    string.
    """

    def declare(cls: Any) -> Any:
        fields.declare(cls, tag, {name: name for name in same.split()} | attributes)
        cls.__reduce__ = _reduce
        return cls

    return declare


def _reduce(item: Any) -> tuple[Any, ...]:
    return _restore, ({"format": FORMAT, "state": tree.encode(item, {})},)


def _restore(content: dict[str, Any]) -> Any:
    """Rebuild a saved object. Every saved file calls this function by name: never move it."""
    if content["format"] > FORMAT:
        raise DataError(
            f"The file has format {content['format']} and this crisk reads up to {FORMAT}. "
            "Upgrade crisk-survival."
        )
    registry.import_saved_classes()
    state = content["state"]
    for number in range(content["format"], FORMAT):
        state = migrations.STEPS[number](state)
    return tree.decode(state, {})


# Kernels know nothing of files, so their classes are declared here.
saved("Baseline", "strata time hazard variance mean headcount first last")(Baseline)
saved("FollowUp", "grid exit entry status weight count")(FollowUp)
saved("Segments", "bounds")(Segments)
saved("Solution", "params loglike inverse iterations converged infinite")(Solution)
