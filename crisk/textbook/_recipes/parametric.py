"""Chapter 7: parametric and frailty models."""

from typing import Any

import pandas as pd

import crisk
from crisk.datasets import load_addicts, load_anderson, load_vets
from crisk.textbook._recipes.headings import coefficients, parametric
from crisk.textbook._registry import Cells, case

VETS = "tx + perf + disdur + age + priortx"


def _fit(right: str, data: pd.DataFrame, **options: Any) -> Any:
    formula = f"Surv(survt, status) ~ {right}"
    return crisk.ParametricSurvival.from_formula(formula, data, **options).fit()


def _remission(**options: Any) -> Any:
    data = load_anderson().eval("trt = 1 - rx")
    return crisk.ParametricSurvival.from_formula("Surv(survt, status) ~ trt", data, **options).fit()


@case("ch7.weibull-ph", metric="ph")
@case("ch7.weibull-aft", metric="aft")
def weibull(**options: Any) -> Cells:
    return parametric(_remission(**options))


@case("ch7.exponential-ph", "ph")
@case("ch7.exponential-aft", "aft")
def exponential(metric: str) -> Cells:
    fit = _remission(dist="exponential", metric=metric)
    hazards = fit.predict({"trt": [0, 1]}, times=1, which="hazard").iloc[:, 0]
    cells = parametric(fit) | {"hazard": hazards.set_axis(["trt0", "trt1"])}
    for trt in (0, 1):
        times = fit.quantile({"trt": trt}, q=[0.25, 0.5, 0.75])["estimate"]
        cells[f"time_trt{trt}"] = times.set_axis(["s75", "s50", "s25"])
    return cells


@case("ch7.weibull-ancillary")
def shape_by_treatment() -> Cells:
    fit = _remission(metric="ph", shape="trt")
    ratios = fit.hazard_ratios({"trt": 0}, {"trt": 1}, times=[10, 20])["hazard_ratio"]
    table = coefficients(fit, ["const", "trt", "shape_const", "shape_trt"])
    return (
        parametric(fit)
        | table
        | {"loglik": fit.llf_log_time}
        | dict(ratios.set_axis(["hr_t10", "hr_t20"]))
    )


@case("ch7.loglogistic-aft-po")
def proportional_odds() -> Cells:
    data = load_anderson().query("logwbc > 2.3").eval("wbccat = 1 + 1 * (logwbc > 3)")
    fit = _fit("wbccat", data, dist="loglogistic")
    odds, cells = fit.odds_ratios().loc["wbccat"], parametric(fit)
    return cells | {
        "shape_p": cells["coef"]["p"],
        "po_coef": odds["coef"],
        "failure_or": odds["odds_ratio"],
    }


@case("ch7.vets-weibull-ph", metric="ph")
@case("ch7.vets-generalized-gamma", dist="gengamma")
def veterans(**options: Any) -> Cells:
    return parametric(_fit(VETS, load_vets(), **options))


@case("ch7.vets-weibull-gamma-frailty-ph", "ph")
@case("ch7.vets-weibull-gamma-frailty-aft", "aft")
def veterans_with_frailty(metric: str) -> Cells:
    fit = _fit(VETS, load_vets(), metric=metric, frailty="gamma")
    test = fit.test_frailty()
    return parametric(fit) | {"chibar2": test.statistic, "chibar2_p": test.pvalue}


@case("ch7.vets-loglogistic")
def veterans_odds() -> Cells:
    fit = _fit(VETS, load_vets(), dist="loglogistic")
    odds = fit.odds_ratios().loc["tx", "odds_ratio"]
    return parametric(fit) | {"failure_or": odds, "survival_or": 1 / odds}


@case("ch7.vets-aic")
def five_distributions() -> Cells:
    data = load_vets()
    fits = {
        d: _fit(VETS, data, dist=d) for d in ("weibull", "loglogistic", "gengamma", "lognormal")
    }
    fits["weibull_frailty"] = _fit(VETS, data, frailty="gamma")
    # Stata's likelihood is that of log time, which shifts every AIC alike.
    return {
        "loglik": {name: fit.llf_log_time for name, fit in fits.items()},
        "aic": {name: fit.aic + 2 * (fit.llf - fit.llf_log_time) for name, fit in fits.items()},
    }


@case("ch7.addicts-weibull-aft", metric="aft")
@case("ch7.addicts-weibull-ph", metric="ph")
@case("ch7.addicts-frailty-boundary", frailty="gamma")
def addicts(**options: Any) -> Cells:
    data = load_addicts().eval("prisdose = prison * dose")
    fit = _fit("clinic + prison + dose + prisdose", data, **options)
    medians = fit.quantile({"clinic": [1, 2], "prison": 1, "dose": 50, "prisdose": 50})["estimate"]
    cells = parametric(fit) | dict(medians.set_axis(["median_clinic1", "median_clinic2"]))
    if "frailty" in options:
        test = fit.test_frailty()
        cells |= {"chibar2": test.statistic, "chibar2_p": test.pvalue}
    return cells
