"""The computer appendix: Cox models of the addicts data."""

from crisk.textbook._recipes.cox import ADDICTS
from crisk.textbook._recipes.writing import TABLE, case, fitted, survival

MAIN = "prison + dose + clinic"
_STRATIFIED = "prison + dose + strata(clinic)"
_INTERACTION = "prison + dose + clin_pr + clin_do + strata(clinic)"
_PRODUCTS = f"""{ADDICTS}
data["clin_pr"] = data["clinic"] * data["prison"]
data["clin_do"] = data["clinic"] * data["dose"]"""
_EFRON, _EXACT = 'ties="efron"', 'ties="exact"'

_FRAME = "table = fit.summary_frame()"
_LIMITS = 'table[["coef_lower", "coef_upper"]] = fit.conf_int()'
_RATIO_SE = 'table["ratio_se"] = table["hazard_ratio"] * table["se"]'
_CHI2 = 'table["chi2"] = table["z"] ** 2'
_LOGLIK = 'print("Log likelihood:", fit.llf)'
_LR = 'print("LR chi-square:", fit.test_overall("lr").statistic)'
_SCORE = 'print("Score chi-square:", fit.test_overall("score").statistic)'
_WALD = 'print("Wald chi-square:", fit.test_overall("wald").statistic)'
_CRITERIA = 'print("-2 log L:", -2 * fit.llf, "AIC:", fit.aic, "SBC:", fit.bic)'
_STATA = (_FRAME, _LIMITS, TABLE, _LOGLIK, _LR)
_JOINT = """
    wald = fit.wald_test("clin_pr = 0, clin_do = 0")
    print("Wald test of the products:", wald.statistic, "Its p:", wald.pvalue)
"""
_CONTRASTS = """
    for clinic in [1, 2]:
        without = {"prison": 0, "dose": 0, "clin_pr": 0, "clin_do": 0}
        ratio = fit.hazard_ratios(without | {"prison": 1, "clin_pr": clinic}, without)
        table.loc[f"prison, clinic {clinic}"] = ratio.iloc[0]
    table["z"] = table["coef"] / table["se"]
"""
_LABELS = {f"prison_c{k}": f"prison, clinic {k}" for k in (1, 2)}
_LABELS |= {"joint_wald": "Wald test of the products", "joint_p": "Its p"}


def _cox(right: str, options: str = "") -> str:
    return fitted("CoxPH", survival(right), options)


case(
    "appendix.stata-cox-breslow",
    "Addicts in Stata: Cox model",
    *(ADDICTS, _cox(MAIN), _FRAME, _LIMITS, _RATIO_SE, _CHI2, TABLE, _LOGLIK),
    """
    print("Null log likelihood:", fit.llnull)
    print("Pseudo R2:", 1 - fit.llf / fit.llnull)
    """,
    *(_CRITERIA, _LR, _SCORE),
    labels={"loglik_null": "Null log likelihood", "pseudo_r2": "Pseudo R2"},
)
case(
    "appendix.sas-cox-breslow",
    "Addicts in SAS: Cox model",
    *(ADDICTS, _cox(MAIN), _FRAME, _CHI2, TABLE),
)
case(
    "appendix.stata-cox-exact-marginal",
    "Addicts in Stata: Cox model with exact ties",
    *(ADDICTS, _cox(MAIN, _EXACT), *_STATA),
)
case(
    "appendix.sas-cox-exact",
    "Addicts in SAS: Cox model with exact ties",
    *(ADDICTS, _cox(MAIN, _EXACT), _FRAME, _CHI2, TABLE),
)
case(
    "appendix.r-cox-efron",
    "Addicts in R: Cox model with Efron's ties",
    *(ADDICTS, _cox(MAIN, _EFRON), _FRAME, TABLE, _LR, _WALD, _SCORE),
    """
    print("R2:", 1 - math.exp(2 * (fit.llnull - fit.llf) / fit.nobs))
    print("Largest possible R2:", 1 - math.exp(2 * fit.llnull / fit.nobs))
    """,
    labels={"r2": "R2", "r2_max": "Largest possible R2"},
)
case(
    "appendix.cox-interaction",
    "Addicts: tests of two products with clinic",
    *(_PRODUCTS, _cox(f"{MAIN} + clin_pr + clin_do"), _FRAME, TABLE, _LOGLIK, _LR, _CRITERIA),
    f"""
    formula = "{survival(MAIN)}"
    reduced = crisk.CoxPH.from_formula(formula, data).fit()
    statistic, pvalue, df = fit.compare_lr_test(reduced)
    print("LR test of the products:", statistic, "The LR test's p:", pvalue)
    """,
    _JOINT.replace("Its p", "The Wald test's p"),
    labels=_LABELS
    | {"nested_lr": "LR test of the products", "nested_p": "The LR test's p"}
    | {"joint_p": "The Wald test's p"},
)
case(
    "appendix.stata-stratified",
    "Addicts in Stata: stratified by clinic",
    *(ADDICTS, _cox(_STRATIFIED), _FRAME, _RATIO_SE, TABLE, _LOGLIK, _LR),
)
case(
    "appendix.stata-stratified-interaction",
    "Addicts in Stata: stratified, with the effect of prison in clinic 2",
    *(_PRODUCTS, _cox(_INTERACTION), _FRAME, _CONTRASTS, _LIMITS, _RATIO_SE, TABLE, _LOGLIK, _LR),
    labels=_LABELS,
)
case(
    "appendix.sas-stratified-contrasts",
    "Addicts in SAS: stratified, with the effect of prison in each clinic",
    *(_PRODUCTS, _cox(_INTERACTION), _FRAME, _CONTRASTS, _CHI2, _RATIO_SE, TABLE, _JOINT),
    labels=_LABELS,
)
case(
    "appendix.r-stratified",
    "Addicts in R: stratified, without and with products",
    *(_PRODUCTS, 'print("Without products")', _cox(_STRATIFIED, _EFRON), _FRAME, TABLE, _LR),
    *('print("With products")', _cox(_INTERACTION, _EFRON), _FRAME, _CONTRASTS, TABLE),
    *(_LR, _WALD, _SCORE),
    labels=_LABELS | {"additive": "Without products", "interaction": "With products"},
)
for _program, _ties in {"Stata": "", "R": _EFRON}.items():
    case(
        f"appendix.{_program.lower()}-ph-test",
        f"Addicts in {_program}: PH tests on scaled residuals",
        ADDICTS,
        _cox(MAIN, _ties),
        'print(fit.test_ph("scaled", transform="rank").table)',
        names={"rho": "correlation"},
    )
