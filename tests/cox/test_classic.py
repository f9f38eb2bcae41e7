"""The Cox model's tests, curves, engines and recurrent forms."""

import numpy as np
import pytest
from helpers import REGRESSIONS, TIMES, build, close, from_r, read_sample, same_fit
from lifelines import CoxPHFitter

import crisk

LATE = "Surv(entry, time, cause) ~ x + z + strata(s)"
BLADDER = crisk.datasets.load_bladder().query("stop > 0")
RECURRENT = "Surv(start, stop, event) ~ tx + num + size"


def test_score_tests_concordance_and_adjusted_curves(sample):
    expected, data = from_r("classic")[sample], read_sample(sample).eval("cause = 1 * (cause == 1)")
    fit, robust = (
        build("CoxPH", LATE, data, **o).fit() for o in ({}, {"weights": "w", "cluster": "cl"})
    )
    close(fit.test_overall("score").statistic, expected["score"])
    close(robust.test_overall("score").statistic, expected["robust_score"])
    close(
        fit.compare_lm_test(build("CoxPH", LATE + " - z", data).fit())[0], expected["nested_score"]
    )
    close(fit.concordance()[["estimate", "se"]], expected["concordance"])
    close(robust.concordance()["estimate"], expected["weighted_concordance"])
    close(fit.test_no_interaction().statistic, expected["no_interaction"])
    curve = fit.adjusted_survival("z", times=TIMES).query("group == 'z=1, s=0'")
    close([curve["estimate"], curve["se"]], list(expected["adjusted"].values()))
    products = build("CoxPH", LATE + " + x:s + z:s", data, weights="w", cluster="cl").fit()
    close(robust.test_no_interaction().statistic, products.wald_test("x:s, z:s").statistic, 1e-7)


def test_observed_and_expected(data):
    fit = crisk.CoxPH.from_formula("Surv(time, cause == 1) ~ x", data).fit()
    frame, low = fit.observed_expected("x", bins=[0]), data[data["x"] <= 0]
    curves = frame[frame["group"] == "(-inf, 0.0]"].set_index(["curve", "time"])["estimate"]
    close(curves["expected", 8], fit.predict({"x": low["x"].mean()}, 8, which="survival"))
    close(
        curves["observed", 8],
        crisk.KaplanMeier(low["time"], status=low["cause"] == 1).fit().survival(8)["estimate"],
    )


@pytest.mark.parametrize("model", [*REGRESSIONS, "unstratified"])
@pytest.mark.parametrize(
    "formula, options",
    [
        ("Surv(time, cause) ~ x + g", {"freq_weights": "k"}),
        (LATE, {"weights": "w", "cluster": "cl"}),
    ],
)
def test_both_engines_agree(data, model, formula, options):
    built = build(model, formula, data, ties="efron", **options)
    found = built.fit(engine="lifelines")
    assert found.converged
    same_fit(found, built.fit(), data.head(2), 1e-5)


@pytest.mark.parametrize(
    "right, ties, message",
    [
        ("x", "breslow", "ties='efron'"),
        ("x + offset(o)", "efron", "no offset"),
        ("x:_t", "efron", "split"),
    ],
)
def test_what_lifelines_cannot_fit_is_refused(data, right, ties, message):
    with pytest.raises(crisk.DataError, match=message):
        build("CoxPH", f"Surv(time, cause) ~ {right}", data, ties=ties).fit(engine="lifelines")


def test_penalised_fits(data):
    frame = data[["time", "x", "z", "o"]].assign(event=data["cause"] == 1)
    model = build("CoxPH", "Surv(time, cause) ~ x + z + o", data, ties="efron")
    fit = model.fit_regularized(alpha=0.05, L1_wt=0)
    close(fit.params, CoxPHFitter(penalizer=0.05).fit(frame, "time", "event").params_, 1e-4)
    # At a ridge estimate the score balances the penalty; at a lasso's, it is within it.
    scale = frame[["x", "z", "o"]].std()
    close(model.score(fit.params), len(data) * 0.05 * fit.params * scale**2, 1e-5)
    lasso = model.fit_regularized(alpha=0.05)
    assert abs(lasso.params["o"]) < 1e-5 and np.isnan(lasso.bse).all() and "penalised" in str(lasso)
    close(model.score(lasso.params)[0], len(data) * 0.05 * scale["x"], 1e-4)
    with pytest.raises(crisk.DataError, match="penalised"):
        lasso.get_prediction(data, 5, which="cumhaz")


