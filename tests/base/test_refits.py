"""Whatever refits, converts, scores or plots a fit uses that fit."""

import numpy as np
import pandas as pd
import pytest
from helpers import REGRESSIONS, TIMES, BreslowCox, build, close, illness_death
from scipy import optimize

import crisk

PLAIN, LATE = "Surv(time, cause) ~ x + z", "Surv(entry, time, cause) ~ x + z"
WIDE = {"illness": ("t1", "ill"), "death": ("t2", "dead")}
STAYS = {"formula": "Surv(start, stop, to) ~ z", "state": "state", "id": "subject"}
FEW = {"repeats": 3, "rng": 0, "progress": False}


def stays(size=300, **options):
    moves = [("well", "ill"), ("well", "dead"), ("ill", "dead")]
    states = {"ill": WIDE["illness"], "dead": WIDE["death"]}
    return crisk.layouts.multistate(illness_death(size, 0, 1, **options), states, moves)


def hazard(fit):
    return fit.predict({"z": 1}, 0.5, which="cumhaz")


@pytest.mark.parametrize("tie", ["common", "frailty", "penalty"])
def test_one_transition_is_resampled_with_the_whole_fit(tie):
    options = {"common": {"common": "all"}, "frailty": {"frailty": "gamma", "clock": "reset"}}
    model = crisk.IllnessDeath.from_formula(
        "~ z", illness_death(200, 2, 1), **WIDE, **options.get(tie, {})
    )
    fit = model.fit_regularized(alpha=0.1, L1_wt=0) if tie == "penalty" else model.fit()
    whole = crisk.bootstrap(fit, lambda each: hazard(each["ill", "dead"]), **FEW)
    close(crisk.bootstrap(fit["ill", "dead"], hazard, **FEW).replicates, whole.replicates, 1e-6)


@pytest.mark.parametrize(
    "model", ["CoxPH", "CauseSpecificCox", "LunnMcNeil", "CauseSpecificParametric"]
)
def test_each_row_is_predicted_from_its_own_start(data, model):
    fit, new = build(model, LATE, data).fit(), data.head(4).assign(since=[4.0, 2.5, np.nan, 9.0])
    ask = {"cause": 1, "which": "cumhaz" if model == "CoxPH" else "risk"}
    found = fit.get_prediction(new, [8, 12], start="since", **ask)
    for row, times in [(0, [8, 12]), (1, [8, 12]), (3, [12])]:
        one = fit.get_prediction(new.loc[[row]], times, start=new["since"][row], **ask)
        close([found.predicted.loc[row, times], found.se.loc[row, times]], [one.predicted, one.se])
    assert found.predicted.isna().to_numpy().sum(axis=1).tolist() == [0, 0, 2, 1]
    close(fit.predict(new, [8, 12], start=new["since"], **ask), found.predicted)


@pytest.mark.parametrize("options", [{}, {"rng": 1, "paths": 500}], ids=["forward", "reset"])
def test_each_row_of_a_multi_state_model_has_its_own_start(options):
    fit = crisk.MultiStateCox.from_formula(
        data=stays(), **STAYS, clock="reset" if options else "forward"
    ).fit()
    each = [fit.predict({"z": z}, 3, state="dead", start=z + 0.5, **options) for z in (0, 1)]
    close(fit.predict({"z": [0, 1]}, 3, state="dead", start=[0.5, 1.5], **options), each)


@pytest.mark.parametrize("model", [*REGRESSIONS[1:], "MultiStateCox", "CauseSpecificParametric"])
def test_the_origin_under_delayed_entry_is_stated(data, model):
    aged = data.assign(entry=50, time=data["time"] + 50)
    fit = build(model, LATE, aged, **{"dist": "exponential"} if "Param" in model else {}).fit()
    ask = {"state" if model == "MultiStateCox" else "cause": 1}
    assert any("50" in note and "start=" in note for note in fit.summary().notes)
    with pytest.warns(crisk.InterpretationWarning, match="50.*start="):
        fit.predict(data.head(1), 58, **ask)
    shifted = build(model, PLAIN, data, **{"dist": "exponential"} if "Param" in model else {}).fit()
    close(
        fit.predict(data.head(1), 58, start=50, **ask),
        shifted.predict(data.head(1), 8, **ask),
        1e-7,
    )


def test_one_early_entrant_does_not_choose_the_initial_state():
    rows = stays()
    early = rows.query("state == 'ill'").head(1).assign(subject=-1, start=-0.01)
    fit = crisk.MultiStateCox.from_formula(data=pd.concat([rows, early]), **STAYS).fit()
    ask = {"new": {"z": 1}, "times": 2, "state": "dead"}
    close(fit.predict(**ask), fit.predict(**ask, origin="well", start=0))


