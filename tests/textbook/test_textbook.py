"""Every printed result, and the command that shows them."""

import json
from pathlib import Path

import pytest
from crisk.textbook._reproduce import ledger
from helpers import external

from crisk import textbook
from crisk.__main__ import main

CASES = textbook.cases()
REACHABLE = CASES.index[CASES["status"].isin(["match", "erratum"])]
# The right values of the misprinted cells, from independent fits in R or SciPy.
CORRECTIONS = json.loads(Path(__file__).with_name("textbook_corrections.json").read_text())
# There the reference mixes the book's rounded hazard ratio with unrounded hazards.
ROUNDED_INPUTS = {"ch10.colorectal": 1e-4, "ch10.practice-events": 2e-3}
EXPECTED_WARNINGS = {
    "ch3.risk-sets-age": "No one is at risk",
    "ch7.addicts-frailty-boundary": "boundary",
}


def reproduce(name):
    data = CASES.loc[name, "data"]
    if data in ("byar", "addicts", "myeloma"):
        external(data)
    if name not in EXPECTED_WARNINGS:
        return textbook.reproduce(name)
    with pytest.warns(UserWarning, match=EXPECTED_WARNINGS[name]):
        return textbook.reproduce(name)


@pytest.mark.parametrize("name", REACHABLE)
def test_cells_agree_and_misprints_get_the_right_value(name):
    table, right = reproduce(name).set_index("cell"), CORRECTIONS.get(name, {})
    assert set(table.index[~table["agrees"]]) == set(right)
    for cell, value in right.items():
        tolerance = ROUNDED_INPUTS.get(name, 1e-5)
        assert table.loc[cell, "computed"] == pytest.approx(value, rel=tolerance, abs=1e-9)
        assert table.loc[cell, "note"].startswith("misprint")


def test_every_chapter_and_lecture_case_has_a_recipe():
    assert REACHABLE.str.startswith("appendix").sum() == 35
    assert len(REACHABLE) == 162 + 35


def test_unknown_and_unreachable_cases_say_why():
    with pytest.raises(ValueError, match=r"Did you mean 'ch9\.table-9\.9'"):
        textbook.reproduce("ch9.table9.9")
    with pytest.raises(ValueError, match="not public"):
        textbook.reproduce("ch3.framingham-time-scales")


def test_command_shows_the_code_and_the_cells(capsys):
    assert main(["textbook", "ch9.cpc-text"]) == 0
    shown = capsys.readouterr().out
    assert "conditional_probability(" in shown and "1 of 2 cells agree" in shown
    assert main(["textbook", "ch99"]) == 2


def test_command_counts_skips_and_says_how_to_get_the_data(capsys, monkeypatch, tmp_path):
    monkeypatch.setenv("CRISK_DATA", str(tmp_path))
    assert main(["textbook", "4"]) == 0
    shown = capsys.readouterr().out
    total = next(line for line in shown.splitlines() if line.startswith("total"))
    assert total.split()[1:] == ["2", "3", "0", "3"] and "load_addicts(path)" in shown


@pytest.mark.parametrize("choice", ["ch1", "ch1.test-20"])
def test_command_fails_on_a_disagreement(choice, monkeypatch):
    monkeypatch.setitem(ledger()["ch1.test-20"]["printed"]["mean_time"], "0", "7.7")
    assert main(["textbook", choice]) == 1
