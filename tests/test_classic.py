"""Single-event and recurrent-event methods; r/classic.R made the numbers from R."""

import numpy as np
import pandas as pd
import pytest
from helpers import REGRESSIONS, TIMES, build, close, from_r, read_sample, same_fit, split_rows
from lifelines import CoxPHFitter
from lifelines.statistics import multivariate_logrank_test
from statsmodels.duration.survfunc import survdiff

import crisk

LATE = "Surv(entry, time, cause) ~ x + z + strata(s)"
BLADDER = crisk.datasets.load_bladder().query("stop > 0")
RECURRENT = "Surv(start, stop, event) ~ tx + num + size"


def agree(frame, expected):
    for column, values in expected.items():
        close(frame[column], np.array(values, dtype=float))


@pytest.mark.parametrize("scale", ["log-log", "log", "plain"])
def test_kaplan_meier(sample, scale):
    expected = from_r("classic")[sample]
    model = crisk.KaplanMeier.from_formula("Surv(entry, time, cause > 0) ~ z", read_sample(sample))
    fit = model.fit(conf_type=scale)
    agree(fit.survival(TIMES), expected["km"][scale])
    agree(fit.cumulative_hazard(TIMES), expected["cumhaz"])
    agree(
        fit.quantile([0.3, 0.55]).rename(columns={"estimate": "quantile"}),
        expected["quantiles"][scale],
    )


def test_kaplan_meier_with_weights_and_clusters(sample):
    expected, data = from_r("classic")[sample], read_sample(sample)
    weighted = crisk.KaplanMeier.from_formula(
        "Surv(entry, time, cause > 0) ~ 1", data, weights="w"
    ).fit()
    agree(weighted.survival(TIMES), expected["weighted"])
    close(weighted.cumulative_hazard(TIMES)["se"], expected["weighted_cumhaz_se"])
    clustered = crisk.KaplanMeier.from_formula("Surv(time, cause > 0) ~ cluster(cl)", data).fit()
    agree(clustered.survival(TIMES), expected["clustered"])


def test_kaplan_meier_where_lifelines_alone_would_refuse():
    with pytest.warns(crisk.DataWarning, match="from 71 to 74"):
        fit = crisk.KaplanMeier.from_formula(
            "Surv(age0, age, status) ~ 1", crisk.datasets.load_hijk()
        ).fit()
    close(fit.survival([67, 78])["estimate"], [0.5, 0.25])
    close(fit.survival(78, start=75)["estimate"], 0.5)


def test_logrank(sample):
    expected, data = from_r("classic")[sample], read_sample(sample)
    formula = "Surv(time, cause) ~ g + strata(s)"
    test = crisk.logrank_test(formula, data, cause=1)
    close(test.statistic, expected["logrank"])
    close(
        test.by_time.groupby("group")[["n_event", "expected", "variance"]].sum(),
        test.table.iloc[:, 1:],
    )
    robust = crisk.logrank_test(formula, data, cause=1, entry="entry", weights="w", cluster="cl")
    close(robust.statistic, expected["robust_logrank"])
    rho = crisk.logrank_test(formula, data, cause=1, weighting="fleming-harrington", p=1)
    close(rho.statistic, expected["rho"]["statistic"])
    columns = {
        "weighted_observed": "observed",
        "weighted_expected": "expected",
        "variance": "variance",
    }
    agree(rho.table, {ours: expected["rho"][theirs] for ours, theirs in columns.items()})
    late = survdiff(data["time"], data["cause"] == 1, data["g"], entry=data["entry"])
    close(crisk.logrank_test("Surv(entry, time, cause) ~ g", data, cause=1).statistic, late[0])
    with pytest.raises(crisk.DataError, match="fleming-harrington"):
        crisk.logrank_test(formula, data, cause=1, p=1)


