"""Chapters 1 and 2: life tables, Kaplan-Meier curves and log-rank tests."""

from typing import Any

from crisk.textbook._recipes.writing import TABLE, call, case, fitted, load, survival, text

LIFE_TABLE = 'table = fit.life_table().set_index("time")'
_ONE_CURVE = fitted("KaplanMeier", survival("1"))
_PLAIN = fitted("KaplanMeier", survival("1"), how='conf_type="plain"')


def _life_table(id: str, title: str, data: str, group: str) -> None:
    rows = load(data, f'.query("{group}")')
    case(id, title, rows, _ONE_CURVE, LIFE_TABLE, TABLE, rows="time")


_life_table("ch1.layout-treatment", "Remission: failure times on treatment", "anderson", "rx == 0")
_life_table("ch1.layout-placebo", "Remission: failure times on placebo", "anderson", "rx == 1")
_life_table("ch2.km-treatment", "Remission: Kaplan-Meier on treatment", "anderson", "rx == 0")
_life_table("ch2.km-placebo", "Remission: Kaplan-Meier on placebo", "anderson", "rx == 1")
_life_table("ch2.km-evans-chr0", "Evans County: Kaplan-Meier, no disease", "evans", "chr == 0")
_life_table("ch2.km-evans-chr1", "Evans County: Kaplan-Meier, with disease", "evans", "chr == 1")

case(
    "ch1.average-hazard",
    "Remission: mean times, average hazards and medians",
    load("anderson"),
    fitted("KaplanMeier", survival("rx")),
    """
    table = fit.rates().set_index("group")
    table["median"] = fit.quantile(0.5).set_index("group")["estimate"]
    print(table.to_string())
    print("Rate ratio:", fit.rate_ratios()["rate_ratio"].item())
    """,
    rows="rx",
)
case(
    "ch1.test-20",
    "Evans County: mean times and average hazards",
    load("evans"),
    fitted("KaplanMeier", survival("chr")),
    'print(fit.rates().set_index("group"))',
    rows="chr",
)
case(
    "ch1.censoring-example",
    "Five-year survival of two groups under censoring",
    """
    data = pd.DataFrame(
        {
            "group": ["A", "A", "A", "A", "B", "B", "B", "B"],
            "survt": [3, 3, 5, 5, 3, 3, 5, 5],
            "status": [1, 0, 1, 0, 1, 0, 1, 0],
            "count": [20, 40, 5, 35, 40, 10, 10, 40],
        }
    )
    """,
    fitted("KaplanMeier", survival("group"), 'freq_weights="count"'),
    'print(fit.survival(5).set_index("group").to_string())',
    rows="group",
    labels={"surv5": "S(5)"},
    names={"surv5": "estimate"},
)
case(
    "ch1.practice-16",
    "Fifteen subjects: failure times, average hazard and median",
    """
    time = [1, 1, 1, 1, 1, 2, 2, 2, 2, 2, 3, 3, 3, 4, 5]
    status = [1, 1, 0, 0, 0, 1, 1, 1, 0, 0, 1, 1, 0, 0, 0]
    fit = crisk.KaplanMeier(time, status=status).fit()
    print(fit.life_table().set_index("time").to_string())
    print("Mean time:", fit.rates()["mean_time"].item())
    print("Average hazard:", fit.rates()["rate"].item())
    print("Median:", fit.quantile(0.5)["estimate"].item())
    """,
    rows="time",
)
case("ch1.evans-sni", "Evans County: the social network study")


def _test(right: str, options: str = "") -> str:
    made = call("test = crisk.logrank_test", "formula", "data", options)
    return f"{text('formula', survival(right))}\n{made}"


def _logrank(id: str, title: str, data: str, group: str, options: str = "", **layout: Any) -> None:
    case(id, title, data, _test(group, options), "print(test)", rows=group, **layout)


