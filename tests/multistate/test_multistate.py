"""Multi-state models: against R (r/advanced.R), competing risks, and known truths."""

import numpy as np
import pandas as pd
import pytest
from helpers import TIMES, build, close, from_r, illness_death, jackknife, read_sample, split_rows
from scipy.linalg import expm
from statsmodels.tools.sm_exceptions import ConvergenceWarning

import crisk

STAYS, LINKED = read_sample("stays"), {"state": "state", "id": "id"}
CURVE, COX = "Surv(start, stop, to) ~ 1", "Surv(start, stop, to) ~ x"
COLUMNS = {"illness": ("t1", "ill"), "death": ("t2", "dead")}
MOVES = [("well", "ill"), ("well", "dead"), ("ill", "dead")]
STATES = {"ill": ("t1", "ill"), "dead": ("t2", "dead")}


def test_occupation_of_a_reversible_process():
    expected, fit = (
        from_r("stays"),
        crisk.MultiState.from_formula(CURVE, STAYS, weights="w", **LINKED).fit(),
    )
    assert fit.states == ["well", "ill", "dead"]
    for column, values in expected["occupation"].items():
        close(fit.occupation(TIMES)[column], values)
    close(fit.time_in_state(12.5)["estimate"], expected["time_in_state"])
    close(
        fit.transition_counts(),
        pd.crosstab(STAYS["state"], STAYS["to"]).loc[["well", "ill"], [*fit.states, "censored"]],
    )


def test_cox_for_a_reversible_process():
    expected, fit = (
        from_r("stays"),
        crisk.MultiStateCox.from_formula(COX, STAYS, **LINKED).fit(cov_type="robust"),
    )
    order = ["x_1:2", "x_1:3", "x_2:1", "x_2:3"]
    close(fit.params, [expected["params"][name] for name in order])
    close(fit.bse, [expected["se"][name] for name in order])
    close(
        [fit.predict({"x": 1}, TIMES, state=s) for s in ("well", "ill", "dead")],
        expected["predicted"],
    )


def test_errors_are_the_jackknife(monkeypatch):
    monkeypatch.setattr("crisk.kernels.curves.markov._BLOCK", 4)
    # Some subjects are first seen ill, so the initial distribution is estimated too.
    stays = STAYS.assign(
        cl=STAYS["id"] % 9, start=(STAYS["start"] - 3).clip(lower=0), stop=STAYS["stop"] - 3
    ).query("stop > 0")

    def frames(data):
        fit = crisk.MultiState.from_formula(CURVE, data, weights="w", cluster="cl", **LINKED).fit()
        later = {"start": 4, "origin": "ill"}
        cox = crisk.MultiStateCox.from_formula(
            COX,
            data,
            weights="w",
            cluster="cl",
            common={"x": [("well", "dead"), ("ill", "dead")]},
            **LINKED,
        ).fit()
        found = [
            fit.occupation([0, *TIMES]),
            fit.time_in_state([3, 9.5]),
            fit.time_in_state(9.5, **later),
        ]
        found += [
            fit.transition_probabilities([8, 15], method=m, **later) for m in ("markov", "landmark")
        ]
        return pd.concat(
            [*found, cox.get_prediction({"x": 1}, [8, 15], state="well", **later).summary_frame()]
        )

    close(frames(stays)["se"], jackknife(lambda d: frames(d)["estimate"], stays), 1e-6)


def test_transition_probabilities():
    fit = crisk.MultiState.from_formula(CURVE, STAYS, **LINKED).fit()
    step = fit.transition_probabilities(12, start=5)["estimate"].to_numpy().reshape(2, 3)
    close(
        fit.occupation(5)["estimate"] @ np.vstack([step, [0, 0, 1]]), fit.occupation(12)["estimate"]
    )
    ill = STAYS[STAYS["id"].isin(STAYS.query("start <= 5 < stop and state == 'ill'")["id"])]
    alone = (
        crisk.MultiState.from_formula(CURVE, ill, start=5, **LINKED).fit().occupation(12, "dead")
    )
    found = fit.transition_probabilities(12, "dead", start=5, origin="ill", method="landmark")
    close(found[["estimate", "se"]], alone[["estimate", "se"]])