def test_an_unknown_time_in_a_state_is_not_made_up():
    late = stays().query("stop > 1").assign(start=lambda d: d["start"].clip(lower=1))
    with pytest.raises(crisk.DataError, match="clock='reset' needs the time they entered"):
        crisk.MultiStateCox.from_formula(data=late, **STAYS, clock="reset")
    prevalent = late.assign(start=late["start"] - 1, stop=late["stop"] - 1)
    with pytest.warns(crisk.DataWarning, match="takes them to enter it at 0"):
        crisk.MultiStateCox.from_formula(data=prevalent, **STAYS, clock="reset")


def test_with_the_clock_reset_the_first_state_still_counts_from_the_origin():
    forward, reset = (
        crisk.MultiStateCox.from_formula(data=stays(), **STAYS, clock=c).fit()
        for c in ("forward", "reset")
    )
    ask = {"new": {"z": 1}, "times": [2.5, 4], "state": "well", "start": 2}
    found = reset.predict(**ask, rng=0, paths=200_000)
    np.testing.assert_allclose(found, forward.predict(**ask), atol=4 * 0.5 / 200_000**0.5)


@pytest.mark.parametrize("cause", ["ill", "dead"])
def test_a_multi_state_score_is_of_the_outcome_given(cause):
    rows = stays()
    fit, first = (
        crisk.MultiStateCox.from_formula(data=rows, **STAYS).fit(),
        rows.query("state == 'well'"),
    )
    competing = crisk.CauseSpecificCox.from_formula("Surv(stop, to) ~ z", first).fit()
    found, expected = (crisk.score(each, first, times=2, cause=cause) for each in (fit, competing))
    close(found.summary_frame(), expected.summary_frame())


def test_a_score_of_death_counts_every_path():
    wide, formula = illness_death(300, 0, 1), "Surv(t2, end) ~ 1"
    wide["end"] = np.where(wide["dead"], "dead", "censored")
    fit = crisk.IllnessDeath.from_formula("~ z", wide, **WIDE).fit()
    risks = fit.predict(wide, 2, state="dead")
    found, expected = (
        crisk.score(x, wide, times=2, cause="dead", formula=formula) for x in (fit, risks)
    )
    close(found.summary_frame(), expected.summary_frame())


def test_a_score_runs_from_the_common_entry(data):
    fit, late = build("CauseSpecificCox", LATE, data).fit(), data.query("time > 4").assign(entry=4)
    risks = fit.predict(late, 12, cause=1, start=4)
    expected = crisk.score(risks, late, times=12, cause=1, formula="Surv(entry, time, cause) ~ 1")
    close(crisk.score(fit, late, times=12, cause=1).summary_frame(), expected.summary_frame())


def test_landmarks_are_scored_at_the_ends_of_their_windows(data):
    fits = crisk.landmark(PLAIN, data, times=[1, 3], window=9, cause=1)
    found = crisk.score(fits, data, times=[10, 12]).summary_frame()
    for place, mark in enumerate([1, 3]):
        there = data[data["time"] > mark]
        risks = fits.predict(there)[[mark]].to_numpy()
        one = crisk.score(risks, there, times=mark + 9, cause=1, formula="Surv(time, cause) ~ 1")
        close(found.iloc[place], one.summary_frame())
    with pytest.raises(crisk.DataError, match="windows end at 10.0, 12.0"):
        crisk.score(fits, data, times=11)


def test_a_score_on_the_common_last_day_is_a_plain_average(data):
    data = data.query("cause > 0 or time >= 8")
    data = data.assign(time=data["time"].clip(upper=8), cause=data["cause"] * (data["time"] <= 8))
    fit = build("FineGray", PLAIN, data).fit()
    risk, case = fit.predict(data, 8)[8].to_numpy(), (data["cause"] == 1).to_numpy()
    expected = np.mean((case - risk) ** 2), np.mean(np.sign(risk[case, None] - risk[~case]) + 1) / 2
    close(crisk.score(fit, data, times=8).summary_frame()[["brier", "auc"]], expected)


def test_a_frailty_plot_draws_the_prediction():
    bladder = crisk.datasets.load_bladder().query("stop > 0")
    fit = crisk.CoxPH.from_formula(
        "Surv(start, stop, event) ~ tx", bladder, frailty="gamma", shared="id"
    ).fit()
    own = fit.predict({"tx": 1}, [10, 30], which="cumhaz", frailty="conditional").to_numpy()
    drawn = fit.plot_prediction({"tx": 1}, [10, 30], which="survival").lines[0].get_ydata()
    close(drawn, (1 + fit.theta * own) ** (-1 / fit.theta))