_WILCOXON = 'weighting="wilcoxon"'
_PERFORMANCE = f"""{load("vets")}
data["group"] = pd.cut(data["perf"], [0, 60, 75, 101], right=False, labels=[1, 2, 3])"""
_WBC = f"""{load("anderson")}
data["wbc"] = pd.cut(data["logwbc"], [0, 2.3, 3, 9], labels=[1, 2, 3])"""
_CELLS = f"""{load("vets")}
data["cell"] = data.eval("large + 2 * adeno + 3 * small + 4 * squamous")"""
_DOSES = f"""{load("addicts")}
data["group"] = pd.cut(data["dose"], [0, 55, 70, 200], right=False, labels=[0, 1, 2])"""

_logrank("ch2.logrank-remission", "Remission: log-rank test", load("anderson"), "rx")
_logrank("ch2.logrank-evans", "Evans County: log-rank test", load("evans"), "chr")
_logrank("ch2.logrank-vets-large", "Veterans: log-rank test of large cells", load("vets"), "large")
_logrank(
    "ch2.logrank-vets-cell",
    "Veterans: log-rank test of four cell types",
    _CELLS,
    "cell",
    labels={"1": "1 large", "2": "2 adeno", "3": "3 small", "4": "4 squamous"},
)
_logrank("ch2.logrank-vets-perf", "Veterans: log-rank test of performance", _PERFORMANCE, "group")
_logrank(
    "ch2.wilcoxon-vets-perf",
    "Veterans: Wilcoxon test of performance",
    _PERFORMANCE,
    "group",
    _WILCOXON,
)
_logrank("ch2.logrank-logwbc", "Remission: log-rank test of log WBC", _WBC, "wbc")
_logrank(
    "ch2.logrank-addicts-clinic", "Addicts: log-rank test of clinic", load("addicts"), "clinic"
)
_logrank(
    "ch2.wilcoxon-addicts-clinic",
    "Addicts: Wilcoxon test of clinic",
    load("addicts"),
    "clinic",
    _WILCOXON,
)
_logrank("ch2.logrank-addicts-dose", "Addicts: log-rank test of dose", _DOSES, "group")


def _worksheet(id: str, title: str, data: str, group: str) -> None:
    headings = {"m1": "m1", "m2": "m2", "e1": "e1", "e2": "e2", "var": "Variance"}
    headings |= {f"o_minus_e{k}": f"m{k}-e{k}" for k in (1, 2)}
    totals = {f"total_{key}": f"Total {label}" for key, label in headings.items()}
    case(
        id,
        title,
        load(data),
        _test(group),
        """
        table = pd.DataFrame()
        for k, (_, rows) in enumerate(test.by_time.set_index("time").groupby("group"), 1):
            table[f"m{k}"] = rows["n_event"]
            table[f"n{k}"] = rows["n_risk"]
            table[f"e{k}"] = rows["expected"]
            table[f"m{k}-e{k}"] = rows["n_event"] - rows["expected"]
        print(table.to_string())
        for column in ["e1", "e2", "m1-e1", "m2-e2"]:
            print(f"Total {column}:", table[column].sum())
        print("Variance:", test.table["variance"].iloc[0])
        print("Chi-square:", test.statistic)
        """,
        rows="time",
        labels=headings | totals,
    )


_worksheet("ch2.logrank-worksheet", "Remission: log-rank worksheet", "anderson", "rx")
_worksheet("ch2.logrank-evans-worksheet", "Evans County: log-rank worksheet", "evans", "chr")

