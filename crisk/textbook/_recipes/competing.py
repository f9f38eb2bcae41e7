"""Chapter 9 and the lecture notes: competing risks."""

from typing import Any

import pandas as pd

import crisk
from crisk.datasets import (
    load_bladder53,
    load_byar,
    load_byar_allcause,
    load_ebmt3,
    load_headneck24,
    load_hospitals,
)
from crisk.textbook._recipes.headings import (
    by_row,
    chi_square,
    coefficients,
    curve,
    likelihood_ratio,
)
from crisk.textbook._registry import Cells, case

BYAR = "Surv(time, cause) ~ Rx + Age + Wt + PF + Hx + HG + SZ + SG"
CAUSES = {1: "Cancer", 2: "CVD", 3: "Other"}


@case("ch9.table-9.1", 1)
@case("ch9.table-9.2", 2)
@case("ch9.table-9.3", 3)
def one_cause(cause: int) -> Cells:
    return coefficients(crisk.CoxPH.from_formula(BYAR, load_byar(), cause=cause).fit())


@case("ch9.wald-rx-cancer", 1)
@case("ch9.wald-rx-cvd", 2)
@case("ch9.wald-rx-other", 3)
def wald_test_of_treatment(cause: int) -> Cells:
    fit = crisk.CoxPH.from_formula(BYAR, load_byar(), cause=cause).fit()
    return dict(fit.hazard_ratios().loc["Rx"]) | {"chi2": fit.wald_test("Rx = 0").statistic}


@case("ch9.outline-rx")
def treatment_by_cause() -> Cells:
    fit = crisk.CauseSpecificCox.from_formula(BYAR, load_byar()).fit()
    return by_row({name: coefficients(fit[cause]) for cause, name in CAUSES.items()}, "Rx")


@case("ch9.table-9.4")
def every_death_counts() -> Cells:
    formula = BYAR.replace("cause", "dead")
    return coefficients(crisk.CoxPH.from_formula(formula, load_byar_allcause()).fit())


@case("ch9.table-9.5")
def competing_deaths_survive() -> Cells:
    return coefficients(crisk.worst_case(BYAR, load_byar(), cause=1).all_survive)


@case("ch9.table-9.6", [3, 5], [2, 1], [99, 1])
@case("ch9.table-9.7", [5], [1], [100])
@case("ch9.table-9.8", [5, 5], [1, 0], [1, 99])
def kaplan_meier_of_counts(time: list[int], cause: list[int], count: list[int]) -> Cells:
    fit = crisk.KaplanMeier(time, status=cause, cause=1, censored=0, freq_weights=count).fit()
    return curve(fit.survival([0, 3, 5]))


@case("ch9.practice-hospital-a-km", "A")
@case("ch9.practice-hospital-b-km", "B")
def kaplan_meier_of_relapse(hospital: str) -> Cells:
    data = load_hospitals().query(f"hospital == '{hospital}'")
    fit = crisk.KaplanMeier.from_formula("Surv(time, cause) ~ 1", data, cause=1).fit()
    return curve(fit.survival([0, 1, 2, 3, 4]))


@case("ch9.table-9.9")
@case("ch9.table-9.11")
def incidence_table() -> Cells:
    fit = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ 1", load_headneck24()).fit()
    return curve(fit.life_table(cause=1))


@case("ch9.cpc-text")
def conditional_probability() -> Cells:
    fit = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ 1", load_headneck24()).fit()
    return {"cpc": fit.conditional_probability([10, 20.3], cause=1).set_index("time")["estimate"]}


@case("ch9.practice-hospital-a-cif", "A", [0, 2, 4])
@case("ch9.practice-hospital-b-cif", "B", [0, 1, 2, 3, 4])
def incidence_of_relapse(hospital: str, times: list[int]) -> Cells:
    data, formula = load_hospitals().query(f"hospital == '{hospital}'"), "Surv(time, cause) ~ 1"
    fit = crisk.CumulativeIncidence.from_formula(formula, data).fit()
    table = curve(fit.incidence(times, cause=1))
    cif, either = table["estimate"], curve(fit.incidence(times, cause=[1, 2]))["estimate"]
    steps = {"h": table["m"] / table["n"], "S_prev": 1 - either.shift(), "I": cif.diff().fillna(0)}
    return table | steps | {"cif": cif}


@case("ch9.test-5-tx1", 1)
@case("ch9.test-5-tx0", 0)
def incidence_table_of_an_arm(tx: int) -> Cells:
    fit = crisk.CumulativeIncidence.from_formula("Surv(time, event) ~ tx", load_bladder53()).fit()
    return curve(fit.life_table(cause=1).query(f"group == {tx}"))


@case("ch9.gray-byar")
def gray() -> Cells:
    return chi_square(crisk.gray_test("Surv(time, cause) ~ Rx", load_byar(), cause=1))


@case("ch9.pepe-mori-byar")
def pepe_mori() -> Cells:
    formula, data = "Surv(time, cause) ~ Rx", load_byar()
    return chi_square(crisk.pepe_mori_test(formula, data, cause=1, curve="conditional"))