@pytest.mark.parametrize(
    ("model", "formula", "options"),
    [
        ("CoxPH", PLAIN, {}),
        ("CoxPH", PLAIN + " + strata(s)", {"cluster": "cl"}),
        ("CoxPH", LATE, {"weights": "w", "ties": "efron"}),
        ("FineGray", PLAIN, {}),
    ],
)
@pytest.mark.parametrize("alpha", [0, 0.05])
def test_the_lifelines_object_holds_the_fit(data, model, formula, options, alpha):
    model = build(model, formula, data, **options)
    fit, new = model.fit_regularized(alpha=alpha) if alpha else model.fit(), data.head(1)
    fitter = fit.to_lifelines()
    close([fitter.params_, fitter.standard_errors_], [fit.params, fit.bse], 1e-12)
    column = sorted(set(data["s"])).index(new["s"][0]) if "strata" in formula else 0
    baseline = fitter.baseline_cumulative_hazard_.loc[:8].iloc[-1, column]
    relative = np.asarray(fitter.predict_partial_hazard(new[["x", "z"]].assign(stratum=column)))
    close(baseline * relative, fit.predict(new, 8, which="cumhaz"))


def test_the_parametric_lifelines_object_holds_the_fit(data):
    fit = crisk.ParametricSurvival.from_formula(PLAIN, data, cause=1, shape="z", weights="w").fit()
    fitter = fit.to_lifelines()
    close(np.sort(fitter.summary["se(coef)"]), np.sort(fit.bse))
    found = fitter.predict_cumulative_hazard(
        data[["x", "z"]].head(1).assign(Intercept=1), times=TIMES
    )
    close(found, fit.predict(data.head(1), TIMES, which="cumhaz"))


@pytest.mark.parametrize("other", [{"cause": 2}, {"ties": "efron"}, {"strata": "s"}, {"start": 1}])
def test_only_fits_of_one_model_are_pooled(data, other):
    with pytest.raises(crisk.DataError, match="one model"):
        crisk.pool([build("CoxPH", PLAIN, data).fit(), build("CoxPH", PLAIN, data, **other).fit()])


@pytest.mark.parametrize(
    "model", ["CoxPH", "CauseSpecificCox", "LunnMcNeil", "CauseSpecificParametric"]
)
def test_nesting_is_a_matter_of_span(data, model):
    def fit(right):
        return build(model, f"Surv(time, cause) ~ {right}", data).fit()

    assert fit("bs(x, df=3)").compare_lr_test(fit("x"))[2] in (2, 6)
    with pytest.raises(crisk.DataError, match="not nested"):
        fit("x + z").compare_lr_test(fit("w"))


def test_nesting_of_distributions(data):
    def fit(dist, right="x"):
        return crisk.ParametricSurvival.from_formula(
            f"Surv(time, cause > 0) ~ {right}", data, dist=dist
        ).fit()

    assert fit("weibull").compare_lr_test(fit("exponential"))[2] == 1
    with pytest.raises(crisk.DataError, match="not nested"):
        fit("weibull", "x + z + w").compare_lr_test(fit("lognormal", "1"))


@pytest.mark.parametrize(
    "name", [*REGRESSIONS, "MultiStateCox", "ParametricSurvival", "CauseSpecificParametric"]
)
def test_a_subclass_is_fitted_by_its_own_likelihood(data, name):
    class Ridge(getattr(crisk, name)):
        def loglike(self, params):
            return super().loglike(params) - 10 * np.sum(np.square(params))

    options = {"cause": 1} if name in ("CoxPH", "FineGray", "ParametricSurvival") else {}
    options |= {"dist": "exponential"} if "Parametric" in name else {}
    plain, own = (each.from_formula(PLAIN, data, **options) for each in (Ridge.__base__, Ridge))
    expected = optimize.root(lambda b: plain.score(b) - 20 * b, plain.fit().params, tol=1e-12).x
    fit = own.fit()
    close(fit.params, expected, 1e-7)
    assert fit.converged and fit.llf == pytest.approx(own.loglike(expected))


def test_a_model_of_ones_own_is_resampled_and_compared(data):
    own = BreslowCox(crisk.extend.SurvivalData.from_formula(PLAIN, data), cause=1).fit()
    cox = build("CoxPH", PLAIN, data).fit()
    close(crisk.bootstrap(own, **FEW).replicates, crisk.bootstrap(cox, **FEW).replicates, 1e-7)
    close(*(crisk.compare({"a": fit}).summary_frame() for fit in (own, cox)), 1e-6)


def test_an_array_that_does_not_follow_its_rows_is_refused(data):
    class Shifted(BreslowCox):
        def __init__(self, data, shift):
            super().__init__(data, 1)
            self.data.exog[:] *= shift[:, None]

    rows = crisk.extend.SurvivalData.from_formula(PLAIN, data)
    with pytest.raises(TypeError, match="cannot be refitted"):
        crisk.bootstrap(Shifted(rows, data["w"].to_numpy()).fit(), **FEW)
