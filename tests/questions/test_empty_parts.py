"""A part without events is no crash, what does not exist warns, and cost has a bound."""

import warnings

import numpy as np
import pandas as pd
import pytest
from helpers import build, close
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import crisk

FORMULA = "Surv(time, cause) ~ z + x"


@pytest.mark.parametrize("effect", ["x:I(_t > 5)", "z:np.log(_t)", "x:np.log(_t)"])
def test_effects_of_time_need_no_competing_events_in_a_group(effect, data):
    """One competing event of no weight is as good as none."""
    competing = (data["cause"] > 1) & (data["s"] == 0)
    none = data.assign(cause=data["cause"].mask(competing, 0), w=1.0)
    one = pd.concat([none, data[competing].head(1).assign(w=1e-10)])
    first, second = (
        build("FineGray", f"{FORMULA} + {effect}", x, censoring="s", weights="w").fit()
        for x in (none, one)
    )
    close([first.params, first.bse], [second.params, second.bse], 1e-6)


@pytest.mark.parametrize("model", ["CoxPH", "FineGray", "CauseSpecificCox"])
def test_a_fold_may_hold_all_the_events(model, data):
    data = data.assign(
        cause=data["cause"].mask(data["cause"].eq(1) & data["cause"].eq(1).cumsum().gt(1), 0)
    )
    made = build(model, "Surv(time, cause) ~ x", data)
    with warnings.catch_warnings(action="ignore", category=crisk.InterpretationWarning):
        path = crisk.regularization_path(made, alphas=[0.1, 0.01], folds=2, rng=0, progress=False)
    assert np.isfinite(path.summary_frame()["cv_llf"]).all()


def test_a_subgroup_without_events_has_no_parametric_estimate(data):
    data = data.assign(cause=data["cause"].mask(data["g"] == "a", 0))
    fit = build("ParametricSurvival", FORMULA, data, cause=1).fit()
    with pytest.warns(ConvergenceWarning, match="no event of cause 1"):
        found = crisk.subgroups(fit, "z", "g").summary_frame()
    assert found["estimate"].isna().tolist() == [False, True, False, False]


@pytest.mark.parametrize(("spread", "said"), [(0.0, "same risk"), (0.2, "separate")])
def test_a_calibration_slope_that_does_not_exist_warns(spread, said):
    case = np.arange(100) < 40
    data = {"time": np.where(case, 1, 3), "cause": case}
    risk = 0.4 + spread * (case - 0.4)
    found = crisk.score(risk, data, formula="Surv(time, cause) ~ 1", times=2)
    with pytest.warns(crisk.InterpretationWarning, match=f"slope does not exist.*{said}"):
        assert found.calibration_summary()["estimate"].isna().tolist() == [False, False, True]


def test_an_overflow_is_told_in_words(data):
    with pytest.warns(ConvergenceWarning, match="infinite"):
        fit = build("CauseSpecificCox", FORMULA, data.assign(x=-data["time"] / 10)).fit()
    with warnings.catch_warnings(record=True, action="always") as caught:
        fit.standardize("z", times=[3, 25], cause=1)
        crisk.bootstrap(
            build("CoxPH", FORMULA, data).fit(),
            lambda x: np.exp(1e6 * x.bse) > 0,
            repeats=2,
            progress=False,
        )
    assert {each.category for each in caught} == {crisk.DataWarning}
    assert "too large" in str(caught[-1].message) and np.geterr()["over"] == "warn"


def test_an_extreme_value_beside_an_effect_of_time_leaves_the_errors_finite(data):
    """Its hazard is 0 at any such value, so the fit cannot depend on which."""
    row = data.index[data["cause"] == 2][0]
    rounded = data.assign(x=data["x"].round())
    first, second = (
        build(
            "FineGray",
            "Surv(time, cause) ~ x + x:I(1 / _t)",
            rounded.assign(x=rounded["x"].mask(data.index == row, v)),
        ).fit()
        for v in (-9999, -999)
    )
    assert np.isfinite(first.bse).all()
    close([first.params, first.bse], [second.params, second.bse], 1e-6)


def test_a_model_of_censoring_names_the_value_that_would_cost_too_much():
    rng = np.random.default_rng(0)
    x = rng.normal(size=3000)
    waits = rng.exponential(size=(3, 3000)) / [np.exp(0.7 * x), np.ones(3000), np.ones(3000)]
    data = pd.DataFrame({"time": waits.min(axis=0), "cause": waits.argmin(axis=0), "x": x})
    row = data.index[data["cause"] == 2][0]
    data.loc[row, "x"] = -999

    def fit(rows):
        options = {"censoring": "x", "censoring_model": "cox"}
        return build("FineGray", "Surv(time, cause) ~ x", rows, **options).fit()

    with pytest.raises(crisk.DataError, match=rf"'x' is -999.0 \(index {row}\).*NaN"):
        fit(data)
    assert np.isfinite(fit(data.replace(-999, np.nan)).bse).all()
