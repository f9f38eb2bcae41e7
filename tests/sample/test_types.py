"""Categories, whole numbers, float32 and timedeltas mean the same through every call."""

import datetime as dt

import numpy as np
import pandas as pd
import pytest
from analyses import everywhere
from helpers import REGRESSIONS, build, close, illness_death

import crisk
from crisk import layouts

STAGES = pd.CategoricalDtype(["low", "mid", "high"], ordered=True)
OUTCOME = "Surv(time, cause)"
ROWS = "Surv(start, stop, status)"


def days(number):
    return pd.to_timedelta(number, unit="D")


@pytest.fixture
def staged(data):
    code = data.index % 3
    return data.assign(code=code, stage=pd.Categorical.from_codes(code, dtype=STAGES))


@pytest.mark.parametrize("model", [*REGRESSIONS[1:], "CauseSpecificParametric"])
@pytest.mark.parametrize(
    "terms", [("I(stage >= 'mid')", "I(code >= 1)"), ("stage.cat.codes", "code")]
)
def test_new_rows_take_the_order_of_the_fit(staged, model, terms):
    found, expected = (build(model, f"{OUTCOME} ~ {term}", staged).fit() for term in terms)
    new = {"stage": ["high", "low"], "code": [2, 0]}
    close(found.predict(new, 8, cause=1), expected.predict(new, 8, cause=1))
    if model != "CauseSpecificParametric":
        close(
            found.standardize("stage", times=8, cause=1).summary_frame()["estimate"],
            expected.standardize("code", times=8, cause=1).summary_frame()["estimate"],
        )
        close(
            found.hazard_ratios({"stage": "high"}, {"stage": "low"}),
            expected.hazard_ratios({"code": 2}, {"code": 0}),
        )


def test_layouts_keep_the_order_of_causes(data):
    names = pd.Categorical.from_codes(data["cause"], ["censored", "z", "m", "a"])
    data["cause"] = names
    rows = layouts.split(f"{OUTCOME} ~ x", data, [5])
    assert crisk.CumulativeIncidence.from_formula(f"{ROWS} ~ 1", rows).fit().causes == [*"zma"]
    assert list(layouts.lunn_mcneil(f"{OUTCOME} ~ x", data)["cause"].cat.categories) == [*"zma"]


@pytest.mark.parametrize(
    ("before", "change", "dtype"),
    [
        ([10, 20], [30], "int64"),
        ([10, 20], [30.0], "int64"),
        ([10, 20], [30.5], "float64"),
        ([2**60 + 1, 20], [30], "int64"),
        ([True, False], [False], "bool"),
        (["a", "b"], ["c"], "object"),
        (pd.array([1, 2], "Int8"), [3], "Int8"),
        (pd.Categorical(["mid", "low"], dtype=STAGES), ["high"], STAGES),
    ],
)
def test_a_merge_keeps_the_baseline_value_and_its_type(before, change, dtype):
    base = pd.DataFrame({"id": [1, 2], "t": [5, 5], "e": [1, 0], "dose": before})
    changes = {"id": [1], "time": [2], "dose": change}
    rows = layouts.merge_covariate("Surv(t, e) ~ 1", base, changes, id="id", switch="after")
    assert rows["dose"].tolist() == [before[0], change[0], before[1]]
    assert rows["dose"].dtype == dtype


def test_a_wide_column_is_not_known_before_its_time():
    wide = {"t": [9], "e": [1], "t1": [2], "dose": [60], "t2": [5], "d2": [90]}
    rows = layouts.wide_to_start_stop(
        "Surv(t, e) ~ 1", wide, times=["t1", "t2"], values={"dose": ["dose", "d2"]},
        switch="after", censored=[],
    )  # fmt: skip
    close(rows["dose"], [np.nan, 60, 90])


def test_float32_times_are_those_typed(data):
    data["time"] = (data["time"] / 10).round(2)
    single, times = data.astype({"time": "float32"}), sorted(set(data["time"]))[1:9]
    for ask in (
        lambda d: (
            crisk.CumulativeIncidence.from_formula(f"{OUTCOME} ~ z", d).fit().incidence(times)
        ),
        lambda d: build("FineGray", f"{OUTCOME} ~ z", d).fit().predict({"z": 1}, times),
        lambda d: build("CoxPH", f"{OUTCOME} ~ z", d, start=times[1]).fit().params,
        lambda d: build("CoxPH", f"{OUTCOME} ~ z:I(_t > {times[5]})", d).fit().params,
        lambda d: layouts.split(f"{OUTCOME} ~ 1", d, times)[["start", "stop", "status"]],
        lambda d: crisk.pseudo_values(f"{OUTCOME} ~ 1", d, times=times, cause=1)["pseudo"],
    ):
        close(ask(single), ask(data), 1e-12)


@everywhere
def test_differences_of_dates_are_days(analyse, data):
    data["time"] = np.ceil(data["time"]).astype(int)
    seen = [dt.date(2001, 1, 1) + dt.timedelta(days=k) for k in data.index]
    ended = [day + dt.timedelta(days=k) for day, k in zip(seen, data["time"], strict=True)]
    dated = data.assign(seen=seen, ended=ended)
    close(analyse(dated, left="Surv(ended - seen, cause)"), analyse(data))


def curves(data, formula=f"{OUTCOME} ~ z", **options):
    return crisk.CumulativeIncidence.from_formula(formula, data, **options).fit()


