"""Subgroups agree with fits to their rows, and with a model that has the interaction."""

import io

import numpy as np
import pytest
from helpers import BreslowCox, build, close

import crisk

LEFT = "Surv(time, cause) ~ "
MODELS = {
    "Cox": lambda f, d: build("CoxPH", f, d, ties="efron", weights="w", entry="entry").fit(),
    "Fine-Gray": lambda f, d: build("FineGray", f, d, cluster="cl").fit(),
    "cause-specific": lambda f, d: build("CauseSpecificCox", f, d).fit(),
    "Lunn-McNeil": lambda f, d: build("alternative", f, d).fit(),
    "Weibull": lambda f, d: build("ParametricSurvival", f, d, cause=1).fit(),
    "own": lambda f, d: BreslowCox.from_formula(f, d, cause=1).fit(),
}


def interaction(fit, cause=""):
    names = fit.params.index
    chosen = names.str.contains("z:") & (names.str.startswith(cause) | ("cause" not in names[0]))
    return fit.wald_test(np.eye(len(names))[chosen]).pvalue


@pytest.mark.parametrize("right", ["z + x + g", "z + x"])
@pytest.mark.parametrize("model", MODELS)
def test_against_separate_fits(model, right, data):
    make, data = MODELS[model], data.sample(frac=1, random_state=0)
    data = data.assign(x=data["x"].where(data.index % 11 > 0))
    frame = crisk.subgroups(make(LEFT + right, data), "z", "g", cause=1).summary_frame(0.1)
    parts = [rows for _, rows in data.dropna().groupby("g")]
    alone = [make(LEFT + "z + x", rows).effects(1, 0.1).table.loc["z"][:3] for rows in parts]
    close(frame[1:][["estimate", "lower", "upper"]], alone, 1e-5)
    close(frame[1:][["n", "events"]], [[len(x), (x["cause"] == 1).sum()] for x in parts])
    close(frame["p_interaction"][1], interaction(make(LEFT + "z * g + x", data), "cause[1]"), 1e-5)


def test_strata_code_and_missing_values(data):
    data = data.assign(w=data["w"].where(data.index > 4))
    fit = build("CoxPH", LEFT + "z + strata(g)", data).fit()
    with pytest.warns(crisk.DataWarning, match="5 row"):
        found = crisk.subgroups(fit, "z", ["g", "w > 1"])
    tests = found.summary_frame().groupby("variable")["p_interaction"].first()
    close(tests["g"], interaction(build("CoxPH", LEFT + "z + z:g + strata(g)", data).fit()), 1e-6)
    both = build("CoxPH", LEFT + "z * I(w > 1) + strata(g)", data).fit()
    close(tests["w > 1"], interaction(both), 1e-6)
    assert "missing in 5 rows" in str(found.to_table())


def test_a_subgroup_without_the_reference_has_no_estimate(data):
    data = data[(data["g"] != "a") | (data["z"] == 0)]
    frame = crisk.subgroups(build("CoxPH", LEFT + "g", data).fit(), "g", "z").summary_frame()
    assert frame["estimate"].isna().tolist() == [False] * 4 + [True] * 2
    alone = build("CoxPH", LEFT + "g", data[data["z"] == 0]).fit()
    close(frame["estimate"][2:4], np.exp(alone.params), 1e-6)


def test_a_loaded_fit_holds_no_other_columns_and_takes_data(data):
    fit = build("FineGray", LEFT + "z", data.assign(name="a secret")).fit()
    fit.save(file := io.BytesIO())
    assert b"secret" not in file.getvalue()
    loaded = crisk.load(io.BytesIO(file.getvalue()))
    with pytest.raises(crisk.DataError, match="data="):
        crisk.subgroups(loaded, "z", "g")
    found = crisk.subgroups(loaded, "z", "g", data=data[::-1]).summary_frame()
    close(found["estimate"], crisk.subgroups(fit, "z", "g").summary_frame()["estimate"])


@pytest.mark.parametrize(
    ("right", "by", "said"),
    [
        ("z * x", "g", "no one effect"),
        ("z", "x", "few groups"),
        ("z", "z", "itself"),
        ("x", "g", "term="),
    ],
)
def test_refusals(right, by, said, data):
    with pytest.raises(crisk.DataError, match=said):
        crisk.subgroups(build("CoxPH", LEFT + right, data).fit(), "z", by)
