"""Many rows are worked by blocks, from packed columns and a head start. The numbers are the same.

Whole arrays, which the other tests hold to R's numbers, are the judge.
"""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crisk
from crisk.cox.fitting import solver
from crisk.cox.predicting import scenario, standardization
from crisk.kernels.numerics import factored, matrices

pytestmark = pytest.mark.filterwarnings("ignore:This model censors the competing events")

RIGHT = "x + z + C(level)"
CASES = {
    "Cox": ("CoxPH", RIGHT, {"cause": 1}),
    "Efron, entry": ("CoxPH", RIGHT, {"cause": 1, "ties": "efron", "entry": "entry"}),
    "offset, weights": ("CoxPH", "x + offset(z)", {"cause": 1, "weights": "w"}),
    "matched sets": ("CoxPH", "x + z", {"cause": 1, "strata": "family"}),
    "_t": ("CoxPH", "x + z:np.log(_t)", {"cause": 1, "cluster": "family"}),
    "Fine-Gray": ("FineGray", RIGHT, {"cause": 1}),
    "groups": ("FineGray", "x + z", {"cause": 1, "censoring": "level", "strata": "level"}),
    "Geskus": ("FineGray", RIGHT, {"cause": 1, "entry": "entry", "cluster": "family"}),
    "Cox weights": ("FineGray", RIGHT, {"cause": 1, "censoring": "x", "censoring_model": "cox"}),
    "causes": ("CauseSpecificCox", RIGHT, {"weights": "w", "ties": "efron"}),
    "Lunn-McNeil": ("LunnMcNeil", RIGHT, {}),
    "one baseline": ("LunnMcNeil", RIGHT, {"form": "unstratified", "cluster": "family"}),
}


def cohort(size=4000):
    rng = np.random.default_rng(3)
    x, z, level = rng.normal(size=size), 50 + rng.normal(size=size), rng.integers(3, size=size)
    latent = rng.exponential(size=(size, 3)) / np.exp(np.c_[0 * x, x / 2, 0.3 * level - 0.5])
    time = np.ceil(1000 * latent.min(axis=1))
    entry = np.floor(time * rng.random(size)) * rng.integers(2, size=size)
    columns = {"time": time, "cause": latent.argmin(axis=1), "entry": entry, "x": x, "z": z}
    return pd.DataFrame(columns).assign(
        level=level, w=rng.uniform(0.5, 2, size), family=np.arange(size) // 5
    )


def answers(name):
    model, right, options = CASES[name]
    data = cohort()
    fit = getattr(crisk, model).from_formula(f"Surv(time, cause) ~ {right}", data, **options).fit()
    risk = fit.get_prediction(data[:2], [100], cause=1).summary_frame()[["estimate", "se"]]
    each = [fit.params, fit.bse, [fit.llf, fit.llnull], risk, fit.score_residuals[:50]]
    return np.concatenate([np.ravel(values) for values in each])


@pytest.fixture
def as_if_many(monkeypatch):
    for name, value in {"_HELD_CELLS": 100, "_BLOCK_CELLS": 2000, "_FEWEST_ROWS": 100}.items():
        monkeypatch.setattr(matrices, name, value)
    monkeypatch.setattr(factored, "_TALLY", 700)
    monkeypatch.setattr(solver, "_MANY_ROWS", 1000)
    monkeypatch.setattr(scenario, "_BATCH_CELLS", 5000)
    monkeypatch.setattr(standardization, "_TABLE_CELLS", 1)


@pytest.mark.parametrize("name", CASES)
def test_the_route_for_many_rows_gives_the_same_fit(request, name):
    plain = answers(name)
    request.getfixturevalue("as_if_many")
    assert_allclose(answers(name), plain, rtol=1e-8, atol=1e-9)


def test_small_strata_are_thinned_whole_at_every_depth(monkeypatch):
    data = cohort(40_000).assign(pair=lambda d: d.index // 2)
    model = crisk.CoxPH.from_formula("Surv(time, cause > 0) ~ x + strata(pair)", data)
    plain = model.fit()
    monkeypatch.setattr(solver, "_MANY_ROWS", 1000)
    quick = model.from_formula(model.formula, data).fit()
    assert_allclose([quick.params, quick.bse], [plain.params, plain.bse], rtol=1e-8)


def test_faults_are_still_named(as_if_many):
    data = cohort().assign(twice=lambda d: 2 * d["x"], never=lambda d: (d["cause"] == 2) * 1)
    with pytest.raises(crisk.DataError, match="'twice' is collinear with 'x'"):
        crisk.CoxPH.from_formula("Surv(time, cause) ~ x + twice", data, cause=1).fit()
    with pytest.warns(Warning, match="infinite for 'never'"):
        crisk.CoxPH.from_formula("Surv(time, cause) ~ x + never", data, cause=1).fit()