@case("ch9.table-9.10")
def fine_gray() -> Cells:
    fit = crisk.FineGray.from_formula(BYAR, load_byar(), cause=1).fit()
    # The table's p-values are one-sided.
    return coefficients(fit) | {"p": fit.pvalues / 2, "minus2loglik": -2 * fit.llf}


@case("ch9.table-9.13")
def augmented_rows() -> Cells:
    rows = crisk.layouts.lunn_mcneil(BYAR, load_byar()).query("id in (1, 14, 16, 503)")
    rows.index = rows["id"].astype(str) + "_" + rows["cause"].astype(int).map(CAUSES)
    return dict(rows.rename(columns={"cause_1": "CA", "cause_2": "CVD", "cause_3": "OTH"}).items())


def _named(fit: Any, suffixes: list[str]) -> Cells:
    """The book writes cause[2]:Rx as RxCVD."""
    names = fit.params.index.str.replace(
        r"\w+\[(\d)\]:(\w+)", lambda match: match[2] + suffixes[int(match[1]) - 1], regex=True
    )
    return coefficients(fit, list(names))


@case("ch9.table-9.14")
@case("ch9.table-9.15", form="alternative")
@case("ch9.table-9.16", common="all")
def lunn_mcneil(**options: Any) -> Cells:
    fit = crisk.LunnMcNeil.from_formula(BYAR, load_byar(), **options).fit()
    return _named(fit, ["Ca", "CVD", "Oth"])


@case("ch9.lm-lr-test")
def equal_effects() -> Cells:
    full = crisk.LunnMcNeil.from_formula(BYAR, load_byar()).fit()
    reduced = crisk.LunnMcNeil.from_formula(BYAR, load_byar(), common="all").fit()
    return likelihood_ratio(full, reduced)


@case("ch9.lm-contrasts")
def hazard_ratio_by_cause() -> Cells:
    fit = crisk.LunnMcNeil.from_formula(BYAR, load_byar()).fit()
    ratios = fit.hazard_ratios()["hazard_ratio"].xs("Rx", level="term")
    return {"hr": ratios.rename(CAUSES)}


@case("ch9.test-6-event1", 1)
@case("ch9.test-6-event2", 2)
@case("ch9.test-6-event3", 3)
def bladder_one_event(event: int) -> Cells:
    formula, data = "Surv(time, event) ~ tx + num + size", load_bladder53()
    return coefficients(crisk.CoxPH.from_formula(formula, data, cause=event, ties="exact").fit())


@case("ch9.test-7-lm", "stratified")
@case("ch9.test-8-lm-alt", "alternative")
def bladder_lunn_mcneil(form: Any) -> Cells:
    formula, data = "Surv(time, event) ~ tx + num + size", load_bladder53()
    fit = crisk.LunnMcNeil.from_formula(formula, data, form=form, ties="exact").fit()
    return _named(fit, ["d1", "d2", "d3"])


@case("lshtm.life-table")
def incidence_from_counts() -> Cells:
    data = pd.DataFrame({"time": [1, 2, 3, 4, 5] * 3, "cause": [1] * 5 + [2] * 5 + [0] * 5})
    data["n"] = [2, 4, 0, 3, 6, 8, 7, 3, 2, 5, 0, 0, 0, 4, 446]
    formula, data = "Surv(time, cause) ~ 1", data.query("n > 0")
    fit = crisk.CumulativeIncidence.from_formula(formula, data, freq_weights="n").fit()
    table = curve(fit.life_table(cause=1))
    return table | {"km": 1 - table["cif"] - table["cif_other"]}


@case("lshtm.exercise-6.2")
def two_kinds_of_risk_set() -> Cells:
    data = pd.DataFrame({"time": [1, 3, 4, 5, 6, 8], "cause": [1, 2, 1, 2, 1, 0]})
    cells: Cells = {}
    # No one is censored before 8, so a competing failure stays with weight 1 until then.
    stays = data.assign(time=data["time"].mask(data["cause"] == 2, 8))
    for key, rows in (("cs", data), ("sub", stays)):
        fit = crisk.KaplanMeier.from_formula("Surv(time, cause) ~ 1", rows, cause=1).fit()
        table = curve(fit.survival(range(1, 9)))
        cells |= {f"n_{key}": table["n"], f"h_{key}": table["m"] / table["n"]}
    return cells


@case("lshtm.exercise-6.3-separate")
def platelet_recovery() -> Cells:
    # As on the slide, those who relapse or die first wrongly stay at risk until prtime.
    age = "C(age, levels=['<=20', '20-40', '>40'])"
    formula = f"Surv(prtime, prstat) ~ {age} + I(drmatch == 'Gender mismatch')"
    fit = crisk.CoxPH.from_formula(formula, load_ebmt3()).fit()
    return coefficients(fit, ["age20_40", "age40plus", "mismatch"])


@case("hiv.table-12.1")
def percentages() -> Cells:
    counts = pd.Series({"alive": 10738, "interruption": 1376, "death_or_lost": 2048})
    return {"percent": 100 * counts / counts.sum(), "total": counts.sum()}
