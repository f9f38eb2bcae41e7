"""Worst cases and tipping points."""

import numpy as np
import pytest
from helpers import close

import crisk

FORMULA, OUTCOME = "Surv(time, cause) ~ x + z", "Surv(time, cause) ~ 1"
QUIET = {"rng": 0, "progress": False}


def test_imputing_most_events_does_not_pull_the_effect_towards_zero():
    data, formula = crisk.datasets.load_mgus2(), "Surv(time, cause) ~ age + mspike"
    found = crisk.tipping_point(formula, data, cause="progression", deltas=[], repeats=300, **QUIET)
    # Three times the Monte Carlo error.
    expected = pytest.approx(found.independent.params["mspike"], abs=0.03)
    assert found.summary_frame().loc[("mspike", 1), "coef"] == expected


def test_the_three_limits_of_tipping_point():
    data = crisk.simulate.cause_specific(
        {"z": [0, 1] * 600},
        {1: 0.3, 2: 0.3},
        effects={1: {"z": 0.3}, 2: {"z": -0.9}},
        follow_up=3,
        rng=2,
    )
    formula = "Surv(time, cause) ~ z"
    found, cases = (
        crisk.tipping_point(
            formula, data, cause=1, deltas=[1e-9, 0.3, 3, 10, 1e9], repeats=40, **QUIET
        ),
        crisk.worst_case(formula, data, cause=1),
    )
    frame = found.summary_frame().loc["z"]
    close(
        frame.loc[1e-9, ["coef", "se"]], [*cases.all_survive.params, *cases.all_survive.bse], 1e-7
    )
    # No one fails after the resample's last event; and 40 imputations leave some noise.
    assert frame.loc[1e9, "coef"] == pytest.approx(cases.all_fail.params["z"], abs=0.01)
    assert frame.loc[1, "coef"] == pytest.approx(cases.independent.params["z"], abs=0.02)
    assert frame.loc[1, "se"] == pytest.approx(cases.independent.bse["z"], rel=0.1)
    excludes, below, above = found.tipping_points().loc["z"]
    assert (
        excludes
        and np.isnan(below)
        and frame["lower"][:above].min() > 1 > frame["lower"][above:].max()
    )
    assert f"changes at delta = {above:.2g}" in " ".join(found.summary().notes)


def test_random_shares_lie_between_independence_and_all_failing(data):
    found = crisk.worst_case(
        FORMULA, data, cause=1, fractions=[1e-6, 0.5, 1 - 1e-6], repeats=20, **QUIET
    )
    coef = found.summary_frame().loc["x", "coef"].to_numpy()
    close(coef[[1, 3]], coef[[0, 4]])
    assert coef[0] > coef[2] > coef[4]
