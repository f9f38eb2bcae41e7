"""The public seams, against crisk's own models and sums written out in full."""

import io

import numpy as np
import pytest
from helpers import BreslowCox, read_sample

import crisk
from crisk.extend import RiskSets, SurvivalData

FORMULA = "Surv(entry, time, cause) ~ x + z + strata(s)"


@pytest.fixture(scope="module")
def frame():
    rng = np.random.default_rng(3)
    data = read_sample("tied")[["entry", "time", "cause", "x", "z"]]
    size = len(data)
    return data.assign(
        s=rng.integers(0, 3, size), w=rng.uniform(1, 3, size), c=np.arange(size) // 3
    )


def test_sums_equal_those_of_the_full_matrix(frame):
    data = SurvivalData.from_formula(FORMULA, frame)
    sets = RiskSets(data, 1)
    time = sets.time[:, None]
    member = (data.entry < time) & (time <= data.time) & (sets.strata[:, None] == data.strata)
    np.testing.assert_allclose(sets.sum(data.exog), member @ data.exog, atol=1e-10)
    np.testing.assert_allclose(sets.accumulate(-sets.time), -sets.time @ member, atol=1e-10)
    np.testing.assert_array_equal(sets.time[sets.event_sets], data.time[data.failed(1)])
    with pytest.raises(ValueError, match="each row"):
        sets.sum([1, 2])


@pytest.mark.parametrize("options", [{}, {"weights": "w", "cluster": "c"}])
def test_a_cox_model_built_on_the_seams_equals_coxph(frame, options):
    ours = BreslowCox(SurvivalData.from_formula(FORMULA, frame, **options), 1)
    theirs = crisk.CoxPH.from_formula(FORMULA, frame, cause=1, **options)
    at = np.array([0.3, -0.2])
    np.testing.assert_allclose(ours.score_residuals(at), theirs.score_residuals(at), atol=1e-10)
    fit, expected = ours.fit(), theirs.fit()
    np.testing.assert_allclose(fit.summary_frame(), expected.summary_frame(), rtol=1e-6)
    assert fit.test_overall().statistic == pytest.approx(expected.test_overall().statistic)
    file = io.BytesIO()
    fit.save(file, remove_data=True)
    loaded = crisk.load(io.BytesIO(file.getvalue()))
    assert str(loaded.summary()) == str(fit.summary()) and not hasattr(loaded.model, "sets")


@pytest.mark.parametrize("model", [crisk.CauseSpecificCox, crisk.LunnMcNeil])
def test_score_residuals_sum_to_the_score_anywhere(frame, model):
    built = model.from_formula(FORMULA, frame, weights="w", ties="efron")
    at = np.linspace(-0.3, 0.3, len(built.exog_names))
    np.testing.assert_allclose(built.data.weights @ built.score_residuals(at), built.score(at))


def test_what_a_model_does_not_honour_is_refused(frame):
    with pytest.raises(crisk.DataError, match="offset"):
        BreslowCox(SurvivalData.from_formula(FORMULA, frame, offset="w"), 1)
    with pytest.raises(crisk.DataError, match="_t"):
        SurvivalData.from_formula(FORMULA + " + x:_t", frame)
    with pytest.raises(crisk.DataError, match="collinear"):
        BreslowCox(SurvivalData.from_formula(FORMULA + " + I(2 * x)", frame), 1).fit()


def test_changing_the_arrays_does_not_change_the_model(frame):
    model = crisk.CoxPH.from_formula("Surv(time, cause) ~ x", frame, cause=1, weights="w")
    for name in ("time", "status", "exog", "weights"):
        getattr(model.data, name)[:] = 0
    fresh = crisk.CoxPH.from_formula("Surv(time, cause) ~ x", frame, cause=1, weights="w")
    assert model.fit().params.equals(fresh.fit().params)
