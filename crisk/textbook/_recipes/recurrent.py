"""Chapter 8, and the appendix's part on it: recurrent events."""

from crisk.textbook._recipes.appendix_parametric import STATA
from crisk.textbook._recipes.parametric import FRAILTY_TEST, LOG_TIME
from crisk.textbook._recipes.writing import SUMMARY, TABLE, call, case, fitted, load, text

_BLADDER = "# The first subject has no follow-up.\n" + load("bladder", '.query("stop > 0")')
_SHOCKS = "# Two rows have no end.\n" + load("defibrillator", ".dropna()")
_FORMULA = "Surv(start, stop, event) ~ tx + num + size"
_FORMS = {"cp": "counting-process", "scp": "stratified", "gt": "gap-time", "m": "marginal"}
_ROBUST = {"se": "Robust SE"}


def _model(options: str = "") -> str:
    made = call("model = crisk.RecurrentCox.from_formula", "formula", "data", 'id="id"', options)
    return f"{_BLADDER}\n{text('formula', _FORMULA)}\n{made}"


case(
    "ch8.table-8.5",
    "Bladder cancer: risk sets of the first 26 subjects",
    load("bladder", '.query("stop > 0 and id <= 26")'),
    """
    table = crisk.layouts.risk_sets("Surv(start, stop, event) ~ 1", data)
    print(table.set_index("time")[["n_risk", "n_event"]])
    """,
    rows="time",
)
case(
    "ch8.table-8.8",
    "Bladder cancer: the counting-process model",
    _model(),
    """
    fit = model.fit(cov_type="nonrobust")
    table = fit.summary_frame()
    table["chi2"] = table["z"] ** 2
    print(table.to_string())
    print("-2 log L:", -2 * fit.llf)
    """,
    labels={"exp": "Haz. ratio"},
    names={"se_model": "se", "chisq_model": "chi2", "p_model": "pvalue"},
)
case(
    "ch8.table-8.9",
    "Bladder cancer: the robust covariance matrix",
    _model(),
    "print(model.fit().cov_params())",
    labels={f"cov_{name}": name for name in ("tx", "num", "size")},
)
case(
    "ch8.table-8.10-8.11",
    "Bladder cancer: treatment under four approaches",
    _BLADDER,
    text("formula", _FORMULA),
    """
    rows = {}
    for form in ["counting-process", "stratified", "gap-time", "marginal"]:
        most = 4 if form == "marginal" else None
        model = crisk.RecurrentCox.from_formula(
            formula, data, id="id", form=form, max_events=most
        )
        plain, table = model.fit(cov_type="nonrobust"), model.fit().summary_frame()
        rows[form] = table.assign(se_model=plain.bse, p_model=plain.pvalues).loc["tx"]
    print(pd.DataFrame(rows).T.to_string())
    """,
    labels=_FORMS | _ROBUST | {"p": "Robust p", "exp": "Haz. ratio"},
)
case(
    "ch8.table-8.12",
    "Bladder cancer: the effect of treatment on each recurrence",
    _BLADDER,
    text("formula", _FORMULA),
    """
    tables = {}
    for form in ["stratified", "gap-time", "marginal"]:
        fit = crisk.RecurrentCox.from_formula(
            formula, data, id="id", form=form, max_events=4, by_event=True
        ).fit()
        tables[form] = fit.summary_frame().filter(like="tx:", axis=0).set_axis([1, 2, 3, 4])
    print(pd.concat(tables)[["coef", "se"]])
    """,
    labels={f"{key}{k}": f"{form}, event {k}" for key, form in _FORMS.items() for k in range(5)}
    | _ROBUST,
    names={f"{key}{k}": (form, k) for key, form in _FORMS.items() for k in range(5)},
)
case(
    "ch8.table-8.13",
    "Bladder cancer: robust tests of treatment under two approaches",
    _BLADDER,
    text("formula", _FORMULA),
    """
    rows = {}
    for form in ["counting-process", "stratified"]:
        fit = crisk.RecurrentCox.from_formula(formula, data, id="id", form=form).fit()
        rows[form] = fit.summary_frame().assign(chi2=fit.tvalues**2).loc["tx"]
    print(pd.DataFrame(rows).T.to_string())
    """,
    labels=_FORMS | _ROBUST | {"exp": "Haz. ratio"},
)
_FRAILTY = fitted("ParametricSurvival", _FORMULA, 'metric="ph", frailty="gamma", shared="id"')
case(
    "ch8.shared-frailty",
    "Bladder cancer: Weibull model with a shared frailty",
    _BLADDER,
    _FRAILTY,
    SUMMARY,
    FRAILTY_TEST,
    labels=LOG_TIME,
)
case("ch8.table-8.14-8.15", "Macular degeneration: four approaches")


def _three_subjects(id: str, title: str, rows: list[tuple[str, int, int]]) -> None:
    listed = "".join(f'    ("{name}", {start}, {stop}),\n' for name, start, stop in rows)
    case(
        id,
        title,
        f"rows = [\n{listed}]",
        """
        data = pd.DataFrame(rows, columns=["id", "start", "stop"]).assign(event=1)
        formula = "Surv(start, stop, event) ~ 1"
        for form, number in [("gap-time", 1), ("gap-time", 2), ("marginal", 2)]:
            fit = crisk.recurrent_curves(formula, data, id="id", form=form)
            table = fit.life_table().query("group == @number and n_event > 0")
            print(f"Event {number}, {form}")
            print(table[["time", "n_risk", "survival"]].set_axis([1, 2, 3]))
        """,
        labels={"first": "Event 1", "second_gap": "Event 2, gap-time"}
        | {"second_marginal": "Event 2, marginal"},
        names={"first": "Event 1, gap-time"},
    )


