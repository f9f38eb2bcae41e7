"""Kaplan-Meier curves, rates and the log-rank test."""

import numpy as np
import pytest
from helpers import TIMES, close, from_r, read_sample
from lifelines.statistics import multivariate_logrank_test
from statsmodels.duration.survfunc import survdiff

import crisk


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