@pytest.mark.parametrize("model", REGRESSIONS)
def test_no_penalty_is_the_plain_fit(data, model):
    built = build(model, "Surv(time, cause) ~ x", data, ties="efron")
    close(built.fit_regularized(alpha=0).params, built.fit().params, 1e-5)


def test_to_lifelines():
    data = read_sample("untied").eval("cause = 1 * (cause == 1)")
    fit = build("CoxPH", "Surv(time, cause) ~ x + z", data).fit()
    time = data["time"][data["cause"] == 1].iloc[0]
    theirs = fit.to_lifelines().predict_survival_function(data.head(2), [time])
    close(theirs, fit.predict(data.head(2), time, which="survival"), 1e-6)
    curves = crisk.KaplanMeier.from_formula("Surv(time, cause) ~ z", data).fit()
    close(curves.to_lifelines()[1].predict(8), curves.survival(8)["estimate"][1])


@pytest.mark.parametrize("form", ["counting-process", "stratified", "gap-time", "marginal"])
def test_recurrent_events(form):
    fit = crisk.RecurrentCox.from_formula(RECURRENT, BLADDER, id="id", form=form).fit()
    expected = from_r("recurrent")[form]
    close(fit.params, expected["params"])
    close(fit.cov_params(), expected["cov"])
    assert fit.summary().facts["Subjects"] == "85"
    rows = crisk.layouts.recurrent(RECURRENT, BLADDER, id="id", form=form)
    strata = None if form == "counting-process" else "event_number"
    plain = build(
        "CoxPH",
        "Surv(start, stop, status) ~ tx + num + size",
        rows,
        strata=strata,
        cluster="subject",
    )
    close(plain.fit().cov_params(), expected["cov"])
    pieces = crisk.layouts.split(RECURRENT, BLADDER, [5, 20], id="id").sample(
        frac=1, random_state=0
    )
    pieces["o"] = 1e-12 * pieces["stop"]
    formula = "Surv(start, stop, status) ~ tx + num + size + offset(o)"
    close(
        crisk.RecurrentCox.from_formula(formula, pieces, id="id", form=form).fit().cov_params(),
        expected["cov"],
    )


def test_recurrent_effects_by_event_and_refusals():
    fit = crisk.RecurrentCox.from_formula(
        RECURRENT, BLADDER, id="id", form="stratified", by_event=True
    ).fit()
    second = build("CoxPH", RECURRENT, BLADDER.query("interval == 2")).fit(cov_type="robust")
    close(
        fit.summary_frame().loc["tx:strata(event_number)[2]"],
        second.summary_frame().loc["tx"],
        1e-7,
    )
    with pytest.raises(crisk.DataError, match=r"\(id 10\) have rows that overlap"):
        crisk.RecurrentCox.from_formula(
            RECURRENT, BLADDER.eval("start = start - 1 * (id == 10) * (interval == 2)"), id="id"
        )
    gap = BLADDER.eval("start = start + 0.5 * (id == 10) * (interval == 2)")
    assert crisk.RecurrentCox.from_formula(RECURRENT, gap, id="id").fit().converged
    with pytest.raises(crisk.DataError, match=r"\(id 10\) have a gap"):
        crisk.RecurrentCox.from_formula(RECURRENT, gap, id="id", form="gap-time")
    with pytest.raises(crisk.DataError, match="id="):
        crisk.RecurrentCox.from_formula(RECURRENT, BLADDER)


def test_crude_against_adjusted(data):
    fits = {
        right: build("CoxPH", f"Surv(time, cause) ~ {right}", data).fit()
        for right in ("z", "z + x")
    }
    crude, adjusted = fits.values()
    comparison = crisk.compare(fits)
    close(
        comparison.summary_frame().loc[("z", "z + x"), "change"],
        np.expm1(adjusted.params["z"] - crude.params["z"]),
    )
    close(comparison.test_nested()["statistic"], 2 * (adjusted.llf - crude.llf))
    close(comparison.fit_statistics()["delta_aic"], [crude.aic - adjusted.aic, 0])
    other = crisk.compare(
        {"all": crude, "some": build("CoxPH", "Surv(time, cause) ~ z", data[1:]).fit()}
    )
    assert other.fit_statistics()["delta_aic"].isna().all() and "aic" not in str(other)
