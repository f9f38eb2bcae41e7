"""The computer appendix: the addicts data, as Stata, SAS and R print them."""

from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

import crisk
from crisk.datasets import load_addicts
from crisk.textbook._recipes.headings import chi_square, coefficients, curve, parametric
from crisk.textbook._registry import Cells, case

MAIN = "prison + dose + clinic"
PRODUCTS = "prison + dose + clin_pr + clin_do"


def _cox(right: str, ties: Any = "breslow", **options: Any) -> Any:
    data = load_addicts().eval("clin_pr = clinic * prison").eval("clin_do = clinic * dose")
    model = crisk.CoxPH.from_formula(f"Surv(survt, status) ~ {right}", data, ties=ties)
    return model.fit(**options)


def _overall(fit: Any) -> Cells:
    tests = {f"{m}_chi2": fit.test_overall(m).statistic for m in ("lr", "wald", "score")}
    return tests | {"loglik_null": fit.llnull, "sbc": fit.bic}


def _kaplan_meier(right: str, conf_type: Any = "log-log") -> Any:
    model = crisk.KaplanMeier.from_formula(f"Surv(survt, status) ~ {right}", load_addicts())
    return model.fit(conf_type=conf_type)


@case("appendix.stata-describe")
def describe() -> Cells:
    time, rates = load_addicts()["survt"], _kaplan_meier("1").rates().iloc[0]
    cells = {"n": len(time), "events": rates["n_event"], "time_at_risk": rates["person_time"]}
    return cells | dict(time.agg(["mean", "median", "min", "max"]))


@case("appendix.stata-km", "log-log")
@case("appendix.r-km", "log")
def kaplan_meier(conf_type: str) -> Cells:
    fit = _kaplan_meier("1", conf_type)
    daily, median = curve(fit.survival(range(1, 1077))), fit.quantile().iloc[0]
    medians = median[["estimate", "lower", "upper"]].set_axis(["median", "median_lo", "median_hi"])
    return daily | dict(medians) | {"day365": pd.DataFrame(daily).loc[365]}


@case("appendix.r-km-by-clinic")
def every_hundred_days() -> Cells:
    table = _kaplan_meier("clinic", "log").survival(range(100, 1001, 100))
    return {f"clinic{k}": curve(rows) for k, rows in table.groupby("group")}


@case("appendix.stata-life-table")
def actuarial_table() -> Cells:
    table = _kaplan_meier("clinic").actuarial_table([0, 60, 150, 200, 280, 365, 730, 1095])
    return {f"clinic{k}": curve(rows, by="start") for k, rows in table.groupby("group")}


@case("appendix.two-group-tests")
def two_group_tests() -> Cells:
    data, formula, cells = load_addicts(), "Surv(survt, status) ~ clinic", {}
    for name, test in {
        "logrank": crisk.logrank_test(formula, data),
        "wilcoxon": crisk.logrank_test(formula, data, weighting="wilcoxon"),
        "rho1": crisk.logrank_test(formula, data, weighting="fleming-harrington", p=1, q=0),
        "stratified": crisk.logrank_test(formula + " + strata(prison)", data),
    }.items():
        observed, expected = (test.table.filter(like=c).iloc[:, -1] for c in ("obs", "exp"))
        counts = pd.concat([observed.add_prefix("obs"), expected.add_prefix("exp")])
        cells[name] = chi_square(test) | dict(counts)
    fit = crisk.ParametricSurvival.from_formula(formula, data, dist="exponential").fit()
    return cells | {"exponential_lr": chi_square(fit.test_overall("lr"))}


@case("appendix.stata-cox-breslow", MAIN)
@case("appendix.sas-cox-breslow", MAIN)
@case("appendix.stata-cox-exact-marginal", MAIN, "exact")
@case("appendix.sas-cox-exact", MAIN, "exact")
@case("appendix.r-cox-efron", MAIN, "efron")
@case("appendix.stata-stratified", "prison + dose + strata(clinic)")
def cox_model(right: str, ties: str = "breslow") -> Cells:
    fit = _cox(right, ties)
    r2, r2_max = -np.expm1(2 * (fit.llnull - np.array([fit.llf, 0])) / fit.nobs)
    fit_measures = {"pseudo_r2": 1 - fit.llf / fit.llnull, "r2": r2, "r2_max": r2_max}
    return coefficients(fit) | _overall(fit) | fit_measures


@case("appendix.cox-interaction")
def products_with_clinic() -> Cells:
    fit = _cox(f"{PRODUCTS} + clinic")
    (statistic, pvalue, _), wald = (
        fit.compare_lr_test(_cox(MAIN)),
        fit.wald_test("clin_pr, clin_do"),
    )
    tests = {"nested_lr": statistic, "nested_p": pvalue, "joint_wald": wald.statistic}
    return coefficients(fit) | _overall(fit) | tests | {"joint_p": wald.pvalue}


