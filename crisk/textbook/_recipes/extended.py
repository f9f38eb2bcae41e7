"""Chapter 6: time-dependent variables."""

from crisk.textbook._recipes.cox import ADDICTS, REMISSION, cox, model, proportionality
from crisk.textbook._recipes.writing import SUMMARY, TABLE, case, fitted, load

_CLINIC_1 = f'{ADDICTS}\ndata["clinic1"] = (data["clinic"] == 1).astype(int)'
_LINEAR = cox("prison + dose + clinic1 + clinic1:_t")


def _two_periods(id: str, title: str, data: str, fixed: str, term: str, cut: int) -> None:
    product = f"{term}:I(_t >= {cut})"
    names = {f"{term}:g1": f"{product}[False]", f"{term}:g2": f"{product}[True]"}
    labels = {f"{term}:g1": f"{term}, t < {cut}", f"{term}:g2": f"{term}, t >= {cut}"}
    model(id, title, data, fixed + product, names=names, labels=labels)


_two_periods(
    "ch6.addicts-heaviside",
    "Addicts: clinic before and after one year",
    _CLINIC_1,
    "prison + dose + ",
    "clinic1",
    365,
)
case(
    "ch6.addicts-linear-time",
    "Addicts: clinic times time",
    _CLINIC_1,
    _LINEAR,
    SUMMARY,
    'print("Covariance of the clinic terms:", fit.cov_params().loc["clinic1", "clinic1:_t"])',
    labels={"cov_clinic1_clinic1_t": "Covariance of the clinic terms"},
    names={"clinic1:t": "clinic1:_t"},
)
case(
    "ch6.addicts-hr-over-time",
    "Addicts: the hazard ratio of clinic at five times",
    _CLINIC_1,
    _LINEAR,
    """
    days = [91.5, 274, 458.5, 639, 821.5]
    first = {"clinic1": 1, "prison": 0, "dose": 0}
    second = {"clinic1": 0, "prison": 0, "dose": 0}
    table = fit.hazard_ratios(first, second, times=days).set_axis(days)
    """,
    TABLE,
    rows="day",
)
case(
    "ch6.stanford",
    "Stanford heart transplants: transplant as a time-dependent variable",
    """
    people = crisk.datasets.load_stanford()
    # Four recipients have no mismatch score.
    people = people[(people["transplant"] == 0) | people["tms"].notna()]
    people = people.fillna({"tms": 0, "age_tx": 0})
    data = crisk.layouts.merge_covariate(
        "Surv(survt, status) ~ 1",
        people,
        people[["id", "wait"]].assign(ht=1),
        id="id",
        time="wait",
        switch="at",
        initial={"ht": 0},
    )
    """,
    fitted("CoxPH", "Surv(start, stop, status) ~ ht + ht:tms + ht:age_tx"),
    SUMMARY,
)
_ROWS = {f"{name}{k}": (name, k) for name in ("Barry", "Gary", "Harry", "Larry") for k in (1, 2, 3)}
case(
    "ch6.counting-process-layout",
    "Four subjects: start-stop rows",
    load("smoke4"),
    """
    rows = crisk.layouts.split("Surv(survt, status) ~ smoke", data, "events")
    rows["smoke_t"] = rows["smoke"] * rows["stop"]
    print(rows.set_index(["id", "period"]).to_string())
    """,
    labels={key: name for key, (name, _) in _ROWS.items()},
    names=_ROWS,
)
proportionality(
    "ch6.ph-remission-scaled",
    "Remission: PH tests on scaled residuals",
    REMISSION,
    "sex + logwbc + rx",
    '"scaled", transform="rank"',
)
_two_periods(
    "ch6.remission-heaviside",
    "Remission: sex before and after 15 weeks",
    REMISSION,
    "logwbc + rx + ",
    "sex",
    15,
)
_STEPS = "sex:I(1 + 2 * np.minimum(_t // 4, 4))"
model(
    "ch6.remission-sex-by-time",
    "Remission: sex times time",
    f"{REMISSION}\n# The printout's time is 1, 3, 5, 7 or 9, in steps of four weeks.",
    f"sex + logwbc + rx + {_STEPS}",
    labels={"sex:tg": "sex:time"},
    names={"sex:tg": _STEPS},
)
model("ch6.chemo-cox", "Gastric cancer: treatment alone", load("chemo"), "tx")
_PERIOD = "tx:C(np.digitize(_t, [250, 500]))"
model(
    "ch6.chemo-3-periods",
    "Gastric cancer: treatment in three periods",
    load("chemo"),
    _PERIOD,
    labels={"tx:g1": "tx, t < 250", "tx:g2": "tx, 250 <= t < 500", "tx:g3": "tx, t >= 500"},
    names={f"tx:g{k + 1}": f"{_PERIOD}[{k}]" for k in range(3)},
)
_two_periods(
    "ch6.chemo-2-periods", "Gastric cancer: treatment in two periods", load("chemo"), "", "tx", 250
)
