"""A maximum is the maximum."""

import numpy as np
import pandas as pd
import pytest
from helpers import build, close, from_r, read_sample

import crisk


def test_the_frailty_variance_is_at_the_higher_of_two_modes():
    rng = np.random.default_rng(0)
    x, frailty = rng.binomial(1, 0.5, 600), rng.gamma(0.25, 4, 600)
    ill, dead, later = rng.exponential(size=(3, 600)) / (frailty * np.exp(0.5 * x))
    last, death = rng.uniform(0, 50, 600), np.where(ill < dead, ill + later, dead)
    wide = {"x": x, "t1": np.minimum(np.minimum(ill, dead), last), "t2": np.minimum(death, last)}
    wide |= {"ill": (ill < dead) & (ill < last), "dead": death < last}
    columns = {"illness": ("t1", "ill"), "death": ("t2", "dead")}
    fit = crisk.IllnessDeath.from_formula("~ x", wide, **columns, frailty="gamma").fit()
    # R: optimize() over the integrated likelihood of coxph(... + frailty(id, theta=)).
    assert fit.theta == pytest.approx(4.8209, abs=2e-3)
    assert fit.llf == pytest.approx(-3122.072502, abs=1e-4)


@pytest.mark.parametrize("model", ["CoxPH", "CauseSpecificCox", "FineGray"])
@pytest.mark.parametrize("l1_weight", [1.0, 0.4, 0.0])
@pytest.mark.parametrize("options", [{"entry": "entry"}, {"strata": "s", "ties": "efron"}])
def test_a_penalised_fit_meets_the_conditions_of_its_maximum(data, model, l1_weight, options):
    formula, alpha = "Surv(time, cause) ~ x + z + o + w", 0.04
    built = build(model, formula, data, **options)
    fit = built.fit_regularized(alpha=alpha, L1_wt=l1_weight)
    rows = (
        crisk.layouts.fine_gray(
            formula, data, cause=1, **{k: v for k, v in options.items() if k != "ties"}
        )
        if model == "FineGray"
        else data
    )
    spread = np.resize(rows[["x", "z", "o", "w"]].std(), fit.df_model)
    scaled = fit.params.to_numpy() * spread
    slope = built.score(fit.params) / spread / len(data) - alpha * (1 - l1_weight) * scaled
    limit = alpha * l1_weight
    expected = np.where(scaled != 0, limit * np.sign(scaled), slope.clip(-limit, limit))
    np.testing.assert_allclose(slope, expected, atol=1e-8)
    assert fit.converged and (l1_weight < 1 or 0 in scaled)


def test_the_lasso_equals_glmnet():
    data, expected = read_sample("untied"), from_r("lasso")
    model = build("CoxPH", "Surv(entry, time, cause) ~ x + z + o + w", data)
    # glmnet scales by the standard deviation with n, not n - 1.
    alpha = expected["lambda"] * np.sqrt(1 - 1 / len(data))
    close(model.fit_regularized(alpha=alpha).params, expected["coef"], 1e-6)


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_a_tipping_point_on_whole_years_starts_from_the_plain_fit(ties):
    rng = np.random.default_rng(0)
    x = rng.binomial(1, 0.5, 4000)
    own, other = rng.exponential(size=(2, 4000)) / [0.5 * np.exp(x), np.exp(-2 * x)]
    time = np.minimum(own, other)
    cause = np.where(time > 4, 0, np.where(own < other, 1, 2))
    yearly = pd.DataFrame({"x": x, "time": np.ceil(np.minimum(time, 4)), "cause": cause})
    found = crisk.tipping_point(
        "Surv(time, cause) ~ x", yearly, cause=1, deltas=[], ties=ties, repeats=40, rng=1,
        progress=False,
    )  # fmt: skip
    plain = found.independent
    assert abs(found.summary_frame()["coef"].item() - plain.params["x"]) < plain.bse["x"] / 3
