"""Cumulative residuals, against their definition."""

import numpy as np
import pytest
from helpers import assert_legible, build, close

import crisk
from crisk.cox.checking.goodness import _processes

FORMULA = "Surv(time, cause) ~ x + z"
CASES = [
    ("CoxPH", {"entry": "entry", "strata": "g", "ties": "efron", "weights": "w"}),
    ("FineGray", {"censoring": "s", "ties": "efron", "weights": "w"}),
    ("FineGray", {"start": 1}),
    ("FineGray", {"entry": "entry"}),
]


@pytest.mark.parametrize(("model", "options"), CASES)
def test_the_process_and_its_draws(model, options, data):
    fit = build(model, FORMULA, data, **options).fit()
    ((part, process),), weights = _processes(fit), fit.model.data.weights
    multiplier = np.random.default_rng(0).normal(size=len(weights)) * weights
    # Up to any time, a draw is the rows' score residuals then, less the information then times b.
    state, params = fit._states[0][1], np.array([0.3, -0.2])
    until = 1.0 * (state.sets.time <= 6)
    expected = (
        multiplier[part.rows] @ part.scores(state, until)
        - np.subtract(*state.moments(until)) @ params
    )
    close(until @ process.draw(multiplier[part.rows], params), expected)
    if "weights" not in options:
        path = fit.schoenfeld_residuals.groupby("time").sum().cumsum()
        close(fit.test_fit(repeats=2).table["statistic"][:2], path.abs().max())


def test_it_finds_an_effect_that_turns(data):
    turning = data.assign(
        z=((data["cause"] == 1) & ((data["time"] < 3) | (data["time"] > 12)))
        | (data.index % 4 == 0)
    )
    found = (
        build("FineGray", FORMULA, turning.astype({"z": int})).fit().test_fit(repeats=200, rng=0)
    )
    assert found.table["pvalue"]["z"] < 0.02 < found.table["pvalue"]["x"]
    assert_legible(found.plot("z").figure)
    with pytest.raises(crisk.DataError, match="test_ph"):
        build("CoxPH", FORMULA + " + x:_t", data).fit().test_fit()
