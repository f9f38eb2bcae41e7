"""The computer appendix: curves and tests on the addicts data."""

from crisk.textbook._recipes.cox import ADDICTS
from crisk.textbook._recipes.writing import TABLE, case, fitted, survival

_LOG = 'conf_type="log"'
_CLINICS = {"clinic1": "Clinic 1", "clinic2": "Clinic 2"}

case(
    "appendix.stata-describe",
    "Addicts in Stata: the follow-up",
    ADDICTS,
    """
    print("Subjects:", len(data), "Events:", data["status"].sum())
    print("Time at risk:", data["survt"].sum())
    print(data["survt"].agg(["mean", "median", "min", "max"]).to_string())
    """,
    labels={"n": "Subjects", "time_at_risk": "Time at risk", "min": "Min", "max": "Max"},
)
case(
    "appendix.stata-km",
    "Addicts in Stata: Kaplan-Meier",
    ADDICTS,
    fitted("KaplanMeier", survival("1")),
    'table = fit.survival(sorted(set(data["survt"]))).set_index("time")',
    TABLE,
    rows="time",
)
case(
    "appendix.r-km",
    "Addicts in R: Kaplan-Meier, with the median and one year",
    ADDICTS,
    fitted("KaplanMeier", survival("1"), how=_LOG),
    """
    print(fit.survival().set_index("time").to_string())
    median = fit.quantile(0.5).iloc[0]
    print("Median:", median["estimate"])
    print("Median, lower:", median["lower"], "Median, upper:", median["upper"])
    print("Day 365")
    print(fit.survival(365).iloc[0].to_string())
    """,
    rows="time",
    labels={"median_lo": "Median, lower", "median_hi": "Median, upper", "day365": "Day 365"},
)
case(
    "appendix.r-km-by-clinic",
    "Addicts in R: Kaplan-Meier by clinic, every 100 days",
    ADDICTS,
    fitted("KaplanMeier", survival("clinic"), how=_LOG),
    """
    for clinic, table in fit.survival(range(100, 1001, 100)).groupby("group"):
        print(f"Clinic {clinic}")
        print(table.set_index("time").to_string())
    """,
    rows="time",
    labels=_CLINICS,
)
case(
    "appendix.stata-life-table",
    "Addicts in Stata: actuarial table by clinic",
    ADDICTS,
    fitted("KaplanMeier", survival("clinic")),
    """
    breaks = [0, 60, 150, 200, 280, 365, 730, 1095]
    for clinic, table in fit.actuarial_table(breaks).groupby("group"):
        print(f"Clinic {clinic}")
        print(table.set_index("start").to_string())
    """,
    rows="start",
    labels=_CLINICS,
)
case(
    "appendix.two-group-tests",
    "Addicts: five tests of the two clinics",
    ADDICTS,
    """
    formula = "Surv(survt, status) ~ clinic"
    exponential = crisk.ParametricSurvival.from_formula(formula, data, dist="exponential")
    tests = {
        "Log-rank": crisk.logrank_test(formula, data),
        "Wilcoxon": crisk.logrank_test(formula, data, weighting="wilcoxon"),
        "Exponential LR": exponential.fit().test_overall("lr"),
        "rho = 1": crisk.logrank_test(
            formula, data, weighting="fleming-harrington", p=1, q=0
        ),
        "By prison": crisk.logrank_test(formula + " + strata(prison)", data),
    }
    table = pd.DataFrame()
    for name, test in tests.items():
        table.loc["chi2", name] = test.statistic
        table.loc["p", name] = test.pvalue
        # R prints weighted counts for a weighted test.
        prefix = "weighted_" if name == "rho = 1" else ""
        for count in ["observed", "expected"]:
            for clinic, value in test.table.get(prefix + count, {}).items():
                table.loc[f"{count}, clinic {clinic}", name] = value
    print(table.to_string())
    """,
    labels={"logrank": "Log-rank", "wilcoxon": "Wilcoxon", "exponential_lr": "Exponential LR"}
    | {"rho1": "rho = 1", "stratified": "By prison"}
    | {f"obs{k}": f"Observed, clinic {k}" for k in (1, 2)}
    | {f"exp{k}": f"Expected, clinic {k}" for k in (1, 2)},
)
