"""Rubin's rules for curves, predictions and standardised risks."""

import numpy as np
import pytest
from helpers import build, close
from scipy import stats

import crisk


@pytest.fixture
def imputed(data):
    flips = np.random.default_rng(0).random((4, len(data))) < 0.15
    return [data.assign(z=data["z"].mask(each, 1 - data["z"])) for each in flips]


def rubin(frames):
    estimates, errors = (np.array([x[name] for x in frames]) for name in ("estimate", "se"))
    between = 1.25 * estimates.var(axis=0, ddof=1)
    total = between + (errors**2).mean(axis=0)
    return estimates.mean(axis=0), np.sqrt(total), 3 * (total / between) ** 2


def test_curves_and_predictions(imputed):
    curves = [build("CumulativeIncidence", "Surv(time, cause) ~ z", x).fit() for x in imputed]
    found = crisk.pool(curves, times=[3, 8], cause=1)
    close(found[["estimate", "se", "df"]].T, rubin([x.incidence([3, 8], 1) for x in curves]))
    fits = [build("FineGray", "Surv(time, cause) ~ z", x).fit() for x in imputed]
    each = [fit.get_prediction({"z": 1}, [3, 8]) for fit in fits]
    close(crisk.pool(each)[["estimate", "se", "df"]].T, rubin([x.summary_frame() for x in each]))
    with pytest.raises(crisk.DataError, match="same rows"):
        crisk.pool([each[0], fits[1].get_prediction({"z": 1}, [3, 9])])
    with pytest.raises(crisk.DataError, match="times="):
        crisk.pool(curves)


def test_standardised_risks(imputed):
    options = {"treatment": "z", "propensity": "x", "times": 8, "cause": 1}
    each = [crisk.treatment_effect("Surv(time, cause) ~ x", x, **options) for x in imputed]
    found, (mean, se, df) = crisk.pool(each), rubin([x.difference() for x in each])
    expected = [mean, mean + se * stats.t.ppf(0.95, df), 2 * stats.t.sf(np.abs(mean) / se, df)]
    close(found.difference(alpha=0.1)[["estimate", "upper", "pvalue"]], expected)
    assert "4 imputations" in str(found.to_table())


def test_a_pooled_ratio_is_tested_on_the_log_scale(imputed):
    """By the delta method on the pooled risks, from each imputation's own printed numbers."""
    fits = [build("FineGray", "Surv(time, cause) ~ z + x", x).fit() for x in imputed]
    each = [fit.standardize("z", times=8) for fit in fits]
    risks = np.array([x.summary_frame()["estimate"] for x in each])
    a, b = np.mean([x.summary_frame()["se"] ** 2 for x in each], axis=0)
    cov = (a + b - np.mean([x.difference()["se"] ** 2 for x in each])) / 2
    slope = np.array([-1, 1]) / risks.mean(axis=0)
    between = 1.25 * slope @ np.cov(risks.T) @ slope
    total = between + slope @ [[a, cov], [cov, b]] @ slope
    t, log_ratio = stats.t(3 * (total / between) ** 2), np.diff(np.log(risks.mean(axis=0)))[0]
    found = crisk.pool(each).ratio()
    close(found["pvalue"], 2 * t.sf(abs(log_ratio) / np.sqrt(total)))
    close(found[["lower", "upper"]], np.exp(log_ratio + t.ppf([0.025, 0.975]) * np.sqrt(total)))