case(
    "appendix.sas-ph-correlation",
    "Addicts in SAS: Schoenfeld residuals against ranked time",
    ADDICTS,
    _cox(MAIN),
    """
    print(fit.test_ph("correlation").table)
    residuals = fit.schoenfeld_residuals["clinic"]
    line = stats.linregress(residuals, stats.rankdata(residuals.index))
    print("Slope of rank on clinic's residual:", line.slope, "Its SE:", line.stderr)
    """,
    labels={"r": "Correlation", "slope": "Slope of rank on clinic's residual"}
    | {"slope_se": "Its SE"},
)
case(
    "appendix.r-adjusted-curve",
    "Addicts in R: the adjusted curve of one person",
    ADDICTS,
    _cox(MAIN, _EFRON),
    """
    person = {"prison": 0, "dose": 70, "clinic": 2}
    counts = crisk.layouts.risk_sets("Surv(survt, status) ~ 1", data).set_index("time")
    curve = fit.get_prediction(person, counts.index, which="survival").summary_frame()
    table = counts[["n_risk", "n_event"]].join(curve.set_index("time")[["estimate", "se"]])
    # R's interval is on the log scale; crisk's own is on the log-log scale.
    factor = np.exp(stats.norm.ppf(0.975) * table["se"] / table["estimate"])
    table["lower"] = table["estimate"] / factor
    table["upper"] = (table["estimate"] * factor).clip(upper=1)
    """,
    TABLE,
    rows="time",
)
case(
    "appendix.stata-dose-log-time",
    "Addicts in Stata: dose times log time",
    *(ADDICTS, _cox(f"{MAIN} + dose:np.log(_t)"), *_STATA),
    names={"logtdose": "dose:np.log(_t)"},
)


def _split(cuts: str) -> str:
    return f"""
        people = crisk.datasets.load_addicts()
        data = crisk.layouts.split("Surv(survt, status) ~ 1", people, {cuts})
    """


_PERIODS = """
    data["hv1"] = data["clinic"] * (data["start"] < 365)
    data["hv2"] = data["clinic"] * (data["start"] >= 365)
"""
_ROWS = 'print("Rows:", len(data))'
case(
    "appendix.stata-heaviside",
    "Addicts in Stata: clinic before and after one year, coded two ways",
    *(_split("[365]"), _PERIODS, 'print("One step function")'),
    *(fitted("CoxPH", f"Surv(start, stop, status) ~ {MAIN} + hv2"), *_STATA),
    'print("Two step functions")',
    fitted("CoxPH", "Surv(start, stop, status) ~ prison + dose + hv1 + hv2"),
    *("print(fit.summary_frame().to_string())", _ROWS),
    labels={"one": "One step function", "two": "Two step functions", "n": "Rows"},
)


def _both_variances(id: str, title: str, cuts: str, columns: str, right: str) -> None:
    case(
        id,
        title,
        _split(cuts),
        columns,
        f"""
        formula = "Surv(start, stop, status) ~ {right}"
        model = crisk.CoxPH.from_formula(formula, data, id="id", ties="efron")
        plain, robust = model.fit(cov_type="nonrobust"), model.fit(cov_type="robust")
        print(robust.summary_frame().assign(se_model=plain.bse).to_string())
        print("LR chi-square:", plain.test_overall("lr").statistic)
        """,
        _ROWS,
        labels={"se": "Robust SE", "n": "Rows"},
    )


_both_variances(
    "appendix.r-dose-log-time",
    "Addicts in R: dose times log time",
    '"events"',
    'data["logtdose"] = data["dose"] * np.log(data["stop"])',
    f"{MAIN} + logtdose",
)
_both_variances(
    "appendix.r-heaviside",
    "Addicts in R: clinic before and after one year",
    "[365]",
    _PERIODS,
    "prison + dose + hv1 + hv2",
)
for _id, _title, _right in [
    ("appendix.r-cox-frailty-stratified", "stratified, with a gamma frailty", _STRATIFIED),
    ("appendix.r-cox-frailty", "a gamma frailty in place of clinic", "prison + dose"),
]:
    case(
        _id,
        f"Addicts in R: {_title}",
        *(ADDICTS, _cox(_right, f'{_EFRON}, frailty="gamma", shared="id"'), _FRAME, _CHI2, TABLE),
        'print("theta:", fit.theta, "Integrated log likelihood:", fit.llf)',
        labels={"integrated_loglik": "Integrated log likelihood", "total_df": "Total df"},
    )
