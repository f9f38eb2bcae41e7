"""Chapters 3 to 5: the Cox model, its assumption, and strata."""

from typing import Any

from crisk.textbook._recipes.curves import LIFE_TABLE
from crisk.textbook._recipes.writing import SUMMARY, TABLE, case, fitted, load, survival, text

REMISSION, ADDICTS = load("anderson"), load("addicts")
_VETS, _MYELOMA = load("vets"), load("myeloma")
_PSBIN = f'{_VETS}\ndata["psbin"] = (data["perf"] >= 60).astype(int)'
_OTHERS = "perf + disdur + age + priortx"
_EIGHT = "strata(large, adeno, small, psbin)"
_FOUR = "strata(small, psbin)"


def cox(right: str) -> str:
    """The lines that fit a Cox model."""
    return fitted("CoxPH", survival(right))


def model(id: str, title: str, data: str, right: str, **layout: Any) -> None:
    """A case that is one Cox model's printout."""
    case(id, title, data, cox(right), SUMMARY, **layout)


def proportionality(id: str, title: str, data: str, right: str, how: str = '"correlation"') -> None:
    """A case that is a column of P(PH)."""
    case(id, title, data, cox(right), f"print(fit.test_ph({how}))", names={"p_ph": "pvalue"})


def _nested(id: str, title: str, data: str, reduced: str, added: str) -> None:
    case(
        id,
        title,
        data,
        text("formula", survival(reduced)),
        text("added", added),
        """
        reduced = crisk.CoxPH.from_formula(formula, data).fit()
        full = crisk.CoxPH.from_formula(f"{formula} + {added}", data).fit()
        statistic, pvalue, df = full.compare_lr_test(reduced)
        print("-2 log L, reduced:", -2 * reduced.llf)
        print("-2 log L, full:", -2 * full.llf)
        print("Chi-square:", statistic, "df:", df, "p:", pvalue)
        """,
    )


def _products(terms: list[str], strata: list[str]) -> str:
    return " + ".join([*terms, *(f"{term}:{each}" for term in terms for each in strata)])