@pytest.mark.parametrize("weighting", ["wilcoxon", "tarone-ware", "peto", "fleming-harrington"])
def test_weighted_logrank_equals_lifelines_where_that_is_right(data, weighting):
    powers = {"p": 1, "q": 2} if weighting == "fleming-harrington" else {}
    expected = multivariate_logrank_test(
        data["time"], data["g"], data["cause"] == 1, weightings=weighting, **powers
    )
    found = crisk.logrank_test(
        "Surv(time, cause) ~ g", data, cause=1, weighting=weighting, **powers
    )
    close(found.statistic, expected.test_statistic)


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


def test_rates(sample):
    fit = crisk.KaplanMeier.from_formula(
        "Surv(entry, time, cause) ~ z", read_sample(sample), cause=1
    ).fit()
    coef, se = from_r("classic")[sample]["rate"]
    close(
        fit.rate_ratios().iloc[0, :3],
        np.exp(coef + np.array([0, -1, 1]) * 1.959963984540054 * se),
        1e-7,
    )
    close(fit.rates(per=10)["rate"].iloc[1] / fit.rates()["rate"].iloc[0], 10 * np.exp(coef))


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


def test_split_keeps_the_fit(data):
    rows = crisk.layouts.split(LATE, data, [2, 4.5, 9])
    assert len(rows) == len(split_rows(data, [2, 4.5, 9]))
    formula = "Surv(start, stop, status) ~ x + z + strata(s)"
    same_fit(
        build("FineGray", formula, rows, id="subject").fit(),
        build("FineGray", LATE, data).fit(),
        data.head(2),
    )


@pytest.mark.parametrize("switch, lag", [("at", 0), ("after", 0), ("at", 3)])
def test_a_merged_covariate_has_its_value_at_every_event_time(switch, lag):
    data = crisk.datasets.load_stanford()
    changes = data[["id", "wait"]].assign(done=1)
    rows = crisk.layouts.merge_covariate(
        "Surv(survt, status) ~ 1",
        data,
        changes,
        id="id",
        time="wait",
        switch=switch,
        lag=lag,
        initial={"done": 0},
    )
    for time in data.query("status == 1")["survt"]:
        present = data[data["survt"] >= time]
        expected = present["wait"] + lag <= time if switch == "at" else present["wait"] + lag < time
        found = rows[(rows["start"] < time) & (rows["stop"] >= time)]
        assert found["id"].tolist() == present["id"].tolist()
        assert found["done"].tolist() == expected.tolist()
    assert rows["status"].sum() == data["status"].sum()


def test_merging_carries_values_forward_and_refuses_doubt():
    data = {"id": ["a", "b"], "t": [10, 5], "e": [1, 0]}
    changes = pd.DataFrame(
        {"id": list("aaab"), "time": [-2, 4, 12, 2], "u": [1, None, 3, 4], "v": list("pqrs")}
    )

    def merge(changes):
        return crisk.layouts.merge_covariate(
            "Surv(t, e) ~ 1", data, changes, id="id", switch="after"
        )

    rows = merge(changes)
    close(
        rows[["start", "stop", "status", "u"]],
        [[0, 4, 0, 1], [4, 10, 1, 1], [0, 2, 0, np.nan], [2, 5, 0, 4]],
    )
    assert rows["v"].fillna("-").tolist() == list("pq-s")
    with pytest.raises(crisk.DataError, match="'a' has two changes at 4"):
        merge(changes.replace(12, 4))
    with pytest.raises(crisk.DataError, match="lack: 'c'"):
        merge(changes.replace("b", "c"))


def test_person_periods():
    data = {"t": [2, 3, 7, 5], "e": [0, 0, 1, 1]}
    rows = crisk.layouts.person_period("Surv(t, e) ~ 1", data, [0, 2, 5])
    expected = [
        [0, 1, 1, 2, 2, 2, 3, 3],
        [1, 1, 2, 1, 2, 3, 1, 2],
        [0, 0, 0, 0, 0, 1, 0, 1],
        [2, 2, 1, 2, 3, 2, 2, 3],
    ]
    close(rows[["subject", "period", "status", "exposure"]].T, expected)
    whole = crisk.layouts.person_period("Surv(t, e) ~ 1", data, [2, 5], partial="drop")
    assert len(whole) == 7 and whole.attrs["dropped"] == {"partial period": 1}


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