@pytest.mark.parametrize("options", [{}, {"weights": "w", "cluster": "cl"}])
def test_competing_risks_are_a_multistate_model(sample, options):
    data, left = read_sample(sample).replace({"cause": {3: 2}}), "Surv(entry, time, cause) ~ "
    occupation = crisk.MultiState.from_formula(left + "z", data, **options).fit()
    incidence = crisk.CumulativeIncidence.from_formula(left + "z", data, **options).fit(
        variance="robust"
    )
    for ours, theirs in [
        (occupation.occupation(None, 1), incidence.incidence(None, 1)),
        (occupation.time_in_state(9.5, 2), incidence.time_lost(9.5, 2)),
    ]:
        close(ours[["time", "estimate"]], theirs[["time", "estimate"]], 1e-10)
        close(ours["se"] ** 2, theirs["se"] ** 2, 1e-10)
    first, second = (
        m.from_formula(left + "x + z:_t + strata(s)", data, **options).fit()
        for m in (crisk.MultiStateCox, crisk.CauseSpecificCox)
    )
    close(first.cov_params(), second.cov_params(), 1e-10)
    ours, theirs = (
        first.get_prediction(data.head(3), TIMES, state=1),
        second.get_prediction(data.head(3), TIMES, cause=1),
    )
    close(ours.summary_frame(), theirs.summary_frame(), 1e-10)
    close(first["initial", 2].test_ph().table, second[2].test_ph().table, 1e-7)


@pytest.mark.filterwarnings("ignore:No one is at risk")
def test_common_effects_and_the_markov_test_are_stratified_cox_fits():
    data = illness_death(300, 0, 1)
    rows = crisk.layouts.multistate(data, STATES, MOVES, form="transitions")
    stacked = build("CoxPH", "Surv(start, stop, status) ~ z + strata(transition)", rows).fit()
    common, separate = (
        crisk.IllnessDeath.from_formula("~ z", data, **COLUMNS, common=c).fit() for c in ("all", ())
    )
    close([common.params, common.bse], [stacked.params, stacked.bse])
    close(separate.test_equal_effects().statistic, stacked.test_no_interaction().statistic, 1e-7)
    close(separate.compare_lr_test(common)[0], separate.test_equal_effects().statistic)
    after = build(
        "CoxPH", "Surv(start, stop, status) ~ z + start", rows.query("transition == 3")
    ).fit()
    close(separate.test_markov().statistic, after.tvalues["start"] ** 2)
    reset = build("CoxPH", "Surv(stop - start, status) ~ z", rows.query("transition == 3")).fit()
    close(
        crisk.IllnessDeath.from_formula("~ z", data, **COLUMNS, clock="reset")
        .fit()["ill", "dead"]
        .params,
        reset.params,
    )


@pytest.mark.parametrize("theta", [0, 0.8])
def test_illness_death_gives_back_the_truth(theta):
    data = illness_death(6000, theta, 2)
    # Constant hazards suit either clock; the reset one identifies a frailty far better.
    options = {"frailty": "gamma", "clock": "reset"} if theta else {}
    fit = crisk.IllnessDeath.from_formula("~ z", data, **COLUMNS, **options).fit()
    assert (abs(fit.params - [0.5, 0, -0.4]) < 3 * fit.bse).all()
    conditional = {"frailty": "conditional", "rng": 0} if theta else {}
    truth = expm(2 * np.array([[-0.5, 0.3, 0.2], [0, -1.5, 1.5], [0, 0, 0]]))[0]
    found = [
        fit.predict({"z": 0}, 2, state=s, **conditional).to_numpy().item()
        for s in ("well", "ill", "dead")
    ]
    assert found == pytest.approx(truth, abs=0.04)
    if theta:
        assert theta - 0.3 < (limits := fit.theta_interval())[0] < theta < limits[1] < theta + 0.3
        assert fit.predict({"z": 0}, 2, state="well", rng=0).to_numpy().item() == pytest.approx(
            (1 + theta) ** (-1 / theta), abs=0.02
        )
    else:
        assert fit.test_markov().pvalue > 0.01