model("ch3.remission-model-1", "Remission: treatment alone", REMISSION, "rx")
model("ch3.remission-model-2", "Remission: treatment and log WBC", REMISSION, "rx + logwbc")
model("ch3.remission-model-3", "Remission: with their product", REMISSION, "rx * logwbc")
_nested(
    "ch3.lr-interaction",
    "Remission: likelihood ratio test of the product",
    REMISSION,
    "rx + logwbc",
    "rx:logwbc",
)
case(
    "ch3.interaction-hr",
    "Remission: the hazard ratio at two values of log WBC",
    REMISSION,
    cox("rx * logwbc"),
    """
    logwbc = [2, 4]
    table = fit.hazard_ratios({"rx": 1, "logwbc": logwbc}, {"rx": 0, "logwbc": logwbc})
    table.index = logwbc
    table["se_hr"] = table["hazard_ratio"] * table["se"]
    """,
    TABLE,
    rows="logwbc",
    labels={"se_hr": "SE of ratio"},
)
case(
    "ch3.adjusted-curves",
    "Remission: adjusted curves as powers of the baseline",
    REMISSION,
    cox("rx + logwbc"),
    """
    mean = data["logwbc"].mean()
    rx = pd.Series({"rx = 0": 0, "rx = 1": 1, "mean rx": data["rx"].mean()})
    linear = fit.params["rx"] * rx + fit.params["logwbc"] * mean
    print(pd.DataFrame({"linear predictor": linear, "power": np.exp(linear)}))
    print("Mean log WBC:", mean)
    """,
    labels={"rx0": "rx = 0", "rx1": "rx = 1", "rx_mean": "mean rx", "power": "Power"}
    | {"lp": "Linear predictor", "mean_logwbc": "Mean log WBC"},
)
case(
    "ch3.risk-sets-time-on-study",
    "Four subjects: risk sets by time on study",
    load("hijk"),
    fitted("KaplanMeier", survival("1")),
    LIFE_TABLE,
    TABLE,
    rows="time",
)
case(
    "ch3.risk-sets-age",
    "Four subjects: risk sets by age",
    load("hijk"),
    fitted("KaplanMeier", "Surv(age0, age, status) ~ 1"),
    LIFE_TABLE,
    TABLE,
    rows="age",
)
case("ch3.framingham-time-scales", "Framingham: six ways to adjust for age")
model(
    "ch3.vets-large-reference",
    "Veterans: all predictors, against large cells",
    _VETS,
    f"tx + adeno + small + squamous + {_OTHERS}",
)
model("ch3.myeloma-model-1", "Myeloma: with products", _MYELOMA, "platelets * (age + sex)")
model("ch3.myeloma-model-2", "Myeloma: platelets, age and sex", _MYELOMA, "platelets + age + sex")
model("ch3.myeloma-model-3", "Myeloma: platelets and age", _MYELOMA, "platelets + age")
model("ch3.myeloma-model-4", "Myeloma: platelets and sex", _MYELOMA, "platelets + sex")
model("ch3.myeloma-model-5", "Myeloma: platelets alone", _MYELOMA, "platelets")
case(
    "ch3.evans-model-1",
    "Evans County: chronic disease alone",
    load("evans"),
    """
    # The book used unrounded times, which break three ties.
    later = data.query("chr == 0 and survt in (1.8, 3.5, 9.2)").drop_duplicates("survt")
    data.loc[later.index, "survt"] += 0.01
    """,
    cox("chr"),
    """
    table = fit.summary_frame()
    table["chi2"] = table["z"] ** 2
    print(table.to_string())
    print("Log likelihood:", fit.llf)
    """,
)
case("ch3.evans-models-2-3", "Evans County: chronic disease and age")
model("ch3.test-3-model-1", "Remission: products with rx", REMISSION, "rx * (sex + logwbc)")
model("ch3.test-3-model-2", "Remission: rx by sex, and log WBC", REMISSION, "rx * sex + logwbc")
model("ch3.test-3-model-3", "Remission: rx by sex", REMISSION, "rx * sex")
model("ch3.test-3-model-4", "Remission: rx, sex and log WBC", REMISSION, "rx + sex + logwbc")
_nested(
    "ch3.test-3-chunk",
    "Remission: likelihood ratio test of both products",
    REMISSION,
    "rx + sex + logwbc",
    "rx:sex + rx:logwbc",
)

case(
    "ch4.loglog-values",
    "Two values on the log-log scale",
    """
    survival = [0.54, 0.25]
    print(pd.DataFrame({"-ln(-ln S)": -np.log(-np.log(survival))}, index=survival))
    """,
    rows="S",
    labels={"value": "-ln(-ln S)"},
)
case(
    "ch4.logwbc-category-means",
    "Remission: mean log WBC in three groups",
    REMISSION,
    """
    groups = pd.cut(data["logwbc"], [0, 2.3, 3, 9], labels=["low", "medium", "high"])
    print(data["logwbc"].groupby(groups, observed=True).agg(["size", "mean"]))
    """,
)
proportionality("ch4.ph-remission-2", "Remission: PH tests of two terms", REMISSION, "rx + logwbc")
proportionality(
    "ch4.ph-remission-3", "Remission: PH tests of three terms", REMISSION, "rx + logwbc + sex"
)
_ALL = f"tx + large + adeno + small + {_OTHERS}"
model("ch4.vets-cox", "Veterans: all predictors, against squamous cells", _VETS, _ALL)
proportionality("ch4.ph-vets", "Veterans: PH tests", _VETS, _ALL)
model("ch4.addicts-cox", "Addicts: clinic, prison and dose", ADDICTS, "clinic + prison + dose")
proportionality("ch4.ph-addicts", "Addicts: PH tests", ADDICTS, "clinic + prison + dose")
_BY_CLINIC = "prison + dose + strata(clinic)"
model("ch4.addicts-stratified", "Addicts: stratified by clinic", ADDICTS, _BY_CLINIC)

