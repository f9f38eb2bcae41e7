"""The right side against patsy, and where its names come from."""

import numpy as np
import pandas as pd
import patsy
import pytest
from helpers import REGRESSIONS, build, close, risk

import crisk


@pytest.mark.parametrize(
    "right",
    [
        "x * g * C(z)",
        "x + g:x + C(s):z",
        "C(g, Treatment('b')) + C(k, Sum) + C(s, levels=[1, 0])",
        "C(k, Poly) * I(x > 0)",
        "bs(center(x), df=4):C(z) + cr(w, df=3, constraints='center')",
        "(x + z + w) ** 2 + np.log(w)",
        "g / x + pd.cut(w, [0, 1, 2, 3])",
    ],
)
def test_columns_are_patsys(data, right):
    expected = patsy.dmatrix(right, data, return_type="dataframe").iloc[:, 1:]
    model = build("CoxPH", f"Surv(time, cause) ~ {right}", data)
    assert model.exog_names == list(expected.columns)
    close(model.exog, expected)
    fit = model.fit()
    close(fit.predict(data.tail(2), which="linear"), expected.tail(2) @ fit.params)


def test_a_factor_with_time_is_coded_against_the_baseline(data):
    model = build("CoxPH", "Surv(time, cause) ~ g * np.log(_t)", data)
    assert model.exog_names == ["g[T.b]", "g[T.c]", "g[T.b]:np.log(_t)", "g[T.c]:np.log(_t)"]
    assert (
        build("CoxPH", "Surv(time, cause) ~ g + g:np.log(_t)", data).exog_names == model.exog_names
    )


def test_names_come_from_the_data_then_from_the_caller(data):
    x, cut, C, outside = 99, 0.5, "not patsy's", data["z"].to_numpy()  # noqa: F841

    def double(values):
        return 2 * values

    fit = crisk.CoxPH.from_formula(
        "Surv(time, cause) ~ double(x) + C(w > cut) + outside", data, cause=1
    ).fit()
    expected = build("CoxPH", "Surv(time, cause) ~ I(2 * x) + I(w > 0.5) + z", data).fit()
    close(fit.params, expected.params)
    close(
        build("CoxPH", "Surv(time, cause) ~ I(c * x)", data, eval_env={"c": 2}).exog, 2 * data["x"]
    )
    with pytest.raises(crisk.DataError, match="no column 'cut'"):
        crisk.CoxPH.from_formula("Surv(time, cause) ~ cut", data, cause=1)
    with pytest.raises(crisk.DataError, match="reaches into the frame 'data'"):
        crisk.CoxPH.from_formula("Surv(time, cause) ~ data.x", data, cause=1)
    with pytest.raises(crisk.DataError, match="no column 'formula'"):
        crisk.CoxPH.from_formula("Surv(time, cause) ~ np.log(formula)", data, cause=1)


def test_summaries_of_a_column_are_remembered_and_ranks_are_flagged(data):
    fit = build("CoxPH", "Surv(time, cause) ~ I(x - x.mean()) + I(w > np.median(w))", data).fit()
    close(fit.predict(data.head(2), which="linear"), fit.predict(which="linear").head(2))
    ranked = build("CoxPH", "Surv(time, cause) ~ x.rank()", data).fit()
    with pytest.warns(crisk.DataWarning, match="depends on the other rows"):
        ranked.predict(data.head(2), which="linear")


def test_later_changes_to_the_frame_do_not_reach_the_model(data):
    model, expected = (build("CoxPH", "Surv(time, cause) ~ x + o", d) for d in (data, data.copy()))
    data.loc[:, "x"] = 0.0
    close(model.fit().params, expected.fit().params)


@pytest.mark.parametrize("model", REGRESSIONS)
def test_arrays_give_the_formulas_fit(data, model):
    roles = {"entry": "entry", "strata": "s", "offset": "o", "cluster": "cl", "weights": "w"}
    expected = build(model, "Surv(time, cause) ~ x + z", data, **roles).fit()
    options = {role: data[name].to_numpy() for role, name in {**roles, "status": "cause"}.items()}
    options |= {"cause": 1} if model in ("CoxPH", "FineGray") else {}
    found = getattr(crisk, model)(
        data["time"].to_numpy(), data[["x", "z"]].to_numpy(), **options
    ).fit()
    close(found.cov_params(), expected.cov_params())
    new = data.head(2).rename(columns={"x": "x1", "z": "x2", "s": "strata", "o": "offset"})
    close(risk(found, new)["se"], risk(expected, data.head(2))["se"])


@pytest.mark.parametrize("model", REGRESSIONS)
def test_prediction_with_odd_rows(data, model):
    fit = build(model, "Surv(time, cause) ~ bs(x, df=3) + g + strata(s)", data).fit()
    whole = risk(fit, data.head(4), 8)["estimate"]
    new = (
        data.head(4)
        .astype({"g": "category"})
        .set_axis(list("ppqr"))
        .assign(x=lambda d: d["x"].where(d.index != "q"))
    )
    found = risk(fit, new, 8)
    close(found["estimate"], whole.where(whole.index != 2))
    assert found["row"].tolist() == list("ppqr")
    assert risk(fit, data.head(1), [8, 1e3])["estimate"].isna().tolist() == [False, True]
    for change, message in [
        ({"g": "d"}, "'g'.*'d'"),
        ({"s": 7}, "'s'.*7"),
        ({"x": 99}, "extrapolate"),
    ]:
        with pytest.raises(crisk.DataError, match=message):
            risk(fit, data.head(1).assign(**change))
    with pytest.raises(crisk.DataError, match="no column 's'"):
        risk(fit, data.drop(columns="s"))


def test_requests_too_large_to_hold_are_refused_at_once():
    rng = np.random.default_rng(0)
    n = 60_000
    data = pd.DataFrame(
        {"t": rng.random(n), "e": rng.integers(0, 3, n), "x": rng.random(n), "id": range(n)}
    )
    with pytest.raises(crisk.DataError, match="60,000 levels.*cluster"):
        build("CoxPH", "Surv(t, e) ~ C(id)", data)
    with pytest.raises(crisk.DataError, match="GB.*FineGray"):
        crisk.layouts.fine_gray("Surv(t, e) ~ x", data, cause=1)
    with pytest.raises(crisk.DataError, match="GB.*life_table"):
        crisk.layouts.risk_sets("Surv(t, e) ~ 1", data, cause=1)
    with pytest.raises(crisk.DataError, match="GB.*times="):
        build("FineGray", "Surv(t, e) ~ x", data).fit().predict(data)
    with pytest.raises(crisk.DataError, match="pd.cut"):
        crisk.gray_test("Surv(t, e) ~ x", data, cause=1)
    with pytest.raises(crisk.DataError, match="billion.*step"):
        long = pd.concat([data, data.assign(t=data["t"] / 2)], ignore_index=True)
        long[["a", "b", "c"]] = np.random.default_rng(0).random((len(long), 3))
        terms = "x:np.log(_t) + a:np.sin(_t) + b:np.cos(_t) + c:np.sin(2 * _t)"
        build("CoxPH", f"Surv(t, e > 0) ~ {terms}", long).loglike(np.ones(4))
