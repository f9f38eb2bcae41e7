"""Trial design against its formulas; benchmarks/power.py checks it by simulation."""

import numpy as np
import pytest
from helpers import close
from lifelines.statistics import power_under_cph
from scipy.stats import norm

from crisk import planning

DESIGN = {"hazard_ratio": 0.7, "nobs": 600, "accrual": 2, "follow_up": 3, "alpha": 0.05}


def test_events():
    z = norm.ppf(0.975) + norm.ppf(0.8)
    close(
        planning.solve_events(hazard_ratio=0.6, power=0.8, ratio=2).events,
        4.5 * z**2 / np.log(0.6) ** 2,
    )
    freedman = planning.solve_events(
        hazard_ratio=0.6, events=200 * 0.3 + 100 * 0.5, ratio=2, method="freedman"
    )
    close(freedman.power, power_under_cph(200, 100, 0.3, 0.5, 0.6))
    close(
        planning.solve_events(
            events=110, power=freedman.power, ratio=2, method="freedman"
        ).hazard_ratio,
        0.6,
    )


@pytest.mark.parametrize("left_out", DESIGN)
@pytest.mark.parametrize("method", ["lakatos", "schoenfeld"])
@pytest.mark.parametrize("effect", ["cause-specific", "subdistribution"])
def test_any_one_quantity_is_solved_for(left_out, method, effect):
    fixed = {
        "control_hazard": 0.2,
        "competing_hazard": 0.1,
        "loss": 0.1,
        "drop_in": 0.05,
        "method": method,
        "effect": effect,
    }
    plan = planning.solve_trial(**DESIGN, **fixed)
    close(
        getattr(
            planning.solve_trial(**DESIGN | {left_out: None}, power=plan.power, **fixed), left_out
        ),
        DESIGN[left_out],
    )


def test_chances_of_the_event():
    plan = planning.solve_trial(
        **DESIGN, control_hazard=0.2, competing_hazard=0.1, competing_ratio=2
    )
    close(plan.p_treated, 0.14 / 0.34 * (1 - (np.exp(-0.34 * 3) - np.exp(-0.34 * 5)) / (0.34 * 2)))
    hazard, competing = planning.hazards_from_risks(0.3, 0.2, time=4)
    plan = planning.solve_trial(
        **DESIGN,
        control_hazard=hazard,
        competing_hazard=competing,
        effect="subdistribution",
        entry="midpoint",
    )
    close([plan.p_control, plan.p_treated], [0.3, 1 - 0.7**0.7])
    assert "0.7 treated over control (1.429 control over treated)" in str(plan)


def test_a_weak_effect_makes_the_methods_agree():
    sizes = [
        planning.solve_trial(
            **DESIGN | {"hazard_ratio": 0.999, "nobs": None},
            power=0.9,
            control_median=3,
            ratio=2,
            drop_out=0.1,
            method=m,
        ).nobs
        for m in ("lakatos", "schoenfeld", "freedman", "kleinbaum-klein")
    ]
    close(sizes, [sizes[0]] * 4, 1e-3)


def test_refusals():
    with pytest.raises(ValueError, match="exactly one"):
        planning.solve_events(hazard_ratio=0.5)
    with pytest.raises(ValueError, match="No follow_up reaches"):
        planning.solve_trial(control_hazard=0.1, hazard_ratio=0.9, nobs=50, accrual=1, power=0.9)
    with pytest.raises(ValueError, match="power=80 is not a number above 0 and below 1"):
        planning.solve_events(hazard_ratio=0.5, power=80)
