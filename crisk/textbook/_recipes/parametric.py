"""Chapter 7: parametric and frailty models."""

from typing import Any

from crisk.textbook._recipes.writing import SUMMARY, TABLE, case, fitted, load, survival, text

FRAILTY_TEST = "print(fit.test_frailty())"
# Stata's likelihood is that of the logarithm of time.
LOG_TIME = {"loglik": "Log likelihood of log time"}
_REMISSION = f'{load("anderson")}\ndata["trt"] = 1 - data["rx"]'
_ADDICTS = f'{load("addicts")}\ndata["prisdose"] = data["prison"] * data["dose"]'
_VETS = "tx + perf + disdur + age + priortx"
_PRODUCT = "clinic + prison + dose + prisdose"
_PH = 'metric="ph"'


def _model(
    id: str, title: str, data: str, right: str, options: str, *more: str, **layout: Any
) -> None:
    layout["labels"] = LOG_TIME | layout.get("labels", {})
    made = fitted("ParametricSurvival", survival(right), options)
    case(id, title, data, made, SUMMARY, *more, **layout)


_model(
    "ch7.exponential-ph",
    "Remission: exponential model of hazards",
    _REMISSION,
    "trt",
    f'dist="exponential", {_PH}',
    """
    groups = pd.DataFrame({"trt": [1, 0]}, index=["treated", "placebo"])
    print(fit.predict(groups, times=1, which="hazard").set_axis(["hazard"], axis=1))
    """,
    labels={"trt1": "treated", "trt0": "placebo"},
)
_model(
    "ch7.exponential-aft",
    "Remission: exponential model of times",
    _REMISSION,
    "trt",
    'dist="exponential"',
    """
    times = fit.quantile({"trt": [0, 1]}, q=[0.75, 0.5, 0.25])
    times["survival"] = 1 - times["q"]
    table = times.pivot(index="survival", columns="row", values="estimate")
    print(table.set_axis(["weeks on placebo", "weeks on treatment"], axis=1))
    """,
    labels={"time_trt0": "Weeks on placebo", "time_trt1": "Weeks on treatment"}
    | {f"s{percent}": f"S = 0.{percent}" for percent in (25, 50, 75)},
    names={f"s{percent}": percent / 100 for percent in (25, 50, 75)},
)
_model("ch7.weibull-ph", "Remission: Weibull model of hazards", _REMISSION, "trt", _PH)
_model("ch7.weibull-aft", "Remission: Weibull model of times", _REMISSION, "trt", "")
_model(
    "ch7.loglogistic-aft-po",
    "Remission: log-logistic model, and its odds ratio",
    load("anderson", '.query("logwbc > 2.3")')
    + '\ndata = data.assign(wbccat=np.where(data["logwbc"] > 3, 2, 1))',
    "wbccat",
    'dist="loglogistic"',
    """
    odds = fit.odds_ratios().loc["wbccat"]
    print("Shape p:", fit.ancillary().loc["shape", "estimate"])
    print("Log odds ratio of failure:", odds["coef"])
    print("Odds ratio of failure:", odds["odds_ratio"])
    """,
    labels={"shape_p": "Shape p", "po_coef": "Log odds ratio of failure"},
)
_model("ch7.vets-weibull-ph", "Veterans: Weibull model of hazards", load("vets"), _VETS, _PH)
_model(
    "ch7.vets-weibull-gamma-frailty-ph",
    "Veterans: Weibull hazards with a gamma frailty",
    load("vets"),
    _VETS,
    f'{_PH}, frailty="gamma"',
    FRAILTY_TEST,
)
_model(
    "ch7.vets-weibull-gamma-frailty-aft",
    "Veterans: Weibull times with a gamma frailty",
    load("vets"),
    _VETS,
    'frailty="gamma"',
    FRAILTY_TEST,
)
_model(
    "ch7.vets-loglogistic",
    "Veterans: log-logistic model, and its odds ratios",
    load("vets"),
    _VETS,
    'dist="loglogistic"',
    """
    odds_ratio = fit.odds_ratios().loc["tx", "odds_ratio"]
    print("Odds ratio of failure:", odds_ratio)
    print("Odds ratio of survival:", 1 / odds_ratio)
    """,
)
_model(
    "ch7.vets-generalized-gamma",
    "Veterans: generalized gamma model",
    load("vets"),
    _VETS,
    'dist="gengamma"',
)
case(
    "ch7.vets-aic",
    "Veterans: the AIC of five models",
    load("vets"),
    text("formula", survival(_VETS)),
    """
    models = {
        "Weibull": {"dist": "weibull"},
        "Weibull with frailty": {"dist": "weibull", "frailty": "gamma"},
        "Log-logistic": {"dist": "loglogistic"},
        "Generalized gamma": {"dist": "gengamma"},
        "Lognormal": {"dist": "lognormal"},
    }
    table = pd.DataFrame(columns=["loglik", "aic"])
    for name, options in models.items():
        fit = crisk.ParametricSurvival.from_formula(formula, data, **options).fit()
        # Stata's likelihood is that of log time, which shifts every AIC alike.
        table.loc[name] = [fit.llf_log_time, fit.aic + 2 * (fit.llf - fit.llf_log_time)]
    """,
    TABLE,
    labels=LOG_TIME
    | {"weibull": "Weibull", "weibull_frailty": "Weibull with frailty", "lognormal": "Lognormal"}
    | {"loglogistic": "Log-logistic", "gengamma": "Generalized gamma"},
)
_model(
    "ch7.weibull-ancillary",
    "Remission: a Weibull shape that depends on treatment",
    _REMISSION,
    "trt",
    f'{_PH}, shape="trt"',
    """
    ratios = fit.hazard_ratios({"trt": 0}, {"trt": 1}, times=[10, 20])["hazard_ratio"]
    print("Hazard ratio at 10 weeks:", ratios.iloc[0])
    print("Hazard ratio at 20 weeks:", ratios.iloc[1])
    """,
    labels={f"hr_t{weeks}": f"Hazard ratio at {weeks} weeks" for weeks in (10, 20)}
    | {"shape_const": "ln_p: const", "shape_trt": "ln_p: trt"},
    names={"shape_const": "log_shape", "shape_trt": "log_shape:trt"},
)
_model(
    "ch7.addicts-weibull-aft",
    "Addicts: Weibull model of times, and two medians",
    _ADDICTS,
    _PRODUCT,
    "",
    """
    for clinic in [2, 1]:
        person = {"clinic": clinic, "prison": 1, "dose": 50, "prisdose": 50}
        print(f"Median in clinic {clinic}:", fit.quantile(person)["estimate"].item())
    """,
    labels={f"median_clinic{k}": f"Median in clinic {k}" for k in (1, 2)},
)
_model("ch7.addicts-weibull-ph", "Addicts: Weibull model of hazards", _ADDICTS, _PRODUCT, _PH)
_model(
    "ch7.addicts-frailty-boundary",
    "Addicts: a gamma frailty whose variance is zero",
    _ADDICTS,
    _PRODUCT,
    'frailty="gamma"',
    FRAILTY_TEST,
)
