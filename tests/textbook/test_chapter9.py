"""Chapter 9 of Kleinbaum and Klein, to one unit of the last printed digit."""

import json
from pathlib import Path

import pytest
from helpers import external

import crisk

PRINTED = json.loads((Path(__file__).parent / "chapter9.json").read_text())
BYAR = "Surv(time, cause) ~ Rx + Age + Wt + PF + Hx + HG + SZ + SG"


def agrees(computed, printed):
    return abs(computed - float(printed)) <= 1.0001 * 10 ** -len(printed.partition(".")[2])


def check(table, fit, misprints=(), sides=2):
    frame = fit.summary_frame().assign(pvalue=lambda f: f["pvalue"] * sides / 2)
    for key, column in {"coef": "coef", "se": "se", "p": "pvalue", "hr": "hazard_ratio"}.items():
        for (name, printed), value in zip(PRINTED[table][key].items(), frame[column], strict=True):
            assert agrees(value, printed) != (f"{key}.{name}" in misprints), (key, name)
    for key, value in {"loglik": fit.llf, "minus2loglik": -2 * fit.llf}.items():
        assert key not in PRINTED[table] or agrees(value, PRINTED[table][key])


def test_byar_tables():
    byar = external("byar")
    specific = crisk.CauseSpecificCox.from_formula(BYAR, byar).fit()
    for cause in (1, 2, 3):
        check(f"9.{cause}", specific[cause])
    cases = crisk.worst_case(BYAR, byar, cause=1)
    check("9.4", cases.all_fail)
    check("9.5", cases.all_survive)
    check("9.10", crisk.FineGray.from_formula(BYAR, byar, cause=1).fit(), sides=1)
    check("9.14", crisk.LunnMcNeil.from_formula(BYAR, byar).fit())
    check("9.15", crisk.LunnMcNeil.from_formula(BYAR, byar, form="alternative").fit(), ["hr.RxCVD"])
    check("9.16", crisk.LunnMcNeil.from_formula(BYAR, byar, common="all").fit())


@pytest.mark.parametrize("event", [2, 3])
def test_bladder_with_exact_ties(event):
    formula, data = "Surv(time, event) ~ tx + num + size", crisk.datasets.load_bladder53()
    check(
        f"test-6-event{event}",
        crisk.CoxPH.from_formula(formula, data, cause=event, ties="exact").fit(),
    )


def test_life_tables():
    data = crisk.datasets.load_headneck24()
    table = (
        crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ 1", data).fit().life_table(1)
    )
    columns = {
        "n": "n_risk",
        "m": "n_event",
        "h": "hazard",
        "S_prev": "survival_before",
        "I": "increment",
    }
    columns |= {
        "cif": "incidence",
        "cif_other": "competing_incidence",
        "cpc": "conditional_probability",
    }
    assert table["time"].tolist() == [float(time) for time in PRINTED["9.9"]["n"]]
    for key, cells in (PRINTED["9.9"] | PRINTED["9.11"]).items():
        for time, printed in cells.items():
            value = table.set_index("time").loc[float(time), columns[key]]
            assert agrees(value, printed) if "." in printed else value == int(printed)