def test_semi_markov_prediction():
    data = illness_death(1500, 0, 3, reset=True)
    fit = crisk.IllnessDeath.from_formula("~ z", data, **COLUMNS, clock="reset").fit()
    forward = crisk.IllnessDeath.from_formula("~ z", data, **COLUMNS).fit()
    assert forward.test_markov().pvalue < 1e-6 < 0.01 < fit.test_markov().pvalue
    # Until the first move the two clocks agree; after it, convolve the fitted hazards.
    found, exact = (
        fit.get_prediction({"z": 1}, [1, 3], state="well", rng=0),
        forward.get_prediction({"z": 1}, [1, 3], state="well"),
    )
    assert found.predicted.to_numpy() == pytest.approx(exact.predicted.to_numpy(), abs=0.007)
    assert found.se.to_numpy() == pytest.approx(exact.se.to_numpy(), rel=0.2)
    falling = (
        crisk.CauseSpecificCox.from_formula("Surv(t1, np.where(ill, 1, 2 * dead)) ~ z", data)
        .fit()
        .predict({"z": 1}, cause=1)
        .iloc[0][:3.0]
    )
    staying = (
        fit["ill", "dead"].predict({"z": 1}, 3 - falling.index, which="survival").iloc[0].fillna(0)
    )
    ill = fit.predict({"z": 1}, 3, state="ill", rng=0)
    assert ill.to_numpy().item() == pytest.approx(np.diff(falling, prepend=0) @ staying, abs=0.005)
    assert ill.equals(fit.predict({"z": 1}, 3, state="ill", rng=0))


def test_the_transplant_data_leave_the_risk_set_at_the_earlier_time():
    data = crisk.datasets.load_ebmt3()
    stays = crisk.layouts.multistate(
        data, {"ill": ("prtime", "prstat"), "dead": ("rfstime", "rfsstat")}, MOVES, id="id"
    )
    close(stays.query("state == 'well'")["stop"], data[["prtime", "rfstime"]].min(axis=1))
    # The counts that Putter, Fiocco and Geskus (2007) give.
    close(
        crisk.MultiState.from_formula(CURVE, stays, **LINKED).fit().transition_counts(),
        [[0, 1169, 458, 577], [0, 0, 383, 786]],
    )
    # R's coxph.
    right = "C(age, levels=['<=20', '20-40', '>40']) + I(drmatch == 'Gender mismatch')"
    formula = f"Surv(start, stop, to) ~ {right}"
    separate = crisk.MultiStateCox.from_formula(formula, stays, **LINKED).fit()
    close(separate["well", "ill"].params, [-0.18410223, -0.13502936, 0.038680577], 1e-7)
    common = crisk.MultiStateCox.from_formula(formula, stays, common="all", **LINKED).fit()
    close(common.params, [-0.050128657, 0.14721548, 0.041366793], 1e-7)


def test_histories_that_need_a_rule():
    def stays(*row, **options):
        wide = pd.DataFrame([(2, 1, 9, 0), row], columns=["t1", "ill", "t2", "dead"]).assign(
            id=["a", "b"]
        )
        return (
            crisk.layouts.multistate(wide, STATES, MOVES, id="id", **options)
            .query("id == 'b'")[["stop", "to"]]
            .to_numpy()
            .tolist()
        )

    assert stays(5, 1, 5, 1, same_time=0.5) == [[4.5, "ill"], [5, "dead"]]
    assert stays(5, 1, 5, 1, same_time="skip") == stays(None, 0, 5, 1) == [[5, "dead"]]
    assert stays(5, 1, 5, 0) == [[5, "ill"]] and stays(0, 0, 0, 1) == [[0, "dead"]]
    with pytest.warns(crisk.DataWarning, match="1 event.*left out"):
        assert stays(3, 0, 5, 1) == [[3, "censored"]]
    with pytest.warns(crisk.DataWarning, match="Dropped 1 row"):
        assert stays(None, 1, 5, 1) == []
    for row, message in [
        ((5, 1, 5, 1), "two transitions at one time.*same_time"),
        ((6, 1, 5, 1), "do not allow"),
        ((2, 1, None, 0), "no time"),
    ]:
        with pytest.raises(crisk.DataError, match=rf"\(id 'b'\).*{message}"):
            stays(*row)


