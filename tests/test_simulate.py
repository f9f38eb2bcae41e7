"""Simulated data give back their parameters."""

import numpy as np
import pandas as pd
import pytest
from helpers import build

import crisk

FORMULA, OUTCOME = "Surv(time, cause) ~ x + z", "Surv(time, cause) ~ 1"


def test_simulated_data_give_back_their_parameters():
    covariates = pd.DataFrame({"x": np.random.default_rng(0).normal(size=20_000)})
    data = crisk.simulate.cause_specific(
        covariates,
        {"a": 0.2, "b": 0.1},
        effects={"a": {"x": 0.5}},
        shape={"a": 1.5},
        censoring=0.1,
        entry=2,
        rng=0,
    )
    fit = crisk.CauseSpecificParametric.from_formula(
        "Surv(entry, time, cause) ~ x", data, metric="ph"
    ).fit()
    assert (
        abs(fit.params - [np.log(0.2), 0.5, np.log(1.5), np.log(0.1), 0, 0]) < 3 * fit.bse
    ).all()
    data = crisk.simulate.fine_gray(
        covariates, 0.4, effects={"x": 0.5}, competing_effects={"x": -0.5}, censoring=0.3, rng=0
    )
    found = (
        build("FineGray", "Surv(time, cause) ~ x", data)
        .fit()
        .get_prediction({"x": 1}, 1)
        .summary_frame(0.003)
    )
    assert found["lower"][0] < 1 - (1 + 0.4 * np.expm1(-1)) ** np.exp(0.5) < found["upper"][0]
    data = crisk.simulate.dependent(
        40_000, {1: 1, 2: 2}, copula="gumbel-exponential", theta=0.8, rng=0
    )
    assert data.eval("latent_1 > 0.5 and latent_2 > 0.4").mean() == pytest.approx(
        np.exp(-0.5 - 0.8 - 0.8 * 0.4), abs=0.006
    )
