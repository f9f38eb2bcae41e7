"""Chapters 3 to 6: the Cox model, its assumption, strata and time-dependent terms."""

from typing import Any

import numpy as np
import pandas as pd

import crisk
from crisk.datasets import (
    load_addicts,
    load_anderson,
    load_chemo,
    load_evans,
    load_hijk,
    load_myeloma,
    load_smoke4,
    load_vets,
)
from crisk.textbook._recipes.headings import coefficients, curve, likelihood_ratio
from crisk.textbook._registry import Cells, case

_OTHERS = "perf + disdur + age + priortx"
_EIGHT = " + strata(large, adeno, small, psbin)"
_FOUR = " + strata(small, psbin)"
_BY_SEX = "logwbc + rx + sex:logwbc + sex:rx + strata(sex)"
_BY_CLINIC = "prison + dose + clinic:prison + clinic:dose + strata(clinic)"


def _cox(right: str, data: pd.DataFrame) -> Any:
    return crisk.CoxPH.from_formula(f"Surv(survt, status) ~ {right}", data).fit()


def vets_with_psbin() -> pd.DataFrame:
    """The veterans, with performance status cut at 60."""
    return load_vets().assign(psbin=lambda data: (data["perf"] >= 60).astype(int))


@case("ch3.remission-model-1", load_anderson, "rx")
@case("ch3.remission-model-2", load_anderson, "rx + logwbc")
@case("ch3.remission-model-3", load_anderson, "rx * logwbc")
@case("ch3.vets-large-reference", load_vets, f"tx + adeno + small + squamous + {_OTHERS}")
@case("ch3.myeloma-model-4", load_myeloma, "platelets + sex")
@case("ch3.myeloma-model-5", load_myeloma, "platelets")
@case("ch3.test-3-model-4", load_anderson, "rx + sex + logwbc")
@case("ch4.addicts-cox", load_addicts, "clinic + prison + dose")
@case("ch4.addicts-stratified", load_addicts, "prison + dose + strata(clinic)")
@case("ch5.stratified-sex", load_anderson, "logwbc + rx + strata(sex)")
@case("ch5.stratified-sex-reduced", load_anderson, "logwbc + strata(sex)")
@case("ch5.stratified-sex-interaction", load_anderson, _BY_SEX)
@case("ch5.vets-8-strata", vets_with_psbin, "tx + age" + _EIGHT)
@case("ch5.vets-small-cell", load_vets, f"tx + small + {_OTHERS}")
@case("ch5.vets-4-strata", vets_with_psbin, "tx + disdur + age + priortx" + _FOUR)
@case("ch5.addicts-interaction", load_addicts, _BY_CLINIC)
@case("ch6.chemo-cox", load_chemo, "tx")
def cox_model(load: Any, right: str) -> Cells:
    fit = _cox(right, load())
    return coefficients(fit) | {"model_p": fit.test_overall("lr").pvalue}


@case("ch3.lr-interaction", load_anderson, "rx + logwbc", "rx:logwbc")
@case("ch3.test-3-chunk", load_anderson, "rx + sex + logwbc", "rx:sex + rx:logwbc")
@case("ch5.lr-rx", load_anderson, "logwbc + strata(sex)", "rx")
@case("ch5.lr-no-interaction", load_anderson, "logwbc + rx + strata(sex)", "sex:(logwbc + rx)")
@case("ch5.lr-addicts", load_addicts, "prison + dose + strata(clinic)", "clinic:(prison + dose)")
@case(
    "ch5.lr-vets-8-strata",
    vets_with_psbin,
    "tx + age" + _EIGHT,
    "(tx + age):((large + adeno + small) * psbin)",
)
@case(
    "ch5.lr-vets-4-strata",
    vets_with_psbin,
    "tx + disdur + age + priortx" + _FOUR,
    "(tx + disdur + age + priortx):(small * psbin)",
)
def nested_models(load: Any, reduced: str, added: str) -> Cells:
    return likelihood_ratio(_cox(f"{reduced} + {added}", load()), _cox(reduced, load()))


@case("ch3.interaction-hr")
def hazard_ratio_with_a_product() -> Cells:
    fit = _cox("rx * logwbc", load_anderson())
    ratios = fit.hazard_ratios({"rx": 1, "logwbc": [2, 4]}, {"rx": 0, "logwbc": [2, 4]})
    ratios = ratios.set_axis([2, 4]).rename(columns={"hazard_ratio": "hr"})
    return dict(ratios.items()) | {"se_hr": ratios["hr"] * ratios["se"]}


@case("ch3.adjusted-curves")
def powers_of_the_baseline() -> Cells:
    data = load_anderson()
    params, mean = _cox("rx + logwbc", data).params, data["logwbc"].mean()
    rx = pd.Series({"rx0": 0, "rx1": 1, "rx_mean": data["rx"].mean()})
    linear = params["rx"] * rx + params["logwbc"] * mean
    return {"mean_logwbc": mean, "lp": linear, "power": np.exp(linear)}


