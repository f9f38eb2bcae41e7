"""Every robust variance against its definition: refit with each cluster's weight nudged."""

import numpy as np
import pytest
from helpers import TIMES, build, close, few_clusters, jackknife, risk

import crisk

pytestmark = pytest.mark.filterwarnings("ignore:Only .* at risk")


@pytest.mark.parametrize(
    "model, right, options, request_",
    [
        ("CoxPH", "x + strata(s) + offset(o)", {"ties": "efron"}, {"start": 2}),
        ("CoxPH", "x + x:np.log(_t)", {}, {}),
        ("CauseSpecificCox", "x + strata(s)", {"ties": "efron"}, {"start": 2}),
        ("CauseSpecificCox", "x + x:I(_t > 5)", {"by_cause": {3: "strata(z)"}}, {}),
        ("CauseSpecificCox", "x", {}, {"method": "product-limit"}),
        ("LunnMcNeil", "x + z", {"common": ["z"]}, {}),
        ("unstratified", "x + z:_t + strata(s)", {"ties": "efron"}, {}),
    ],
)
def test_cox_models(model, right, options, request_):
    data, formula = few_clusters("tied"), f"Surv(entry, time, cause) ~ {right} + cluster(cl)"
    new = data.head(2)

    def fit(frame):
        return build(model, formula, frame, weights="w", **options).fit()

    def estimates(frame):
        fitted = fit(frame)
        return np.append(fitted.params, risk(fitted, new, **request_)["estimate"])

    found = fit(data)
    close(
        np.append(found.bse, risk(found, new, **request_)["se"]), jackknife(estimates, data), 1e-6
    )


def fine_gray_errors(data, formula, **options):
    def fit(frame):
        return crisk.FineGray.from_formula(formula, frame, cause=1, weights="w", **options).fit()

    def estimates(frame):
        fitted = fit(frame)
        return np.append(fitted.params, fitted.predict(data.head(2), TIMES))

    found = fit(data)
    return np.append(found.bse, found.get_prediction(data.head(2), TIMES).se), jackknife(
        estimates, data
    )


@pytest.mark.parametrize(
    "right, censoring", [("x + z", None), ("x + z + strata(s)", "g"), ("x + x:_t", "s")]
)
def test_fine_gray_includes_the_censoring_weights(right, censoring):
    # crr's term treats the steps of the censoring curve as small, so it is the derivative only
    # to order 1/n. test_r_regression.py holds it to crr's own digits.
    formula = f"Surv(time, cause) ~ {right} + cluster(cl)"
    close(*fine_gray_errors(few_clusters("untied"), formula, censoring=censoring), 1e-3)


@pytest.mark.parametrize("censoring", [None, "s"])
def test_fine_gray_baseline_includes_the_geskus_weights(sample, censoring):
    formula = "Surv(entry, time, cause) ~ offset(o) + cluster(cl)"
    close(*fine_gray_errors(few_clusters(sample), formula, censoring=censoring), 1e-6)


@pytest.mark.parametrize("curve", ["incidence", "conditional_probability", "one_minus_km"])
@pytest.mark.parametrize("start", [None, 2])
def test_curves(sample, curve, start):
    def frame(data):
        formula = "Surv(entry, time, cause) ~ z + cluster(cl)"
        fit = crisk.CumulativeIncidence.from_formula(formula, data, weights="w").fit()
        return getattr(fit, curve)(TIMES, cause=1, start=start)

    data = few_clusters(sample)
    close(frame(data)["se"], jackknife(lambda d: frame(d)["estimate"], data), 1e-6)
