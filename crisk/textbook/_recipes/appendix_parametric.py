"""The computer appendix: parametric models of the addicts data."""

from typing import Any

from crisk.textbook._recipes.appendix_cox import MAIN
from crisk.textbook._recipes.cox import ADDICTS
from crisk.textbook._recipes.parametric import FRAILTY_TEST, LOG_TIME
from crisk.textbook._recipes.writing import TABLE, case, fitted, survival

_COEFFICIENTS = """table = fit.summary_frame()
table[["coef_lower", "coef_upper"]] = fit.conf_int()
print(table.to_string())"""
_OVERALL = """overall = fit.test_overall("lr")
print("Log likelihood of log time:", fit.llf_log_time)
print("LR chi-square:", overall.statistic, "LR p:", overall.pvalue)"""
STATA = f"{_COEFFICIENTS}\nprint(fit.ancillary())\n{_OVERALL}"
_TIME = {"loglik_time": "Log likelihood of time", "loglik_time_null": "Its null value"}
_PH = 'metric="ph"'


def _model(id: str, title: str, right: str, options: str, *shown: str, **layout: Any) -> None:
    layout["labels"] = LOG_TIME | _TIME | layout.get("labels", {})
    case(
        id, title, ADDICTS, fitted("ParametricSurvival", survival(right), options), *shown, **layout
    )


_model(
    "appendix.stata-exponential-ph",
    "Addicts in Stata: exponential model of hazards",
    MAIN,
    f'dist="exponential", {_PH}',
    _COEFFICIENTS,
    _OVERALL,
)
_model("appendix.stata-weibull-ph", "Addicts in Stata: Weibull model of hazards", MAIN, _PH, STATA)
_model(
    "appendix.weibull-aft",
    "Addicts: Weibull model of times, and one person's quartiles",
    MAIN,
    "",
    _COEFFICIENTS,
    """
    print("Log likelihood of log time:", fit.llf_log_time)
    print("Log likelihood of time:", fit.llf, "Its null value:", fit.llnull)
    person = {"prison": 1, "dose": 50, "clinic": 1}
    for q in [0.25, 0.5, 0.75]:
        print(f"Days until {q:.0%} leave:", fit.quantile(person, q)["estimate"].item())
    """,
    labels={f"q{percent}": f"Days until {percent}% leave" for percent in (25, 50, 75)},
)
_model(
    "appendix.loglogistic-aft",
    "Addicts: log-logistic model of times",
    MAIN,
    'dist="loglogistic"',
    STATA,
    'print("Log likelihood of time:", fit.llf)',
)
_model(
    "appendix.stata-loglogistic-ancillary",
    "Addicts in Stata: a log-logistic shape that depends on clinic",
    "prison + dose",
    'dist="loglogistic", shape="clinic"',
    _COEFFICIENTS,
    _OVERALL,
    labels={"shape_const": "ln_gamma: const", "shape_clinic": "ln_gamma: clinic"},
    names={"shape_const": "log_scale", "shape_clinic": "log_scale:clinic"},
)
case(
    "appendix.sas-additive-logistic",
    "Addicts in SAS: an additive model of time, with logistic errors",
    ADDICTS,
    """
    # Time is logistic if exp(time) is log-logistic. Hundreds of days keep that in range.
    data["exp_time"] = np.exp(data["survt"] / 100)
    """,
    fitted("ParametricSurvival", f"Surv(exp_time, status) ~ {MAIN}", 'dist="loglogistic"'),
    """
    table = 100 * pd.DataFrame({"coef": fit.params, "se": fit.bse})
    table[["coef_lower", "coef_upper"]] = 100 * fit.conf_int()
    table = table.assign(chi2=fit.tvalues**2, pvalue=fit.pvalues).drop("log_scale")
    """,
    TABLE,
    'print(100 * fit.ancillary().loc[["scale"]])',
)
for _id, _title, _right, _frailty in [
    ("boundary", "a gamma frailty whose variance is zero", "dose + prison + clinic", "gamma"),
    ("gamma", "a gamma frailty in place of clinic", "dose + prison", "gamma"),
    ("inverse-gaussian", "an inverse Gaussian frailty", "dose + prison", "inverse-gaussian"),
]:
    _model(
        f"appendix.stata-frailty-{_id}",
        f"Addicts in Stata: {_title}",
        _right,
        f'{_PH}, frailty="{_frailty}"',
        """
        print(fit.summary_frame().to_string())
        print(fit.ancillary())
        print("Log likelihood of log time:", fit.llf_log_time)
        """,
        FRAILTY_TEST,
    )