@pytest.mark.parametrize("model", [crisk.MultiState, crisk.MultiStateCox])
@pytest.mark.parametrize(
    "second, message",
    [
        ((2, 5, "well", "dead"), "another state"),
        ((3, 5, "ill", "dead"), "gap"),
        ((1, 5, "ill", "dead"), "overlap"),
        ((2, 5, "ill", "ill"), "own state"),
    ],
)
def test_impossible_histories_are_refused(model, second, message):
    rows = pd.DataFrame(
        [(0, 2, "well", "ill"), second], columns=["start", "stop", "state", "to"]
    ).assign(id=7)
    with pytest.raises(crisk.DataError, match=message):
        model.from_formula(CURVE, rows, censored=[], **LINKED)
    with (
        pytest.warns(crisk.DataWarning),
        pytest.raises(crisk.DataError, match="7 make two transitions"),
    ):
        model.from_formula(
            CURVE, rows.assign(start=[0, 2], stop=2, to=["ill", "dead"]), censored=[], **LINKED
        )


def test_a_transition_made_by_one_person_or_by_none():
    rows = pd.DataFrame(
        {
            "id": [1, 1, 2, 3, 4],
            "start": [0, 2, 0, 0, 0],
            "stop": [2, 5, 3, 4, 6],
            "x": [1, 1, 0, 2, 1],
        }
    )
    rows = rows.assign(
        state=["well", "ill", "well", "well", "well"],
        to=["ill", "dead", "dead", "dead", "censored"],
    )
    with pytest.raises(crisk.DataError, match="'ill -> dead:x' is constant.*by_transition"):
        crisk.MultiStateCox.from_formula(COX, rows, **LINKED).fit()
    fit = crisk.MultiStateCox.from_formula(
        COX, rows, by_transition={("ill", "dead"): "1"}, **LINKED
    ).fit()
    close(sum(fit.predict({"x": 1}, 5, state=s) for s in ("well", "ill", "dead")), 1)
    with pytest.raises(crisk.DataError, match="No one makes the transition"):
        fit["ill", "well"]
    with pytest.warns(ConvergenceWarning, match="well -> ill:x"):
        crisk.MultiStateCox.from_formula(
            COX, rows.assign(x=[5, 5, 0, 2, 1]), by_transition={("ill", "dead"): "1"}, **LINKED
        ).fit()


@pytest.mark.parametrize(
    "model, name", [("CauseSpecificCox", "cause-specific"), ("FineGray", "fine-gray")]
)
def test_landmarks_use_the_latest_value(data, model, name):
    rows = split_rows(data, [2, 6]).assign(
        x=lambda d: d["x"] + d["o"] * (d["entry"] >= 2) + d["w"] * (d["entry"] >= 6)
    )
    found = crisk.landmark(
        "Surv(entry, time, cause) ~ x",
        rows,
        id="subject",
        times=[1, 2],
        window=9,
        cause=1,
        model=name,
    )
    alive = data.query("entry <= 2 < time")
    alive = alive.assign(
        x=alive["x"] + alive["o"],
        time=alive["time"].clip(upper=11) - 2,
        cause=alive["cause"] * (alive["time"] <= 11),
    )
    expected = build(model, "Surv(time, cause) ~ x", alive).fit()
    close(found[2].cov_params(), expected.cov_params())
    close(
        found.get_prediction(data.head(2)).se[2],
        expected.get_prediction(data.head(2), 9, cause=1).se,
    )
    with pytest.raises(crisk.DataError, match="At landmark 99"):
        crisk.landmark("Surv(time, cause) ~ x", data, times=99, window=1, cause=1)
