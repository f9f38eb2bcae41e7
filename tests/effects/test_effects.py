"""Direct regression and treatment effects: against mets, the jackknife and known truths."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_legible, close, few_clusters, from_r, jackknife, read_sample
from scipy.special import expit

import crisk

FORMULA, ROBUST = "Surv(time, cause) ~ x + z", {"weights": "w", "cluster": "cl"}
LINKS = [("risk", x) for x in ("logit", "log", "identity", "cloglog")]
LINKS += [("time_lost", "identity"), ("time_lost", "log")]


def direct(data, formula=FORMULA, **options):
    return crisk.RiskRegression.from_formula(
        formula, data, **{"cause": 1, "time": 8} | options
    ).fit()


def effect(data, formula=FORMULA, **options):
    given = {"treatment": "z", "propensity": "x + o", "times": 8, "cause": 1}
    return crisk.treatment_effect(formula, data, **given | options)


def test_against_mets():
    data, expected = read_sample("untied"), from_r("effects")["untied"]
    fit, risks = direct(data), effect(data).summary_frame()
    close([*fit.params, *risks["estimate"]], expected["direct"] + expected["ate"], 1e-6)
    # mets' errors differ from the derivative by O(1 / n).
    close([*fit.bse, *risks["se"]], expected["direct_se"] + expected["ate_se"], 0.005)


@pytest.mark.parametrize(("outcome", "link"), LINKS)
def test_a_saturated_model_gives_each_groups_curve(outcome, link, data):
    fit = direct(data, "Surv(time, cause) ~ g", censoring="g", outcome=outcome, link=link, start=1)
    curves = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ g", data, start=1)
    curves = curves.fit(variance="robust")
    expected = (curves.incidence if outcome == "risk" else curves.time_lost)(8, 1)
    found = fit.get_prediction({"g": [*"abc"]}).summary_frame()
    close(found[["estimate", "se"]], expected[["estimate", "se"]], 1e-7)


def test_errors_are_the_derivative_in_the_weights():
    data = few_clusters("tied")

    def fit(rows):
        return direct(rows, link="cloglog", censoring="s", offset="o", **ROBUST)

    close(fit(data).bse, jackknife(lambda d: fit(d).params, data), 1e-6)
    for method in ("iptw", "aiptw"):

        def ratios(rows, method=method):
            return effect(rows, treatment="g", times=[3, 8], method=method, **ROBUST).ratio()

        close(ratios(data)["se"], jackknife(lambda d: ratios(d)["estimate"], data), 1e-6)


def test_its_table_and_its_limits(data):
    fit = direct(data, link="log")
    table = crisk.tables.regression(fit, univariable=True)
    assert "RR (95% CI)" in str(table) and "by 8" in str(table)
    assert table.frame["events"][0] == ((data["cause"] == 1) & (data["time"] <= 8)).sum()
    with pytest.warns(crisk.DataWarning, match="time 8 alone"):
        assert fit.predict(data[:1], [5, 8]).isna().to_numpy().tolist() == [[True, False]]
    assert crisk.tables.regression(direct(data, link="identity")).title.startswith("Differences")
    for options, said in (({"entry": "entry"}, "entry"), ({"time": 1e4}, "followed past")):
        with pytest.raises(crisk.DataError, match=said):
            direct(data.assign(cause=data["cause"].mask(data["time"] > 20, 0)), **options)


def test_either_model_may_be_wrong_but_not_both():
    """The treatment does nothing, and u confounds it."""
    rng, size = np.random.default_rng(0), 20_000
    u = rng.integers(0, 2, size)
    people = {"u": u, "z": rng.binomial(1, expit(2 * u - 1))}
    data = crisk.simulate.cause_specific(
        people, {1: 0.03, 2: 0.05}, effects={1: {"u": 1.2}}, censoring=0.05, rng=rng
    )
    for right, chances, biased in (("u", "1", False), ("1", "u", False), ("1", "1", True)):
        row = effect(data, f"Surv(time, cause) ~ {right}", propensity=chances).difference().iloc[0]
        assert (abs(row["estimate"]) > 3 * row["se"]) == biased


def test_balance_and_plots(data):
    found = effect(data, propensity="g", times=None)
    first = pd.crosstab(data["z"], data["g"], normalize="index")["b"]
    close(
        found.balance().frame.iloc[0],
        [abs(first.diff()[1]) / (first * (1 - first)).mean() ** 0.5, 0],
    )
    for ax in (found.plot(), found.plot_balance(), found.plot_overlap()):
        assert_legible(ax.figure)
    close(found.to_table().frame["ratio_estimate"].dropna(), found.ratio()["estimate"])


def test_poor_overlap_is_pointed_out(data):
    with pytest.warns(crisk.InterpretationWarning, match="below 1%"):
        effect(data.assign(z=data["x"] + data["o"] > 0), propensity="x")
    with pytest.raises(crisk.DataError, match="for certain"):
        effect(data.assign(z=data["z"] * (data["g"] != "a")), propensity="g")
    with pytest.raises(crisk.DataError, match="same time"):
        effect(data, entry="entry")
