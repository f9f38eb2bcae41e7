"""Regression against R's survival, cmprsk and riskRegression; r/competing.R made the numbers."""

import numpy as np
import pytest
from helpers import TIMES, close, from_r, read_sample

import crisk

PLAIN, LATE = "Surv(time, cause) ~ ", "Surv(entry, time, cause) ~ "
both_ties = pytest.mark.parametrize("ties", ["breslow", "efron"])


def agree(fit, expected, rtol=1e-8):
    close(fit.params, expected["params"], rtol)
    close(fit.cov_params(), expected["cov"], rtol)
    close(fit.llf, expected["llf"], 1e-11)


def cox(sample, formula, ties, fit=None, **options):
    model = crisk.CoxPH.from_formula(formula, read_sample(sample), cause=1, ties=ties, **options)
    return model.fit(**fit or {})


@both_ties
@pytest.mark.parametrize(
    "case, formula, options",
    [
        ("plain", PLAIN + "g + x + z", {}),
        ("robust", PLAIN + "g + x + z", {"fit": {"cov_type": "robust"}}),
        ("counts", PLAIN + "g + x + z", {"freq_weights": "k"}),
        ("by_stratum", PLAIN + "x * strata(s)", {}),
        ("late", LATE + "x + z + strata(s) + offset(o)", {}),
        ("weighted", LATE + "x + z + strata(s) + cluster(cl)", {"weights": "w"}),
        ("log_time", LATE + "x + z + x:np.log(_t)", {}),
        ("step", LATE + "x + z + x:I(1.0 * (_t >= 6))", {}),
    ],
)
def test_cox(sample, ties, case, formula, options):
    agree(cox(sample, formula, ties, **options), from_r("competing")[sample]["cox"][ties][case])


@both_ties
def test_cox_curves(sample, ties):
    expected, data = from_r("competing")[sample]["cox"][ties], read_sample(sample)
    plain = cox(sample, PLAIN + "g + x + z", ties)
    close(plain.llnull, expected["llnull"])
    baseline = plain.baseline_cumulative_hazard().set_index("time")["estimate"]
    close(baseline.asof(np.array(TIMES, float)), expected["baseline"])
    formula = "Surv(entry, time, cause == 1) ~ x + z + strata(s)"
    fit = crisk.CoxPH.from_formula(formula, data, ties=ties).fit()
    curve = fit.get_prediction(data.head(3), TIMES, which="survival").summary_frame()
    close(curve["estimate"], expected["survival"])
    close(curve["se"], expected["survival_se"])
    close(curve["lower"], expected["survival_lower"])


@both_ties
def test_cox_residuals(sample, ties):
    expected = from_r("competing")[sample]["cox"][ties]
    late = cox(sample, LATE + "x + z + strata(s) + offset(o)", ties)
    close(late.martingale_residuals[:40], expected["martingale"])
    close(late.deviance_residuals[:40], expected["deviance"])
    weighted = cox(sample, LATE + "x + z + strata(s) + cluster(cl)", ties, weights="w")
    close(weighted.score_residuals[:40], expected["score"])
    close(weighted.dfbeta[:40], expected["dfbeta"])
    entered = cox(sample, LATE + "x + z + strata(s)", ties)
    close(entered.schoenfeld_residuals, expected["schoenfeld"])
    close(entered.scaled_schoenfeld_residuals, expected["scaled"])
    close(entered.test_ph().table["statistic"], expected["zph_late"], 1e-7)


@both_ties
@pytest.mark.parametrize("transform", ["km", "identity", "log"])
def test_cox_zph(sample, ties, transform):
    table = cox(sample, PLAIN + "g + x + z", ties).test_ph(transform=transform).table
    close(table["statistic"], from_r("competing")[sample]["cox"][ties]["zph"][transform], 1e-7)
    assert table["df"].tolist() == [2, 1, 1, 4]


