"""A request that cannot finish is refused before the work starts."""

import numpy as np
import pandas as pd
import pytest
from helpers import build, close, illness_death

import crisk

SIMPLE = "Surv(time, cause) ~ z"
MANY = np.linspace(1, 9, 10**6)


def cox(data, right="z"):
    return build("CoxPH", f"Surv(time, cause) ~ {right}", data)


def people(size=1500):
    return crisk.simulate.cause_specific({"who": range(size)}, {1: 1, 2: 1}, censoring=1, rng=0)


def semi_markov():
    columns = {"illness": ("t1", "ill"), "death": ("t2", "dead")}
    return crisk.IllnessDeath.from_formula(
        "z", illness_death(99, 0, 1), **columns, clock="reset"
    ).fit()


REFUSED = {
    "repeats": lambda d: crisk.bootstrap(cox(d).fit(), repeats=10**9),
    "times": lambda d: crisk.landmark(SIMPLE, d, times=MANY, window=5, cause=1),
    "deltas": lambda d: crisk.tipping_point(SIMPLE, d, cause=1, deltas=MANY),
    "tau": lambda d: crisk.CumulativeIncidence.from_formula(SIMPLE, d).fit().time_lost(MANY),
    "df": lambda d: cox(d, "bs(x, df=100000)"),
    "terms": lambda d: cox(d, "*".join(f"I(x > {k / 20})" for k in range(25))),
    r"C\(who\)": lambda d: build("CauseSpecificParametric", "Surv(time, cause) ~ C(who)", people()),
    "groups of 'who'": lambda d: crisk.gray_test("Surv(time, cause) ~ who", people(), cause=1),
    "paths": lambda d: semi_markov().predict({"z": [0] * 10**5}, 1, state="ill", paths=10**7),
    "data": lambda d: crisk.simulate.cause_specific(10**12, {1: 1}),
}


@pytest.mark.parametrize("name", REFUSED)
def test_refused(data, name):
    with pytest.raises(crisk.DataError, match=name):
        REFUSED[name](data)


def test_a_long_formula_is_read(data):
    genes = pd.DataFrame(np.random.default_rng(0).normal(size=(len(data), 600))).add_prefix("gene")
    close(cox(data.join(genes), " + ".join(genes)).exog, genes)
    close(cox(data.join(genes), f"I({' + '.join(genes)})").exog, genes.sum(axis=1))


def test_more_bins_than_people_are_one_each(data):
    found = crisk.score(build("FineGray", SIMPLE, data).fit(), data, times=8, bins=10**9)
    assert found.calibration()["n"].sum() == len(data) and len(found.calibration()) == 2


@pytest.mark.parametrize("x", [-9999, 9999])
def test_parametric_risks_sum_to_one_far_outside_the_data(data, x):
    fit = build("CauseSpecificParametric", "Surv(time, cause) ~ x", data).fit()
    parts = [fit.predict({"x": x}, 8, cause=cause) for cause in (1, 2, 3)]
    close(np.sum([*parts, fit.predict({"x": x}, 8, which="survival")]), 1)


def test_overwhelming_power_is_one():
    assert crisk.planning.solve_events(hazard_ratio=0.5, events=5000).power == 1


def test_the_limit_counts_what_is_built_and_each_remedy_works(monkeypatch):
    rng = np.random.default_rng(0)
    data = crisk.simulate.cause_specific(
        {"site": rng.integers(30, size=40_000)}, {1: 1, 2: 1}, censoring=1, rng=0
    )
    formula = "Surv(time, cause) ~ C(site)"
    monkeypatch.setenv("CRISK_MAX_GB", "0.008")
    with pytest.raises(crisk.DataError, match="29 columns at .* event times.*Round the times"):
        build("FineGray", formula, data).fit()
    fit = build("FineGray", formula, data.assign(time=data["time"].round(2))).fit()
    with pytest.raises(crisk.DataError, match="whole design of 40,000 rows.*CRISK_MAX_GB"):
        _ = fit.model.exog
    with pytest.raises(crisk.DataError, match="influences, of 40,000 rows and 29 columns"):
        _ = fit.dfbeta
    with pytest.raises(crisk.DataError, match="Pass a few times="):
        fit.predict(data)
    assert fit.predict(data, [0.5, 1]).shape == (40_000, 2)
    many = pd.concat([data] * 8)
    with pytest.raises(crisk.DataError, match=r"GB\. Take fewer rows"):
        fit.predict(many, [0.5, 1])
    monkeypatch.setenv("CRISK_MAX_GB", "1")
    assert fit.model.exog.shape == (40_000, 29)
    monkeypatch.setenv("CRISK_MAX_GB", "lots")
    with pytest.raises(ValueError, match="CRISK_MAX_GB is 'lots'"):
        _ = fit.model.exog


def test_too_many_standardised_estimates_are_refused_and_fewer_work(data, monkeypatch):
    fit = build("CauseSpecificCox", "Surv(time, cause) ~ x", data).fit()
    monkeypatch.setenv("CRISK_MAX_GB", "0.002")
    with pytest.raises(crisk.DataError, match="400 standardised.*fewer values="):
        fit.standardize("x", range(20), times=8, cause=1, effect="separable")
    fewer = fit.standardize("x", range(2), times=8, cause=1, effect="separable")
    assert len(fewer.summary_frame()) == 4