@case("appendix.stata-stratified-interaction")
@case("appendix.sas-stratified-contrasts")
def prison_in_each_clinic() -> Cells:
    fit = _cox(f"{PRODUCTS} + strata(clinic)")
    table = coefficients(fit, prison_c1="prison + clin_pr", prison_c2="prison + 2 * clin_pr")
    wald = fit.wald_test("clin_pr, clin_do")
    return table | _overall(fit) | {"joint_wald": wald.statistic, "joint_p": wald.pvalue}


@case("appendix.r-stratified")
def stratified_with_efron() -> Cells:
    additive = _cox("prison + dose + strata(clinic)", "efron")
    fit = _cox(f"{PRODUCTS} + strata(clinic)", "efron")
    return {
        "additive": coefficients(additive) | _overall(additive),
        "interaction": coefficients(fit, prison_c2="prison + 2 * clin_pr") | _overall(fit),
    }


@case("appendix.stata-ph-test", "breslow")
@case("appendix.r-ph-test", "efron")
def scaled_schoenfeld_test(ties: str) -> Cells:
    table = _cox(MAIN, ties).test_ph("scaled", transform="rank").table
    return {"rho": table["correlation"], "chisq": table["statistic"], "p": table["pvalue"]}


@case("appendix.sas-ph-correlation")
def correlation_test() -> Cells:
    fit = _cox(MAIN)
    table, residuals = fit.test_ph("correlation").table, fit.schoenfeld_residuals["clinic"]
    line = stats.linregress(residuals, stats.rankdata(residuals.index))
    slope = {"slope": line.slope, "slope_se": line.stderr}
    return {"r": table["correlation"], "p": table["pvalue"]} | slope


@case("appendix.r-adjusted-curve")
def adjusted_curve() -> Cells:
    counts = curve(_kaplan_meier("1").life_table())
    new, times = {"prison": 0, "dose": 70, "clinic": 2}, counts["n"].index
    table = curve(_cox(MAIN, "efron").get_prediction(new, times, which="survival").summary_frame())
    # R's interval is on the log scale; crisk's own is on the log-log scale.
    factor = np.exp(stats.norm.ppf(0.975) * table["se"] / table["surv"])
    return (
        counts | table | {"lo": table["surv"] / factor, "hi": (table["surv"] * factor).clip(0, 1)}
    )


@case("appendix.stata-dose-log-time")
def dose_by_log_time() -> Cells:
    fit = _cox(f"{MAIN} + dose:np.log(_t)")
    return coefficients(fit, ["prison", "dose", "clinic", "logtdose"]) | _overall(fit)


@case("appendix.stata-heaviside")
def clinic_by_period() -> Cells:
    late, early = "clinic:I(1 * (_t >= 365))", "clinic:I(1 * (_t < 365))"
    one, two = _cox(f"{MAIN} + {late}"), _cox(f"prison + dose + {early} + {late}")
    rows = crisk.layouts.split("Surv(survt, status) ~ 1", load_addicts(), [365])
    return {
        "one": coefficients(one, ["prison", "dose", "clinic", "hv2"]) | _overall(one),
        "two": coefficients(two, ["prison", "dose", "hv1", "hv2"]) | {"n": len(rows)},
    }


@case("appendix.r-dose-log-time", "events", f"{MAIN} + logtdose")
@case("appendix.r-heaviside", [365], "prison + dose + hv1 + hv2")
def split_rows(cuts: Any, right: str) -> Cells:
    rows = crisk.layouts.split("Surv(survt, status) ~ 1", load_addicts(), cuts)
    rows["logtdose"] = rows["dose"] * np.log(rows["stop"])
    rows["hv1"], rows["hv2"] = (
        rows["clinic"] * (rows["start"] < 365),
        rows["clinic"] * (rows["start"] >= 365),
    )
    model = crisk.CoxPH.from_formula(
        f"Surv(start, stop, status) ~ {right}", rows, id="id", ties="efron"
    )
    plain = model.fit(cov_type="nonrobust")
    return coefficients(model.fit(cov_type="robust")) | _overall(plain) | {"se_model": plain.bse}


@case("appendix.stata-exponential-ph", dist="exponential", metric="ph")
@case("appendix.stata-weibull-ph", metric="ph")
@case("appendix.weibull-aft")
@case("appendix.loglogistic-aft", dist="loglogistic")
def parametric_model(**options: Any) -> Cells:
    formula = f"Surv(survt, status) ~ {MAIN}"
    fit = crisk.ParametricSurvival.from_formula(formula, load_addicts(), **options).fit()
    quartiles = fit.quantile({"prison": 1, "dose": 50, "clinic": 1}, q=[0.25, 0.5, 0.75])
    return parametric(fit) | dict(quartiles["estimate"].set_axis(["q25", "q50", "q75"]))


@case("appendix.stata-loglogistic-ancillary")
def shape_by_clinic() -> Cells:
    fit = crisk.ParametricSurvival.from_formula(
        "Surv(survt, status) ~ prison + dose", load_addicts(), dist="loglogistic", shape="clinic"
    ).fit()
    table = coefficients(fit, ["const", "prison", "dose", "shape_const", "shape_clinic"])
    return parametric(fit) | table | {"loglik": fit.llf_log_time}
