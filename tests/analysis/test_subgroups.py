"""Subgroups agree with fits to their rows, and their test is of the estimates that they print."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import BreslowCox, build, close
from scipy import stats

import crisk

LEFT = "Surv(time, cause) ~ "
MODELS = {
    "Cox": lambda f, d: build("CoxPH", f, d, ties="efron", weights="w", entry="entry").fit(),
    "Fine-Gray": lambda f, d: build("FineGray", f, d).fit(),
    "cause-specific": lambda f, d: build("CauseSpecificCox", f, d).fit(),
    "Lunn-McNeil": lambda f, d: build("alternative", f, d).fit(),
    "Weibull": lambda f, d: build("ParametricSurvival", f, d, cause=1).fit(),
    "own": lambda f, d: BreslowCox.from_formula(f, d, cause=1).fit(),
}


def equal_effects(tables):
    """Cochran's Q, which is Wald's test that independent estimates are equal."""
    coef, weight = np.array([x["coef"] for x in tables]), np.array([x["se"] ** -2 for x in tables])
    return stats.chi2.sf(weight @ (coef - np.average(coef, weights=weight)) ** 2, len(coef) - 1)


@pytest.mark.parametrize("right", ["z + x + g", "z + x"])
@pytest.mark.parametrize("model", MODELS)
def test_against_separate_fits(model, right, data):
    make, data = MODELS[model], data.sample(frac=1, random_state=0)
    data = data.assign(x=data["x"].where(data.index % 11 > 0))
    frame = crisk.subgroups(make(LEFT + right, data), "z", "g", cause=1).summary_frame(0.1)
    parts = [rows for _, rows in data.dropna().groupby("g")]
    alone = [make(LEFT + "z + x", rows).effects(1, 0.1).table.loc["z"] for rows in parts]
    close(frame[1:][["estimate", "lower", "upper"]], [each[:3] for each in alone], 1e-5)
    close(frame[1:][["n", "events"]], [[len(x), (x["cause"] == 1).sum()] for x in parts])
    close(frame["p_interaction"][1], equal_effects(alone), 1e-5)


def test_strata_code_and_missing_values(data):
    data = data.assign(w=data["w"].where(data.index > 4))
    fit = build("CoxPH", LEFT + "z + strata(g)", data).fit()
    with pytest.warns(crisk.DataWarning, match="5 row"):
        found = crisk.subgroups(fit, "z", ["g", "w > 1"])
    tests = found.summary_frame().groupby("variable")["p_interaction"].first()
    products = build("CoxPH", LEFT + "z + z:g + strata(g)", data).fit()
    close(tests["g"], products.wald_test_terms().table["pvalue"]["z:g"], 1e-6)
    parts = [data[data["w"] > 1], data[data["w"] <= 1]]
    alone = [build("CoxPH", fit.model.formula, x).fit().effects().table.loc["z"] for x in parts]
    close(tests["w > 1"], equal_effects(alone), 1e-6)
    assert "missing in 5 rows" in str(found.to_table())


@pytest.mark.parametrize("term", ["z", "g"])
@pytest.mark.parametrize("options", [{}, {"use_correction": True}])
def test_clusters_that_span_the_subgroups_give_the_test_of_the_stacked_model(term, options, data):
    fit = build("CoxPH", LEFT + f"{term} + x", data, cluster="cl", weights="w").fit(**options)
    assert (data.groupby("cl")["s"].nunique() > 1).any()
    right, own = (
        f"({term} + x) * s + strata(s)",
        {"cluster": "cl", "weights": "w", "drop_cols": "s"},
    )
    stacked = build("CoxPH", LEFT + right, data, **own).fit(**options)
    found = crisk.subgroups(fit, term, "s").summary_frame()["p_interaction"].iloc[-1]
    # The correction counts each subgroup's own clusters, which are a few less than all.
    rtol = 2e-3 if options else 1e-6
    close(found, stacked.wald_test_terms().table["pvalue"][f"{term}:s"], rtol)


@pytest.mark.parametrize("model", ["ParametricSurvival", "own", "MultiStateCox"])
def test_subgroups_that_are_twins_within_clusters_are_told_apart_by_any_difference(model, data):
    """With its covariance the test sees a gap that two independent samples would hide."""
    twins = pd.concat(
        [data.assign(twin=0), data.assign(twin=1, z=data["z"].mask(data["k"] == 1, 0))]
    )
    p = {}
    for cluster in ("cl", "cl + 1000 * twin"):
        if model == "own":
            made = BreslowCox.from_formula(LEFT + "z + x", twins, cause=1, cluster=cluster)
        else:
            own = {"common": ["x"]} if model == "MultiStateCox" else {"cause": 1}
            made = build(model, LEFT + "z + x", twins, cluster=cluster, **own)
        cause = ("initial", 1) if model == "MultiStateCox" else None
        found = crisk.subgroups(made.fit(), "z", "twin", cause=cause).summary_frame()
        p[cluster] = stats.norm.isf(found["p_interaction"][1] / 2)
    assert p["cl"] > 1.4 * p["cl + 1000 * twin"]


def test_the_test_is_of_the_subgroups_that_have_an_estimate(data):
    data = data.assign(z=data["z"].mask(data["g"] == "a", 0))
    found = crisk.subgroups(build("CoxPH", LEFT + "z", data).fit(), "z", "g")
    fits = [build("CoxPH", LEFT + "z", data[data["g"] == g]).fit() for g in "bc"]
    wanted = equal_effects([fit.effects().table.loc["z"] for fit in fits])
    close(found.summary_frame()["p_interaction"][1], wanted, 1e-6)
    assert "left out of the test" in " ".join(found.to_table().notes)


def test_few_shared_frailties_are_said_to_be_ignored(data):
    data = data.assign(site=data["time"].rank(method="first") // 20 % 8, cause=data["cause"] > 0)
    fit = build("CoxPH", LEFT + "z", data, frailty="gamma", shared="site").fit()
    assert "ignores that its subgroups share" in " ".join(
        crisk.subgroups(fit, "z", "s").summary().notes
    )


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