def merged(data, unit):
    changes = pd.DataFrame({"id": data.index[::2], "time": unit(2), "on": 1})
    rows = layouts.merge_covariate(
        f"{OUTCOME} ~ 1", data.assign(id=data.index, on=0), changes,
        id="id", switch="after", lag=unit(1),
    )  # fmt: skip
    return build("CoxPH", f"{ROWS} ~ on", rows).fit().predict({"on": 1}, unit(8), which="cumhaz")


def smooth(data):
    formula = "Surv(time, cause > 0) ~ z"
    return crisk.ParametricSurvival.from_formula(formula, data, dist="exponential").fit()


ASKS = {
    "start": lambda d, u: curves(d, start=u(2)).incidence([u(5), u(8)], start=u(3)),
    "tau": lambda d, u: curves(d).time_lost(u(8)),
    "cuts": lambda d, u: layouts.split(f"{OUTCOME} ~ 1", d, [u(3)])["period"],
    "lag": merged,
    "own start": lambda d, u: build("CauseSpecificCox", f"{OUTCOME} ~ z", d)
    .fit()
    .predict({"z": [0, 1]}, u(9), cause=1, start=[u(2), u(4)]),
    "quantile": lambda d, u: smooth(d).quantile({"z": 1}, start=u(2)),
    "landmark": lambda d, u: crisk.landmark(
        f"{OUTCOME} ~ z", d, times=[u(2)], window=u(9), cause=1
    )[u(2)].params,
    "score": lambda d, u: crisk.score(
        build("FineGray", f"{OUTCOME} ~ x", d).fit(), d, times=u(8)
    ).summary_frame(),
    "breaks": lambda d, u: crisk.KaplanMeier.from_formula(f"{OUTCOME} ~ 1", d, cause=1)
    .fit()
    .actuarial_table([u(0), u(5)])["estimate"],
    "entry_age": lambda d, u: crisk.compare_time_scales(
        f"{OUTCOME} ~ z", d.assign(age=u(50 + d.index % 9)), entry_age="age", cause=1
    ).summary_frame()["coef"],
    "same_time": lambda d, u: crisk.IllnessDeath.from_formula(
        "~ z", d.assign(i=d["cause"] == 1, d=d["cause"] > 0), illness=("time", "i"),
        death=("time", "d"), same_time=u(0.25), by_transition={("ill", "dead"): "1"},
    ).fit().predict({"z": 1}, u(8), state="dead"),
}  # fmt: skip


@pytest.mark.parametrize("name", ASKS)
def test_timedeltas_work_wherever_a_time_is_asked_for(data, name):
    data["time"] = np.ceil(data["time"])
    close(ASKS[name](data.assign(time=days(data["time"])), days), ASKS[name](data, lambda x: x))


@pytest.mark.parametrize("name", sorted(set(ASKS) - {"entry_age"}))
def test_a_timedelta_is_refused_where_the_unit_is_unknown(data, name):
    with pytest.raises(crisk.DataError, match="timedelta"):
        ASKS[name](data, days)


def zero_layouts(data):
    changes = pd.DataFrame({"id": data.index[::2], "time": data.index[::2] % 3, "on": 1})
    formula, data = f"{OUTCOME} ~ 1", data.assign(id=data.index, on=0)
    yield layouts.split(formula, data, [0, 4])
    yield layouts.person_period(formula, data, [0, 4])
    for switch in ("at", "after"):
        yield layouts.merge_covariate(formula, data, changes, id="id", switch=switch)
    yield layouts.split(f"{ROWS} ~ 1", layouts.split(formula, data, [4]), [2], id="subject")


@pytest.mark.parametrize("model", [*REGRESSIONS, "MultiStateCox", "CauseSpecificParametric"])
def test_an_exit_at_zero_changes_no_fit_of_a_layouts_rows(data, model):
    data.loc[:5, ["time", "cause"]] = [[0, k % 3] for k in range(6)]
    options = {"dist": "exponential"} if "Parametric" in model else {}
    expected = build(model, f"{OUTCOME} ~ x", data, **options).fit()
    for rows in zero_layouts(data):
        found = build(model, f"{ROWS} ~ x", rows, id="subject", **options).fit()
        close([found.params, found.bse], [expected.params, expected.bse], 1e-7)


def test_an_exit_at_zero_adds_no_person_time(data):
    data.loc[:5, "time"] = 0
    whole = crisk.KaplanMeier.from_formula(f"{OUTCOME} ~ 1", data, cause=1).fit()
    for rows in zero_layouts(data):
        fit = crisk.KaplanMeier.from_formula(f"{ROWS} ~ 1", rows, cause=1, id="subject").fit()
        close(fit.rates()["person_time"], data["time"].sum(), 1e-12)
        close((rows["stop"] - rows["start"]).sum(), data["time"].sum(), 1e-5)
        close(fit.life_table().iloc[:, 1:], whole.life_table().iloc[:, 1:])
        close(fit.actuarial_table([0, 5]).iloc[:, 3:], whole.actuarial_table([0, 5]).iloc[:, 3:])


def test_two_moves_at_zero_stay_at_zero():
    wide = illness_death(200, 0, 1)
    wide.loc[0, ["t1", "ill", "t2", "dead"]] = 0.0, True, 0.0, True
    states = {"ill": ("t1", "ill"), "dead": ("t2", "dead")}
    moves = [("well", "ill"), ("well", "dead"), ("ill", "dead")]
    stays = layouts.multistate(wide, states, moves, same_time=0.5)
    close((stays["stop"] - stays["start"]).sum(), wide["t2"].sum(), 1e-5)
    assert stays.query("subject == 0")["to"].tolist() == ["ill", "dead"]
