"""Chapter 8, and the appendix's part on it: recurrent events."""

from typing import Any

import pandas as pd

import crisk
from crisk.datasets import load_bladder, load_defibrillator
from crisk.textbook._recipes.headings import by_row, coefficients, curve, parametric
from crisk.textbook._registry import Cells, case

FORMS = {"cp": "counting-process", "scp": "stratified", "gt": "gap-time", "m": "marginal"}


def _bladder(form: Any, **options: Any) -> crisk.RecurrentCox:
    # The first subject has no follow-up.
    data, formula = load_bladder().query("stop > 0"), "Surv(start, stop, event) ~ tx + num + size"
    return crisk.RecurrentCox.from_formula(formula, data, id="id", form=form, **options)


def _both_variances(model: crisk.RecurrentCox, **options: Any) -> Cells:
    robust, plain = model.fit(**options), model.fit(cov_type="nonrobust")
    wald = robust.test_overall("wald")
    return coefficients(robust) | {
        **{f"{name}_model": coefficients(plain)[name] for name in ("se", "chisq", "p")},
        "se_ratio": robust.bse / plain.bse,
        "lr_chi2": plain.test_overall("lr").statistic,
        "wald_chi2": wald.statistic,
        "wald_p": wald.pvalue,
        "cov": robust.cov_params(),
    }


@case("ch8.table-8.5")
def bladder_risk_sets() -> Cells:
    data = load_bladder().query("stop > 0 and id <= 26")
    return curve(crisk.layouts.risk_sets("Surv(start, stop, event) ~ 1", data))


@case("ch8.table-8.8")
@case("ch8.table-8.9")
def counting_process() -> Cells:
    cells = _both_variances(_bladder("counting-process"))
    return cells | dict(cells["cov"].add_prefix("cov_").items())


@case("ch8.table-8.10-8.11")
@case("ch8.table-8.13")
def four_layouts() -> Cells:
    models = {
        key: _bladder(form, max_events=4 if key == "m" else None) for key, form in FORMS.items()
    }
    return by_row({key: _both_variances(model) for key, model in models.items()}, "tx")


@case("ch8.table-8.12")
def effect_on_each_event() -> Cells:
    rows = []
    for key in ("scp", "gt", "m"):
        table = _bladder(FORMS[key], max_events=4, by_event=True).fit().summary_frame()
        rows.append(table.filter(like="tx:", axis=0).set_axis([f"{key}{k}" for k in (1, 2, 3, 4)]))
    return dict(pd.concat(rows).items())


@case("appendix.stata-recurrent-cp", "counting-process")
@case("appendix.stata-recurrent-scp", "stratified")
@case("appendix.stata-recurrent-gt", "gap-time")
def with_statas_factor(form: str) -> Cells:
    cells = _both_variances(_bladder(form), use_correction=True)
    return cells | {"events": load_bladder()["event"].sum()}


@case("appendix.sas-recurrent", "breslow")
@case("appendix.r-recurrent", "efron")
def three_layouts(ties: str) -> Cells:
    return {key: _both_variances(_bladder(FORMS[key], ties=ties)) for key in ("cp", "scp", "gt")}


@case("ch8.shared-frailty")
@case("appendix.stata-shared-frailty")
def shared_frailty() -> Cells:
    data, formula = load_bladder().query("stop > 0"), "Surv(start, stop, event) ~ tx + num + size"
    fit = crisk.ParametricSurvival.from_formula(
        formula, data, metric="ph", frailty="gamma", shared="id"
    ).fit()
    test = fit.test_frailty()
    return parametric(fit) | {"chibar2": test.statistic, "chibar2_p": test.pvalue}


def _event_curve(data: pd.DataFrame, form: Any, number: int) -> pd.DataFrame:
    fit = crisk.recurrent_curves("Surv(start, stop, event) ~ 1", data, id="id", form=form)
    return fit.life_table().query(f"group == {number} and n_event > 0")


@case("ch8.curves-three-subjects", {"M": [100, 105], "H": [30, 50], "P": [20, 60, 85]})
@case("ch8.curves-practice", {"A": [70, 90], "S": [20, 30], "C": [10, 40]})
def curves_of_three_subjects(events: dict[str, list[int]]) -> Cells:
    data = pd.Series(events).explode().astype(int).rename_axis("id").reset_index(name="stop")
    data = data.assign(start=data.groupby("id")["stop"].shift(fill_value=0), event=1)
    tables = {
        "first": _event_curve(data, "gap-time", 1),
        "second_gap": _event_curve(data, "gap-time", 2),
        "second_marginal": _event_curve(data, "marginal", 2),
    }
    return {key: curve(table.assign(rank=[1, 2, 3]), by="rank") for key, table in tables.items()}


@case("ch8.defibrillator-s1", "gap-time", 1)
@case("ch8.defibrillator-s2c", "gap-time", 2)
@case("ch8.defibrillator-s2m", "marginal", 2)
def defibrillator_curve(form: str, number: int) -> Cells:
    return curve(_event_curve(load_defibrillator().dropna(), form, number))


@case("ch8.table-t.2")
@case("ch8.table-t.3")
def product_limit_of_all_rows() -> Cells:
    data = load_defibrillator().dropna()
    fit = crisk.KaplanMeier.from_formula("Surv(start, stop, event) ~ 1", data).fit()
    return curve(fit.survival(sorted(set(data["stop"]))))


@case("ch8.table-t.1")
def defibrillator_models() -> Cells:
    data = load_defibrillator().dropna().eval("gap = stop - start")
    # The authors fitted this event as censored, and kept the listed event numbers.
    data.loc[(data["id"] == 12) & (data["interval"] == 2), "event"] = 0
    formulas = {
        "cp": "Surv(start, stop, event) ~ tx + smoking",
        "scp": "Surv(start, stop, event) ~ tx + smoking + strata(interval)",
        "gt": "Surv(gap, event) ~ tx + smoking + strata(interval)",
        "m": "Surv(stop, event) ~ tx + smoking + strata(interval)",
    }
    fits = {k: crisk.CoxPH.from_formula(f, data, cluster="id").fit() for k, f in formulas.items()}
    return by_row({key: coefficients(fit) for key, fit in fits.items()}, "tx")
