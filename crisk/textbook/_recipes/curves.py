"""Chapters 1 and 2: life tables, Kaplan-Meier curves and log-rank tests."""

from typing import Any

import numpy as np
import pandas as pd

import crisk
from crisk.datasets import load_addicts, load_anderson, load_evans, load_vets
from crisk.textbook._recipes.headings import chi_square, curve
from crisk.textbook._registry import Cells, case


@case("ch1.layout-treatment", load_anderson, "rx == 0")
@case("ch1.layout-placebo", load_anderson, "rx == 1")
@case("ch2.km-treatment", load_anderson, "rx == 0")
@case("ch2.km-placebo", load_anderson, "rx == 1")
@case("ch2.km-evans-chr0", load_evans, "chr == 0")
@case("ch2.km-evans-chr1", load_evans, "chr == 1")
def life_table(load: Any, group: str) -> Cells:
    fit = crisk.KaplanMeier.from_formula("Surv(survt, status) ~ 1", load().query(group)).fit()
    return curve(fit.life_table())


@case("ch1.average-hazard", load_anderson, "rx")
@case("ch1.test-20", load_evans, "chr")
def average_hazard(load: Any, group: str) -> Cells:
    fit = crisk.KaplanMeier.from_formula(f"Surv(survt, status) ~ {group}", load()).fit()
    return curve(fit.rates(), by="group") | {
        "median": fit.quantile().set_index("group")["estimate"],
        "rate_ratio": fit.rate_ratios()["rate_ratio"].item(),
    }


@case("ch1.censoring-example")
def censoring_example() -> Cells:
    data = pd.DataFrame({"survt": [3, 3, 5, 5] * 2, "status": [1, 0] * 4, "group": [*"AAAABBBB"]})
    data["count"] = [20, 40, 5, 35, 40, 10, 10, 40]
    formula = "Surv(survt, status) ~ group"
    fit = crisk.KaplanMeier.from_formula(formula, data, freq_weights="count").fit()
    return {"surv5": fit.survival(5).set_index("group")["estimate"]}


@case("ch1.practice-16")
def fifteen_subjects() -> Cells:
    time = [1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 3, 3, 3, 4, 5]
    fit = crisk.KaplanMeier(time, status=[1, 1, 0, 0, 0, 1, 1, 1, 0, 0, 1, 1, 0, 0, 0]).fit()
    median = {"median": fit.quantile()["estimate"].item()}
    return dict(fit.rates().iloc[0]) | curve(fit.life_table()) | median


@case("ch2.logrank-worksheet", load_anderson, "rx")
@case("ch2.logrank-evans-worksheet", load_evans, "chr")
@case("ch2.logrank-by-hand", load_anderson, "rx")
def logrank_worksheet(load: Any, group: str) -> Cells:
    test: Any = crisk.logrank_test(f"Surv(survt, status) ~ {group}", load())
    cells = chi_square(test) | {"var": test.table["variance"].iloc[0]}
    excess = test.table["observed"] - test.table["expected"]
    cells["chi2_approx"] = (excess**2 / test.table["expected"]).sum()
    for k, (_, rows) in enumerate(test.by_time.set_index("time").groupby("group"), 1):
        cells |= {f"m{k}": rows["n_event"], f"n{k}": rows["n_risk"], f"e{k}": rows["expected"]}
        cells[f"o_minus_e{k}"] = rows["n_event"] - rows["expected"]
        cells |= {f"total_{name}": cells[name].sum() for name in (f"e{k}", f"o_minus_e{k}")}
    return cells


@case("ch2.logrank-remission", load_anderson, "rx")
@case("ch2.logrank-evans", load_evans, "chr")
@case("ch2.logrank-vets-large", load_vets, "large")
@case("ch2.logrank-vets-cell", load_vets, "large + 2 * adeno + 3 * small + 4 * squamous")
@case("ch2.logrank-vets-perf", load_vets, "1 + 1 * (perf >= 60) + 1 * (perf >= 75)")
@case("ch2.wilcoxon-vets-perf", load_vets, "1 * (perf >= 60) + 1 * (perf >= 75)", "wilcoxon")
@case("ch2.logrank-logwbc", load_anderson, "1 + 1 * (logwbc > 2.3) + 1 * (logwbc > 3)")
@case("ch2.logrank-addicts-clinic", load_addicts, "clinic")
@case("ch2.wilcoxon-addicts-clinic", load_addicts, "clinic", "wilcoxon")
@case("ch2.logrank-addicts-dose", load_addicts, "1 * (dose >= 55) + 1 * (dose >= 70)")
def logrank(load: Any, group: str, weighting: Any = "log-rank") -> Cells:
    test = crisk.logrank_test(f"Surv(survt, status) ~ C({group})", load(), weighting=weighting)
    return dict(test.table.items()) | chi_square(test)


@case("ch2.weighted-tests")
def weighted_tests() -> Cells:
    data, tests = load_anderson(), {}
    weighting: Any
    for weighting in ("log-rank", "wilcoxon", "tarone-ware", "peto"):
        test = crisk.logrank_test("Surv(survt, status) ~ rx", data, weighting=weighting)
        tests[weighting.replace("log-", "log").replace("-", "_")] = chi_square(test)
    return dict(pd.DataFrame(tests).T.items())


@case("ch2.logrank-stratified")
def stratified_logrank() -> Cells:
    data = load_anderson()
    data["wbc"] = pd.cut(data["logwbc"], [0, 2.3, 3, 9], labels=["s1", "s2", "s3"])
    test: Any = crisk.logrank_test("Surv(survt, status) ~ rx + strata(wbc)", data)
    rows = pd.concat([test.by_time, test.by_time.assign(stratum="total")])
    sums = rows.groupby(rows["stratum"].astype(str) + "_rx" + rows["group"].astype(str))
    return chi_square(test) | {
        "observed": sums["n_event"].sum(),
        "expected": sums["expected"].sum(),
    }


@case("ch2.greenwood")
def greenwood() -> Cells:
    data = load_anderson().query("rx == 0")
    fit = crisk.KaplanMeier.from_formula("Surv(survt, status) ~ 1", data).fit(conf_type="plain")
    table = curve(fit.life_table())
    # The book lets a limit pass 1; crisk clips it.
    limits = {"lower": curve(fit.survival())["lower"], "upper": table["surv"] + 1.96 * table["se"]}
    terms = {"term": table["greenwood"].diff(), "cumterm": table["greenwood"]}
    return table | limits | terms | {"var": table["se"] ** 2}


@case("ch2.median-ci-worksheet")
@case("ch2.median-ci")
def median_interval() -> Cells:
    data = load_anderson().query("rx == 1")
    fit = crisk.KaplanMeier.from_formula("Surv(survt, status) ~ 1", data).fit(conf_type="plain")
    table, median = curve(fit.life_table()), fit.quantile().iloc[0]
    dev2, bound = (table["surv"] - 0.5) ** 2, 3.84 * np.nan_to_num(table["se"]) ** 2
    passing = dev2.index[dev2 < bound]
    return table | {
        "dev2": dev2,
        "bound": pd.Series(bound, dev2.index),
        "median": median["estimate"],
        "lower_t": {"closed": passing[0], "extended": median["lower"]},
        "upper_t": {"closed": passing[-1], "extended": median["upper"]},
    }
