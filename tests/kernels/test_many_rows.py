"""Many rows are worked by blocks, from packed columns and a head start. The numbers are the same.

Whole arrays, which the other tests hold to R's numbers, are the judge.
"""

import io
import sys
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import crisk
from crisk import progress
from crisk.cox.fitting import solver
from crisk.cox.predicting import scenario, standardization
from crisk.formula import packing
from crisk.kernels.numerics import factored, matrices

pytestmark = pytest.mark.filterwarnings("ignore:This model censors the competing events")

RIGHT = "x + z + C(level)"
# Flags, small whole numbers, single precision, and their products with levels and each other.
MIXED = "flag + C(level) * C(site) + visits + small * flag + single + C(level):x + I(small**2)"
CASES = {
    "Cox": ("CoxPH", RIGHT, {"cause": 1}),
    "narrow types": ("CoxPH", MIXED, {"cause": 1, "ties": "efron", "strata": "region"}),
    "Efron, entry": ("CoxPH", RIGHT, {"cause": 1, "ties": "efron", "entry": "entry"}),
    "offset, weights": ("CoxPH", "x + offset(z)", {"cause": 1, "weights": "w"}),
    "matched sets": ("CoxPH", "x + z", {"cause": 1, "strata": "family"}),
    "_t": ("CoxPH", "x + z:np.log(_t)", {"cause": 1, "cluster": "family"}),
    "steps of _t": ("FineGray", "x + flag + flag:I(_t > 200)", {"cause": 1, "ties": "efron"}),
    "Fine-Gray": ("FineGray", MIXED, {"cause": 1}),
    "groups": ("FineGray", "x + flag", {"cause": 1, "censoring": "level", "strata": "level"}),
    "Geskus": ("FineGray", RIGHT, {"cause": 1, "entry": "entry", "cluster": "family"}),
    "Cox weights": ("FineGray", RIGHT, {"cause": 1, "censoring": "x", "censoring_model": "cox"}),
    "causes": (
        "CauseSpecificCox",
        "x + flag + strata(region)",
        {"weights": "w", "ties": "efron", "cluster": "family"},
    ),
    "Lunn-McNeil": ("LunnMcNeil", RIGHT, {}),
    "one baseline": ("LunnMcNeil", RIGHT, {"form": "unstratified", "cluster": "family"}),
}


def cohort(size=2500):
    rng = np.random.default_rng(3)
    x, z, level = rng.normal(size=size), 50 + rng.normal(size=size), rng.integers(3, size=size)
    latent = rng.exponential(size=(size, 3)) / np.exp(np.c_[0 * x, x / 2, 0.3 * level - 0.5])
    time = np.ceil(1000 * latent.min(axis=1))
    entry = np.floor(time * rng.random(size)) * rng.integers(2, size=size)
    columns = {"time": time, "cause": latent.argmin(axis=1), "entry": entry, "x": x, "z": z}
    return pd.DataFrame(columns).assign(
        level=level,
        w=rng.uniform(0.5, 2, size),
        family=rng.permutation(size) // 5,
        flag=rng.integers(2, size=size, dtype=np.int8),
        site=rng.integers(4, size=size),
        visits=rng.integers(-2, 4, size),
        small=rng.integers(90, 127, size, dtype=np.int8),
        single=rng.normal(size=size).astype(np.float32),
        region=rng.choice([*"abc"], size),
    )


def answers(name):
    model, right, options = CASES[name]
    data = cohort()
    fit = getattr(crisk, model).from_formula(f"Surv(time, cause) ~ {right}", data, **options).fit()
    risk = fit.get_prediction(data[:2], [100], cause=1).summary_frame()[["estimate", "se"]]
    each = [
        fit.params,
        fit.bse,
        [fit.llf, fit.llnull],
        risk,
        fit.score_residuals[:50],
        fit.dfbeta[-50:],
    ]
    each += [fit.test_ph().table["statistic"], fit.predict(data[:400], [50, 100], cause=1)]
    if name == "Lunn-McNeil":
        each.append(fit.test_equal_effects().table["statistic"])
    if name not in ("matched sets", "_t"):
        adjusted = fit.standardize("x", [0, 1], times=[50, 150, 300], cause=1)
        each += [x[["estimate", "se"]] for x in (adjusted.summary_frame(), adjusted.difference())]
    return np.concatenate([np.ravel(values) for values in each])