@both_ties
@pytest.mark.parametrize(
    "case, more, options",
    [
        ("stratified", "", {}),
        ("common", "", {"common": ["z"]}),
        ("unstratified", "+ strata(s)", {"form": "unstratified"}),
        ("unstratified_robust", "+ cluster(cl)", {"form": "unstratified", "weights": "w"}),
        ("alternative_robust", "+ cluster(cl)", {"form": "alternative", "weights": "w"}),
    ],
)
def test_lunn_mcneil(sample, ties, case, more, options):
    expected = from_r("competing")[sample]["joint"][ties]
    formula = LATE + "x + z" + more
    fit = crisk.LunnMcNeil.from_formula(formula, read_sample(sample), ties=ties, **options).fit()
    agree(fit, expected[case])
    if case == "stratified":
        close(fit.test_ph().statistic, expected["zph"], 1e-7)
        lost = 2 * (expected["stratified"]["llf"] - expected["common"]["llf"])
        close(fit.test_equal_effects(["z"]).statistic, lost, 1e-8)


@both_ties
def test_cause_specific_covariance_between_causes(sample, ties):
    formula, data = LATE + "x + z + cluster(cl)", read_sample(sample)
    fit = crisk.CauseSpecificCox.from_formula(formula, data, ties=ties, weights="w").fit()
    agree(fit, from_r("competing")[sample]["joint"][ties]["alternative_robust"])


def test_absolute_risk(sample):
    expected, data = from_r("competing")[sample], read_sample(sample)
    late = crisk.CauseSpecificCox.from_formula(LATE + "x + z", data).fit()
    close(late.predict(data.head(3), TIMES, cause=1), expected["joint"]["breslow"]["risk"])
    plain = crisk.CauseSpecificCox.from_formula(PLAIN + "x + z", data).fit(cov_type="robust")
    found = plain.predict(data.head(3), TIMES, cause=1, method="product-limit")
    close(found, expected["absolute_risk"]["risk"])
    cumhaz = plain.get_prediction(data.head(3), TIMES, cause=1, which="cumhaz")
    close(cumhaz.se, expected["absolute_risk"]["cumhaz_se"])


@pytest.mark.parametrize(
    "case, formula, options",
    [
        ("crr", PLAIN + "x + z", {}),
        ("second", PLAIN + "x + z", {"cause": 2}),
        ("counts", PLAIN + "x + z", {"freq_weights": "k"}),
        ("smooth", PLAIN + "x + z + x:np.log(_t)", {}),
        ("binary", PLAIN + "x + z + z:np.log(_t)", {}),
        ("step", PLAIN + "x + z + x:I(1.0 * (_t >= 6))", {}),
        ("survival", PLAIN + "x + z", {"convention": "survival", "ties": "efron"}),
        (
            "survival_strata",
            PLAIN + "x + z + strata(s)",
            {"convention": "survival", "censoring": "s"},
        ),
        ("geskus", LATE + "x + z", {}),
    ],
)
def test_fine_gray(sample, case, formula, options):
    fit = crisk.FineGray.from_formula(formula, read_sample(sample), **{"cause": 1, **options}).fit()
    agree(fit, from_r("competing")[sample]["fine_gray"][case])


def test_fine_gray_prediction_and_censoring_groups(sample):
    expected, data = from_r("competing")[sample]["fine_gray"], read_sample(sample)
    fit = crisk.FineGray.from_formula(PLAIN + "x + z", data, cause=1).fit()
    close(fit.predict(data.head(3), TIMES), expected["risk"])
    # crr's variance with groups is not the influence function (docs/methods.md), so only the
    # estimate is compared; test_influence.py checks the variance.
    grouped = crisk.FineGray.from_formula(PLAIN + "x + z", data, cause=1, censoring="s").fit()
    close(grouped.params, expected["groups"]["params"])
    close(grouped.llf, expected["groups"]["llf"])