@case("ch3.risk-sets-time-on-study", "Surv(survt, status) ~ 1")
@case("ch3.risk-sets-age", "Surv(age0, age, status) ~ 1")
def four_subjects(formula: str) -> Cells:
    return curve(crisk.KaplanMeier.from_formula(formula, load_hijk()).fit().life_table())


@case("ch3.evans-model-1")
def evans_with_ties_broken() -> Cells:
    data = load_evans()
    later = data.query("chr == 0 and survt in (1.8, 3.5, 9.2)").drop_duplicates("survt").index
    data.loc[later, "survt"] += 0.01
    return coefficients(_cox("chr", data))


@case("ch4.loglog-values")
def log_minus_log() -> Cells:
    return {"value": {survival: -np.log(-np.log(survival)) for survival in (0.54, 0.25)}}


@case("ch4.logwbc-category-means")
def category_means() -> Cells:
    logwbc = load_anderson()["logwbc"]
    groups = pd.cut(logwbc, [0, 2.3, 3, 9], labels=["low", "medium", "high"])
    return {"mean": logwbc.groupby(groups, observed=True).mean()}


@case("ch4.ph-remission-2", load_anderson, "rx + logwbc")
@case("ch4.ph-remission-3", load_anderson, "rx + logwbc + sex")
@case("ch4.ph-vets", load_vets, f"tx + large + adeno + small + {_OTHERS}")
@case("ch4.ph-addicts", load_addicts, "clinic + prison + dose")
@case("ch5.ph-remission", load_anderson, "logwbc + rx + sex")
@case("ch6.ph-remission-scaled", load_anderson, "sex + logwbc + rx", "scaled")
def proportionality(load: Any, right: str, method: str = "correlation") -> Cells:
    return {"p_ph": _cox(right, load()).test_ph(method, transform="rank").table["pvalue"]}


@case("ch5.females", 1)
@case("ch5.males", 0)
def one_sex(sex: int) -> Cells:
    fit = _cox("logwbc + rx", load_anderson().query(f"sex == {sex}"))
    return coefficients(fit) | {"p_ph": fit.test_ph("correlation").table["pvalue"]}


@case("ch5.vets-4-strata-interaction")
def products_with_four_strata() -> Cells:
    main = ["tx", "disdur", "age", "priortx"]
    products = [f"{x}:{z}" for x in main for z in ("small", "psbin", "small:psbin")]
    return coefficients(_cox(" + ".join(main + products) + _FOUR, vets_with_psbin()))


@case("ch5.vets-8-strata-slopes")
def slopes_in_eight_strata() -> Cells:
    data = vets_with_psbin().eval("g = 1 + large + 2 * adeno + 3 * small + 4 * psbin")
    slopes = {f"g{g}": _cox("tx + age", rows).params for g, rows in data.groupby("g")}
    return dict(pd.DataFrame(slopes).T.items())


@case("ch6.addicts-heaviside", load_addicts, "prison + dose", "I(2 - clinic)", "clinic1", [365])
@case("ch6.remission-heaviside", load_anderson, "logwbc + rx", "sex", "sex", [15])
@case("ch6.chemo-3-periods", load_chemo, "1", "tx", "tx", [250, 500])
@case("ch6.chemo-2-periods", load_chemo, "1", "tx", "tx", [250])
def effect_by_period(load: Any, fixed: str, term: str, name: str, cuts: list[int]) -> Cells:
    fit = _cox(f"{fixed} + {term}:C(np.digitize(_t, {cuts}))", load())
    periods = iter(f"{name}:g{k}" for k in range(1, len(cuts) + 2))
    return coefficients(fit, [next(periods) if "_t" in x else x for x in fit.params.index])


@case("ch6.addicts-linear-time")
def effect_linear_in_time() -> Cells:
    data = load_addicts().eval("clinic1 = 2 - clinic")
    fit = _cox("prison + dose + clinic1 + clinic1:_t", data)
    covariance = {"cov_clinic1_clinic1_t": fit.cov_params().loc["clinic1", "clinic1:_t"]}
    return coefficients(fit, ["prison", "dose", "clinic1", "clinic1:t"]) | covariance


@case("ch6.addicts-hr-over-time")
def hazard_ratio_over_time() -> Cells:
    data = load_addicts().eval("clinic1 = 2 - clinic")
    fit = _cox("prison + dose + clinic1 + clinic1:_t", data)
    times, others = [91.5, 274, 458.5, 639, 821.5], {"prison": 0, "dose": 0}
    ratios = fit.hazard_ratios({"clinic1": 1, **others}, {"clinic1": 0, **others}, times=times)
    return dict(ratios.set_axis(times).rename(columns={"hazard_ratio": "hr"}).items())


@case("ch6.counting-process-layout")
def start_stop_rows() -> Cells:
    rows = crisk.layouts.split("Surv(survt, status) ~ smoke", load_smoke4(), "events")
    rows.index = rows["id"] + (rows.groupby("id").cumcount() + 1).astype(str)
    return dict(rows.eval("smoke_t = smoke * stop").items())
