"""Which variance an analysis may use."""

from typing import Literal, TypeAlias

from crisk.errors import DataError, check_choice

CovType: TypeAlias = Literal["nonrobust", "robust"]


def choose_variance(
    robust_reason: str | None,
    asked: str | None,
    use_correction: bool,
    name: str = "cov_type",
    model_based: tuple[str, ...] = ("nonrobust",),
) -> str:
    """Return the variance asked for, or the default, refusing one that would not be valid."""
    chosen = asked or ("robust" if robust_reason else model_based[0])
    check_choice(name, chosen, (*model_based, "robust"))
    if chosen != "robust" and robust_reason:
        raise DataError(f"{name}={chosen!r} is not a valid variance with {robust_reason}. Omit it.")
    if chosen != "robust" and use_correction:
        raise DataError(f"use_correction=True scales a robust variance. Add {name}='robust'.")
    return chosen