case(
    "ch2.logrank-by-hand",
    "Remission: the log-rank statistic and its approximation",
    load("anderson"),
    _test("rx"),
    """
    observed, expected = test.table["observed"], test.table["expected"]
    print("Variance:", test.table["variance"].iloc[0])
    print("Chi-square:", test.statistic)
    print("Approximation:", ((observed - expected) ** 2 / expected).sum())
    """,
    labels={"chi2_approx": "Approximation"},
)
case(
    "ch2.weighted-tests",
    "Remission: log-rank, Wilcoxon, Tarone-Ware and Peto tests",
    load("anderson"),
    """
    table = pd.DataFrame(columns=["chi2", "pvalue"])
    for weighting in ["log-rank", "wilcoxon", "tarone-ware", "peto"]:
        test = crisk.logrank_test("Surv(survt, status) ~ rx", data, weighting=weighting)
        table.loc[weighting] = [test.statistic, test.pvalue]
    """,
    TABLE,
    labels={
        "logrank": "Log-rank",
        "wilcoxon": "Wilcoxon",
        "tarone_ware": "Tarone-Ware",
        "peto": "Peto",
    },
)
case(
    "ch2.fleming-harrington",
    "Remission: Fleming-Harrington tests",
    load("anderson"),
    """
    formula = "Surv(survt, status) ~ rx"
    table = pd.DataFrame(columns=["chi2", "pvalue"])
    for p, q in [(3, 1), (1, 3)]:
        test = crisk.logrank_test(formula, data, weighting="fleming-harrington", p=p, q=q)
        table.loc[f"p={p}, q={q}"] = [test.statistic, test.pvalue]
    """,
    TABLE,
    labels={"fh_3_1": "p=3, q=1", "fh_1_3": "p=1, q=3"},
)
case(
    "ch2.logrank-stratified",
    "Remission: log-rank test stratified by log WBC",
    _WBC,
    _test("rx + strata(wbc)"),
    """
    print(test.by_time.groupby(["stratum", "group"])[["n_event", "expected"]].sum())
    print(test)
    """,
    labels={f"s{k}_rx{rx}": f"wbc {k}, rx {rx}" for k in (1, 2, 3) for rx in (0, 1)}
    | {f"total_rx{rx}": f"total, rx {rx}" for rx in (0, 1)},
    names={f"s{k}_rx{rx}": (k, rx) for k in (1, 2, 3) for rx in (0, 1)}
    | {"total_rx0": 0, "total_rx1": 1, "observed": "n_event"},
)
case(
    "ch2.greenwood",
    "Remission: Greenwood's variance on treatment",
    load("anderson", '.query("rx == 0")'),
    _PLAIN,
    LIFE_TABLE,
    """
    table["term"] = table["greenwood"].diff()
    table["variance"] = table["se"] ** 2
    table["lower"] = fit.survival().set_index("time")["lower"]
    # The book lets a limit pass 1; crisk clips it.
    table["upper"] = table["survival"] + 1.96 * table["se"]
    """,
    TABLE,
    rows="time",
    labels={"term": "m/(n(n-m))", "cumterm": "Sum"},
    names={"cumterm": "greenwood"},
)

_MEDIAN = (
    load("anderson", '.query("rx == 1")'),
    _PLAIN,
    LIFE_TABLE,
    """
    table["distance"] = (table["survival"] - 0.5) ** 2
    table["bound"] = 3.84 * table["se"].fillna(0) ** 2
    """,
)
case(
    "ch2.median-ci-worksheet",
    "Remission: worksheet for the median's interval on placebo",
    *_MEDIAN,
    'print(table[["survival", "distance", "bound"]])',
    rows="time",
    labels={"dev2": "(S-0.5)^2", "bound": "3.84 Var"},
    names={"dev2": "distance"},
)
case(
    "ch2.median-ci",
    "Remission: the median and its interval on placebo",
    *_MEDIAN,
    """
    passing = table.query("distance < bound").index
    median = fit.quantile(0.5).iloc[0]
    limits = pd.DataFrame(columns=["lower", "upper"])
    limits.loc["times that pass"] = [passing[0], passing[-1]]
    limits.loc["to the next failure"] = [median["lower"], median["upper"]]
    print(limits)
    print("Median:", median["estimate"])
    """,
    labels={"closed": "Times that pass", "extended": "To the next failure"},
)