_BY_SEX = "logwbc + rx + strata(sex)"
proportionality("ch5.ph-remission", "Remission: PH tests", REMISSION, "logwbc + rx + sex")
model("ch5.stratified-sex", "Remission: stratified by sex", REMISSION, _BY_SEX)
model(
    "ch5.stratified-sex-reduced",
    "Remission: stratified by sex, without treatment",
    REMISSION,
    "logwbc + strata(sex)",
)
_nested(
    "ch5.lr-rx",
    "Remission: likelihood ratio test of treatment",
    REMISSION,
    "logwbc + strata(sex)",
    "rx",
)
for _sex, _who in enumerate(["males", "females"]):
    case(
        f"ch5.{_who}",
        f"Remission: {_who} only",
        load("anderson", f'.query("sex == {_sex}")'),
        cox("logwbc + rx"),
        """
        table = fit.summary_frame()
        table["P(PH)"] = fit.test_ph("correlation").table["pvalue"]
        print(table.to_string())
        print("Log likelihood:", fit.llf)
        """,
    )
model(
    "ch5.stratified-sex-interaction",
    "Remission: stratified by sex, with products",
    REMISSION,
    "logwbc + rx + sex:logwbc + sex:rx + strata(sex)",
)
_nested(
    "ch5.lr-no-interaction",
    "Remission: test of the no-interaction assumption",
    REMISSION,
    _BY_SEX,
    "sex:logwbc + sex:rx",
)
model("ch5.vets-8-strata", "Veterans: eight strata", _PSBIN, f"tx + age + {_EIGHT}")
_CELLS = ["large", "adeno", "small"]
model(
    "ch5.vets-8-strata-interaction",
    "Veterans: eight strata, with products",
    _PSBIN,
    _products(["tx", "age"], [*_CELLS, "psbin", *(f"{x}:psbin" for x in _CELLS)]) + f" + {_EIGHT}",
)
case(
    "ch5.vets-8-strata-slopes",
    "Veterans: the coefficients in each of eight strata",
    _PSBIN,
    """
    data["g"] = data.eval("1 + large + 2 * adeno + 3 * small + 4 * psbin")
    formula = "Surv(survt, status) ~ tx + age"
    table = pd.DataFrame(columns=["tx", "age"])
    for g, rows in data.groupby("g"):
        table.loc[f"g{g}"] = crisk.CoxPH.from_formula(formula, rows).fit().params
    """,
    TABLE,
    rows="stratum",
)
_nested(
    "ch5.lr-vets-8-strata",
    "Veterans: test of no interaction with eight strata",
    _PSBIN,
    f"tx + age + {_EIGHT}",
    "(tx + age):((large + adeno + small) * psbin)",
)
model("ch5.vets-small-cell", "Veterans: small cells or others", _VETS, f"tx + small + {_OTHERS}")
_MAIN = ["tx", "disdur", "age", "priortx"]
model("ch5.vets-4-strata", "Veterans: four strata", _PSBIN, " + ".join([*_MAIN, _FOUR]))
model(
    "ch5.vets-4-strata-interaction",
    "Veterans: four strata, with products",
    _PSBIN,
    _products(_MAIN, ["small", "psbin", "small:psbin"]) + f" + {_FOUR}",
)
_nested(
    "ch5.lr-vets-4-strata",
    "Veterans: test of no interaction with four strata",
    _PSBIN,
    " + ".join([*_MAIN, _FOUR]),
    "(tx + disdur + age + priortx):(small * psbin)",
)
model(
    "ch5.addicts-interaction",
    "Addicts: stratified by clinic, with products",
    ADDICTS,
    "prison + dose + clinic:prison + clinic:dose + strata(clinic)",
)
_nested(
    "ch5.lr-addicts",
    "Addicts: test of the no-interaction assumption",
    ADDICTS,
    _BY_CLINIC,
    "clinic:prison + clinic:dose",
)