@pytest.fixture
def as_if_many(monkeypatch):
    for name, value in {"_HELD_CELLS": 100, "_BLOCK_CELLS": 2000, "_FEWEST_ROWS": 100}.items():
        monkeypatch.setattr(matrices, name, value)
    monkeypatch.setattr(packing, "_FEW_ROWS", 0)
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


def records(size, flags=24):
    """Whole days, few events and 30 columns in 30 bytes. Most are censored on one day."""
    rng = np.random.default_rng(1)
    data = pd.DataFrame(rng.random((size, flags)) < 0.5).astype("int8").add_prefix("c")
    waits = rng.exponential([3000, 30_000, 20_000], (size, 3))
    waits[:, 0] = np.minimum(waits[:, 0], 400)
    return data.assign(
        age=pd.Categorical.from_codes(rng.integers(7, size=size), [*"abcdefg"]),
        region=pd.Categorical.from_codes(rng.integers(2, size=size), [*"NS"]),
        time=np.ceil(waits.min(axis=1)).astype("int16"),
        cause=waits.argmin(axis=1).astype("int8"),
    )


WIDE = "Surv(time, cause) ~ age + " + " + ".join(f"c{k}" for k in range(24))
JOBS = {
    "Cox": lambda d: crisk.CoxPH.from_formula(WIDE, d, cause=1, ties="efron").fit().bse,
    "test_ph": lambda d: crisk.FineGray.from_formula(WIDE, d, cause=1).fit().test_ph(),
    "standardize": lambda d: (
        crisk.FineGray.from_formula(WIDE, d, cause=1)
        .fit()
        .standardize("c0", times=np.arange(1, 16) * 20)
    ),
}


@pytest.mark.parametrize("name", JOBS)
def test_each_added_row_takes_less_memory_than_its_design(name, monkeypatch):
    # Predictions are kept up to a fixed size, which cohorts this small would not reach.
    monkeypatch.setattr(standardization, "_TABLE_CELLS", 2**19)
    peaks = []
    for data in (records(60_000), records(160_000)):
        tracemalloc.start()
        JOBS[name](data)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert (peaks[1] - peaks[0]) / 100_000 < 30 * 8


@pytest.mark.parametrize(
    "extra, said",
    [
        ("either", "'either' is collinear with 'c0', 'c23'"),
        ("score", "'score' is collinear with 'c0', 'c23'"),
        ("north + strata(region)", "'north' is constant within strata"),
    ],
)
def test_rounding_in_the_tables_hides_no_collinear_column(extra, said):
    data = records(200_000)
    data = data.assign(either=data["c0"] + data["c23"], north=(data["region"] == "N") * 1)
    data["score"] = 0.1 * data["either"]
    with pytest.raises(crisk.DataError, match=said):
        crisk.CoxPH.from_formula(f"{WIDE} + {extra}", data, cause=1).fit()


def test_narrow_columns_never_overflow():
    data, formula = cohort(300), "Surv(time, cause) ~ small + I(small * small) + small:C(level)"
    fits = [
        crisk.CoxPH.from_formula(formula, each, cause=1).fit()
        for each in (data, data.astype({"small": float}))
    ]
    assert_allclose(fits[0].params, fits[1].params, rtol=1e-12)
    assert fits[0].sample.rows.frame()["small"].dtype == np.int64


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize("stream, patience", [(Terminal, 0), (Terminal, 60), (io.StringIO, 0)])
def test_progress_is_for_a_long_fit_on_a_terminal(monkeypatch, stream, patience):
    monkeypatch.setattr(sys, "stderr", shown := stream())
    monkeypatch.setattr(progress, "_PATIENCE", patience)
    monkeypatch.setattr(progress, "_PAUSE", 0)
    fit = crisk.FineGray.from_formula("Surv(time, cause) ~ x", cohort(300), cause=1).fit()
    fit.summary()
    text = shown.getvalue()
    if stream is Terminal and not patience:
        assert "Fitting FineGray, step 2 (0 s)" in text and "robust variance" in text
        assert "\n" not in text and text.endswith("   \r")  # It leaves nothing behind.
    else:
        assert text == ""