_three_subjects(
    "ch8.curves-three-subjects",
    "Three subjects: curves to the first and second events",
    [
        *[("M", 0, 100), ("M", 100, 105), ("H", 0, 30), ("H", 30, 50)],
        *[("P", 0, 20), ("P", 20, 60), ("P", 60, 85)],
    ],
)
_three_subjects(
    "ch8.curves-practice",
    "Three more subjects: curves to the first and second events",
    [("A", 0, 70), ("A", 70, 90), ("S", 0, 20), ("S", 20, 30), ("C", 0, 10), ("C", 10, 40)],
)
case(
    "ch8.table-t.1",
    "Defibrillators: treatment under four approaches",
    _SHOCKS,
    """
    data = data.assign(gap=data["stop"] - data["start"])
    # The authors fitted this event as censored, and kept the listed event numbers.
    data.loc[(data["id"] == 12) & (data["interval"] == 2), "event"] = 0
    formulas = {
        "counting-process": "Surv(start, stop, event) ~ tx + smoking",
        "stratified": "Surv(start, stop, event) ~ tx + smoking + strata(interval)",
        "gap-time": "Surv(gap, event) ~ tx + smoking + strata(interval)",
        "marginal": "Surv(stop, event) ~ tx + smoking + strata(interval)",
    }
    rows = {}
    for form, formula in formulas.items():
        fit = crisk.CoxPH.from_formula(formula, data, cluster="id").fit()
        rows[form] = fit.summary_frame().assign(chi2=fit.tvalues**2).loc["tx"]
    print(pd.DataFrame(rows).T.to_string())
    """,
    labels=_FORMS | _ROBUST | {"exp": "Haz. ratio"},
)
for _id, _title in {
    "ch8.table-t.2": "Defibrillators: risk sets of all start-stop rows",
    "ch8.table-t.3": "Defibrillators: the product-limit formula misused on all rows",
}.items():
    case(
        _id,
        _title,
        _SHOCKS,
        fitted("KaplanMeier", "Surv(start, stop, event) ~ 1"),
        """
        table = fit.survival(sorted(set(data["stop"]))).set_index("time")
        print(table[["n_risk", "n_event", "estimate"]].to_string())
        """,
        rows="time",
    )


def _shock(id: str, title: str, form: str, number: int) -> None:
    case(
        id,
        title,
        _SHOCKS,
        f"""
        formula = "Surv(start, stop, event) ~ 1"
        fit = crisk.recurrent_curves(formula, data, id="id", form="{form}")
        table = fit.life_table().query("group == {number}").set_index("time")
        """,
        TABLE,
        rows="time",
    )


_shock("ch8.defibrillator-s1", "Defibrillators: time to the first shock", "gap-time", 1)
_shock("ch8.defibrillator-s2c", "Defibrillators: from first to second shock", "gap-time", 2)
_shock("ch8.defibrillator-s2m", "Defibrillators: from entry to second shock", "marginal", 2)

for _key in ("cp", "scp", "gt"):
    case(
        f"appendix.stata-recurrent-{_key}",
        f"Bladder cancer in Stata: the {_FORMS[_key]} model",
        _model(f'form="{_FORMS[_key]}"'),
        """
        # Stata multiplies a robust variance by G / (G - 1), for G subjects.
        fit = model.fit(use_correction=True)
        table = fit.summary_frame()
        table[["coef_lower", "coef_upper"]] = fit.conf_int()
        wald = fit.test_overall("wald")
        print(table.to_string())
        print("Log likelihood:", fit.llf)
        print("Wald chi-square:", wald.statistic, "Wald p:", wald.pvalue)
        print("Rows:", fit.nobs, "Events:", data["event"].sum())
        """,
        labels=_ROBUST | {"n": "Rows"},
    )
case(
    "appendix.sas-recurrent",
    "Bladder cancer in SAS: three approaches",
    _BLADDER,
    text("formula", _FORMULA),
    """
    for form in ["counting-process", "stratified", "gap-time"]:
        model = crisk.RecurrentCox.from_formula(formula, data, id="id", form=form)
        table = model.fit().summary_frame()
        table["se_ratio"] = table["se"] / model.fit(cov_type="nonrobust").bse
        table["chi2"] = table["z"] ** 2
        print(form)
        print(table.to_string())
    """,
    labels=_FORMS | _ROBUST | {"se_ratio": "SE ratio"},
)
case(
    "appendix.r-recurrent",
    "Bladder cancer in R: three approaches, with Efron's ties",
    _BLADDER,
    text("formula", _FORMULA),
    """
    for form in ["counting-process", "stratified", "gap-time"]:
        model = crisk.RecurrentCox.from_formula(
            formula, data, id="id", form=form, ties="efron"
        )
        plain = model.fit(cov_type="nonrobust")
        print(form)
        print(model.fit().summary_frame().assign(se_model=plain.bse).to_string())
        print("LR chi-square:", plain.test_overall("lr").statistic)
    """,
    labels=_FORMS | _ROBUST,
)
case(
    "appendix.stata-shared-frailty",
    "Bladder cancer in Stata: Weibull model with a shared frailty",
    _BLADDER,
    _FRAILTY,
    STATA,
    FRAILTY_TEST,
    labels=LOG_TIME,
)
