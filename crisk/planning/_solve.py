"""Solve a design for the one quantity that is left out."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, Literal

import numpy as np
from scipy import optimize, special

from crisk.arguments import checked, checked_by
from crisk.arguments.table import POSITIVE
from crisk.kernels.curves.power import Trial, drift_per_event
from crisk.planning._plan import Plan

# Where to look for each quantity. A hazard ratio is sought below 1, from the top.
_RANGES = {"hazard_ratio": (1 - 1e-9, 1e-4), "alpha": (1e-300, 1 - 1e-9)}
_RANGES |= dict.fromkeys(("events", "nobs", "accrual", "follow_up"), (1e-9, 1e15))


def _solve(surplus: Callable[..., float], values: dict[str, float | None]) -> dict[str, float]:
    """Fill in the one missing value so that `surplus` is 0."""
    missing = [name for name, value in values.items() if value is None]
    if len(missing) != 1:
        raise ValueError(
            f"Leave out exactly one of {', '.join(values)}; it is solved for. Left out: "
            f"{missing or 'none'}."
        )
    known = {name: float(value) for name, value in values.items() if value is not None}
    (name,) = missing
    if name == "power":
        # The surplus at a power of a half is the power's own normal quantile.
        return known | {name: float(special.ndtr(surplus(**known, power=0.5)))}
    grid = np.geomspace(*_RANGES[name], 120)
    signs = np.sign([surplus(**known, **{name: value}) for value in grid])
    crossings = np.flatnonzero(signs[1:] != signs[0])
    if not len(crossings):
        fault = "Every" if signs[0] > 0 else "No"
        raise ValueError(
            f"{fault} {name} reaches this power with {known}. Change the size or the effect."
        )
    root = optimize.brentq(
        lambda value: surplus(**known, **{name: value}),
        *grid[crossings[0] : crossings[0] + 2],
        xtol=1e-300,
        rtol=1e-13,
    )
    return known | {name: float(root)}


def _needed(alpha: float, power: float) -> float:
    return float(special.ndtri(power) - special.ndtri(alpha / 2))


@checked
def solve_events(
    *,
    hazard_ratio: float | None = None,
    events: float | None = None,
    power: float | None = None,
    alpha: float | None = 0.05,
    ratio: float = 1.0,
    method: Literal["schoenfeld", "freedman", "kleinbaum-klein"] = "schoenfeld",
) -> Plan:
    """Relate the number of events to the power of the log-rank test; leave one argument out.

    The same count serves a cause-specific or a subdistribution hazard ratio, in events of
    the cause of interest.

    Parameters
    ----------
    hazard_ratio : float
        Treated over control. If it is solved for, the answer is the one below 1.
    events, power : float
    alpha : float
        Two-sided.
    ratio : float
        Treated subjects per control.
    method : {"schoenfeld", "freedman", "kleinbaum-klein"}
        The last is Freedman's formula as chapter 10 applies it, to the inverse hazard ratio.
        The two agree only if ``ratio=1``.

    Returns
    -------
    Plan

    Examples
    --------
    >>> round(crisk.planning.solve_events(hazard_ratio=0.5, events=100, method="freedman").power, 3)
    0.915
    """

    def surplus(hazard_ratio: float, events: float, power: float, alpha: float) -> float:
        return drift_per_event(hazard_ratio, ratio, method) * events**0.5 - _needed(alpha, power)

    found = _solve(
        surplus, {"hazard_ratio": hazard_ratio, "events": events, "power": power, "alpha": alpha}
    )
    return Plan(
        found["hazard_ratio"], found["power"], found["alpha"], ratio, found["events"], method
    )


@checked
def inflation(*, loss: float = 0.0, drop_out: float = 0.0, drop_in: float = 0.0) -> float:
    """Return the factor on a sample size for loss and crossover: 1 / ((1 - l)(1 - o - i)**2).

    Parameters
    ----------
    loss : float
        The share of subjects who give no follow-up.
    drop_out, drop_in : float
        The shares of the treated who take the control, and of the controls who take the treatment.

    Examples
    --------
    >>> round(crisk.planning.inflation(drop_out=0.05, drop_in=0.15), 4)
    1.5625
    """
    if drop_out + drop_in >= 1:
        raise ValueError("drop_out + drop_in must be below 1.")
    return 1 / ((1 - loss) * (1 - drop_out - drop_in) ** 2)


@checked_by(time=POSITIVE)
def hazards_from_risks(
    risk: float, competing_risk: float = 0.0, *, time: float
) -> tuple[float, float]:
    """Return the constant hazards that give a cause and its competitors these risks by `time`.

    Examples
    --------
    >>> [round(hazard, 4) for hazard in crisk.planning.hazards_from_risks(0.3, 0.2, time=5)]
    [0.0832, 0.0555]
    """
    total = risk + competing_risk
    if total >= 1:
        raise ValueError("risk and competing_risk must sum to less than 1.")
    rate = float(-np.log1p(-total) / (time * total))
    return risk * rate, competing_risk * rate


@checked
def solve_trial(
    *,
    control_hazard: float | None = None,
    control_median: float | None = None,
    hazard_ratio: float | None = None,
    nobs: float | None = None,
    power: float | None = None,
    accrual: float | None = None,
    follow_up: float | None = None,
    alpha: float | None = 0.05,
    ratio: float = 1.0,
    competing_hazard: float = 0.0,
    competing_ratio: float = 1.0,
    effect: Literal["cause-specific", "subdistribution"] = "cause-specific",
    loss: float = 0.0,
    drop_out: float = 0.0,
    drop_in: float = 0.0,
    method: Literal["lakatos", "schoenfeld", "freedman", "kleinbaum-klein"] = "lakatos",
    entry: Literal["uniform", "midpoint"] = "uniform",
) -> Plan:
    """Relate a trial's size and length to its power; leave one of the six quantities out.

    Hazards in the control arm are constant. The test is the log-rank test for a cause-specific
    hazard ratio, and Gray's for a subdistribution hazard ratio.

    Parameters
    ----------
    control_hazard, control_median : float
        The control arm's hazard of the event, or without a competing risk its median time.
        `hazards_from_risks` gives hazards from the risks by some time.
    hazard_ratio : float
        Treated over control. If it is solved for, the answer is the one below 1.
    nobs, power, accrual, follow_up, alpha : float
        The subjects in both arms; the power; the length of accrual; the follow-up after it
        ends; and the two-sided level.
    ratio : float
        Treated subjects per control.
    competing_hazard : float
        The control arm's hazard of competing events.
    competing_ratio : float
        For a cause-specific effect, the treatment's hazard ratio on those.
    effect : {"cause-specific", "subdistribution"}
        Which kind `hazard_ratio` is.
    loss, drop_out, drop_in : float
        See `inflation`. Those who cross over do so at the start.
    method : {"lakatos", "schoenfeld", "freedman", "kleinbaum-klein"}
        "lakatos" integrates the test's mean and variance as the risk sets change. The others
        divide the events of `solve_events` by the chance of one, and apply `inflation`; they are
        less exact with unequal arms or a strong effect.
    entry : {"uniform", "midpoint"}
        Subjects enter evenly over the accrual (chapter 10's formula 2), or all halfway through
        it (formula 1).

    Returns
    -------
    Plan

    Examples
    --------
    >>> crisk.planning.solve_trial(
    ...     control_hazard=0.1, competing_hazard=0.05, hazard_ratio=0.7, effect="subdistribution",
    ...     accrual=2, follow_up=4, power=0.9,
    ... )
    Trial design
    ===================================================================================
    Subdistribution hazard ratio: 0.7 treated over control (1.429 control over treated)
    Power:                        0.900 at two-sided alpha 0.05
    Allocation:                   1 treated per control
    Events:                       335
    Subjects:                     1,094 (547 treated, 547 control)
    Accrual, follow-up:           2, 4
    Chance of the event:          0.261 treated, 0.351 control
    Method:                       lakatos
    ===================================================================================
    """
    if (control_hazard is None) == (control_median is None) or (
        control_median and competing_hazard
    ):
        raise ValueError("Give control_hazard, or if there is no competing risk control_median.")
    if competing_ratio != 1 and (effect == "subdistribution" or not competing_hazard):
        raise ValueError(
            "competing_ratio acts on competing_hazard, for a cause-specific effect alone."
        )
    hazard = control_hazard or np.log(2) / (control_median or np.inf)
    factor = inflation(loss=loss, drop_out=drop_out, drop_in=drop_in)
    base = Trial(
        hazard,
        competing_hazard,
        competing_ratio,
        effect == "subdistribution",
        ratio,
        entry == "uniform",
    )

    def surplus(nobs: float, power: float, alpha: float, **design: Any) -> float:
        trial = replace(base, **design)
        if method == "lakatos":
            drift = trial.drift(drop_out, drop_in) * (nobs * (1 - loss)) ** 0.5
        else:
            events = trial.event_share() * nobs / factor
            drift = drift_per_event(trial.hazard_ratio, ratio, method) * events**0.5
        return drift - _needed(alpha, power)

    quantities = {"hazard_ratio": hazard_ratio, "nobs": nobs, "power": power, "accrual": accrual}
    found = _solve(surplus, quantities | {"follow_up": follow_up, "alpha": alpha})
    trial = replace(
        base,
        hazard_ratio=found["hazard_ratio"],
        accrual=found["accrual"],
        follow_up=found["follow_up"],
    )
    events = trial.event_share(drop_out, drop_in) * found["nobs"] * (1 - loss)
    treated, control = trial.chances()
    return Plan(
        **found,
        ratio=ratio,
        events=events,
        method=method,
        p_treated=treated,
        p_control=control,
        effect=effect,
    )
