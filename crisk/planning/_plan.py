"""A solved design."""

import math
from dataclasses import dataclass

from crisk.output.summary import Summary


@dataclass(frozen=True, repr=False)
class Plan:
    """A design, with the quantity that was left out filled in. Nothing in it is rounded.

    Attributes
    ----------
    hazard_ratio : float
        Treated over control.
    power, alpha, ratio, events : float
        `alpha` is two-sided, and `ratio` is treated subjects per control.
    method : str
    nobs, accrual, follow_up : float or None
        The number to recruit, and the lengths of accrual and of further follow-up.
    p_treated, p_control : float or None
        The chance that a subject who stays on that arm is seen to have the event.
    effect : str
        The kind of hazard ratio.

    Examples
    --------
    >>> plan = crisk.planning.solve_events(hazard_ratio=0.5, power=0.8)
    >>> round(plan.events, 1)
    65.3
    """

    hazard_ratio: float
    power: float
    alpha: float
    ratio: float
    events: float
    method: str
    nobs: float | None = None
    accrual: float | None = None
    follow_up: float | None = None
    p_treated: float | None = None
    p_control: float | None = None
    effect: str = "cause-specific"

    @property
    def arms(self) -> tuple[int, int]:
        """The numbers treated and control, each rounded up."""
        if self.nobs is None:
            raise AttributeError("A plan of events has no sample size. Use solve_trial.")
        control = self.nobs / (1 + self.ratio)
        return math.ceil(control * self.ratio - 1e-9), math.ceil(control - 1e-9)

    def __repr__(self) -> str:
        return self.summary().as_text()

    def _repr_html_(self) -> str:
        return self.summary().as_html()

    def summary(self) -> Summary:
        """Return the design as a table for people."""
        both = (
            f"{self.hazard_ratio:.4g} treated over control ({1 / self.hazard_ratio:.4g} "
            "control over treated)"
        )
        facts = {
            f"{self.effect.capitalize()} hazard ratio": both,
            "Power": f"{self.power:.3f} at two-sided alpha {self.alpha:.4g}",
            "Allocation": f"{self.ratio:g} treated per control",
            "Events": f"{math.ceil(self.events - 1e-9):,}",
        }
        if self.nobs is not None:
            facts["Subjects"] = "{:,} ({:,} treated, {:,} control)".format(
                sum(self.arms), *self.arms
            )
            facts["Accrual, follow-up"] = f"{self.accrual:.4g}, {self.follow_up:.4g}"
            facts["Chance of the event"] = (
                f"{self.p_treated:.3f} treated, {self.p_control:.3f} control"
            )
        return Summary("Trial design", facts | {"Method": self.method}, [])
