"""Which Fine-Gray weights a sample needs, and whether it can support them."""

from dataclasses import dataclass
from typing import Literal, Self, TypeAlias

import numpy as np

from crisk.errors import DataError, InterpretationWarning, warn
from crisk.kernels.arrays import Ints, members
from crisk.kernels.censoring import Observation, enters_late, subdistribution
from crisk.kernels.risk_sets import RiskSets
from crisk.sample.data import Sample
from crisk.sample.subjects import check_constant, check_first_events, check_risk_sets, describe_gap
from crisk.saving import saved

Convention: TypeAlias = Literal["cmprsk", "survival"]

_MAX_GROUPS = 1000


@saved("Subdistribution", "groups truncated first_competing")
@dataclass(frozen=True)
class Subdistribution:
    """How competing failures stay at risk.

    Attributes
    ----------
    groups : the variables within which censoring is estimated; the data hold the groups.
    truncated : whether the weights are Geskus's, which allow entry after the first failure.
    first_competing : the time of the first competing failure; infinite if there is none.
    """

    groups: str
    truncated: bool
    first_competing: float

    @classmethod
    def of(cls, data: Sample, codes: list[int], convention: Convention | None) -> Self:
        """Choose the weights, and check the risk sets that they come from."""
        check_first_events(data)
        grouping, group = data.groups, data.group
        check_constant(data, group, grouping.name)
        if len(grouping) > _MAX_GROUPS:
            raise DataError(
                f"censoring= makes {len(grouping):,} groups of {grouping.name!r}, each "
                "with its own "
                f"Kaplan-Meier curve (the limit is {_MAX_GROUPS:,}). Use a few large groups."
            )
        follow = data.follow.focus(codes)
        competing = follow.exit[follow.status == 2]
        if not len(competing):
            warn(
                f"{data.outline.names['status']!r} has no competing events, so this is "
                "a Cox model. "
                "Give the column of causes, and choose one with cause=.",
                InterpretationWarning,
            )
        truncated = enters_late(follow, data.cluster if data.subject is None else data.subject)
        if truncated and convention == "cmprsk":
            raise DataError(
                "convention='cmprsk' does not allow entry after the first failure. Omit it."
            )
        if truncated:
            for label, rows in zip(grouping.labels, members(group, len(grouping)), strict=True):
                part = follow.take(rows)
                where = f" in censoring group {label!r}" * bool(grouping.factors)
                first = follow.grid[part.exit[part.status > 0]].min(initial=np.inf)
                if gap := describe_gap(part, where, after=first):
                    raise DataError(f"Fine-Gray weights cannot be estimated. {gap}")
                check_risk_sets(part, where)
        first_competing = float(follow.grid[competing].min(initial=np.inf))
        return cls(grouping.name, truncated or convention == "survival", first_competing)

    def extend(self, sets: RiskSets, group: Ints) -> tuple[RiskSets, tuple[Observation, ...]]:
        """Add the competing failures to a Cox model's risk sets; `group` is for censoring."""
        return subdistribution(sets, group if self.groups else None, self.truncated)
