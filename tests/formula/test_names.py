"""Other programs' columns, and the ways of naming a variable."""

import numpy as np
import patsy
import pytest
from analyses import everywhere, in_fits, with_entry
from helpers import build, close, illness_death

import crisk


@with_entry
def test_statas_columns_are_an_outcome(analyse, data):
    stset = data.rename(columns={"entry": "_t0", "time": "_t", "cause": "_d"})
    close(analyse(stset, left="Surv(_t0, _t, _d)"), analyse(data, left="Surv(entry, time, cause)"))


@everywhere
def test_an_entry_of_zero_for_all_is_no_delayed_entry(analyse, data):
    close(analyse(data.assign(_t0=0), left="Surv(_t0, time, cause)"), analyse(data))


@everywhere
def test_backticks_quote_a_name(analyse, data):
    odd = data.rename(columns={"time": "follow-up (d)", "g": "study arm"})
    close(analyse(odd, "`study arm`", "Surv(`follow-up (d)`, cause)"), analyse(data, "g"))


@in_fits
def test_a_dot_is_every_other_column(analyse, data):
    few = data[["time", "cause", "x", "g", "z", "cl"]]
    close(analyse(few, ". - z - cl"), analyse(data, "x + g"))


def test_a_dot_leaves_out_columns_with_another_role(data):
    few = data[["time", "cause", "x", "w", "cl", "s"]]
    assert build(
        "CoxPH", "Surv(time, cause) ~ . + strata(s)", few, weights="w", cluster="cl"
    ).exog_names == ["x"]
    columns = {"illness": ("t1", "ill"), "death": ("t2", "dead")}
    model = crisk.IllnessDeath.from_formula("~ .", illness_death(99, 0, 1), **columns, common="all")
    assert model.exog_names == ["z"]


@everywhere
def test_a_hyphen_in_a_name_is_explained(analyse, data):
    with pytest.raises(crisk.DataError, match=r"Q\('g-z'\)"):
        analyse(data.assign(**{"g-z": data["z"]}), "g-z")


def test_a_censoring_flag_as_the_event_is_pointed_out(data):
    data["CNSR"] = 1 * (data["cause"] == 0)
    with pytest.warns(crisk.DataWarning, match="CNSR == 0"):
        crisk.KaplanMeier.from_formula("Surv(time, CNSR) ~ 1", data)
    fit = crisk.CoxPH.from_formula("Surv(time, CNSR) ~ x", data, censored=1).fit()
    close(fit.params, crisk.CoxPH.from_formula("Surv(time, cause > 0) ~ x", data).fit().params)


@pytest.mark.parametrize("event", ["state != 0", "state != 'Alive'", "~state.isin(['Alive'])"])
def test_a_comparison_that_makes_everyone_an_event_is_pointed_out(data, event):
    data["state"] = np.where(data["cause"] == 0, "alive", "dead")
    with pytest.warns(crisk.DataWarning, match="state"):
        crisk.KaplanMeier.from_formula(f"Surv(time, {event}) ~ 1", data)


@pytest.mark.parametrize(
    "term", ["x.apply(abs)", "pow(w, 2)", "round(x, 1)", "bs(x, df=4)", "I(x > cut)"]
)
def test_names_are_found_as_in_patsy(data, term, tmp_path):
    from patsy import bs  # noqa: F401

    cut = 0.3  # noqa: F841
    fit = crisk.FineGray.from_formula(
        f"Surv(time, cause) ~ {term}", data, cause=1, eval_env=0
    ).fit()
    close(fit.model.exog, patsy.dmatrix(term, data)[:, 1:])
    fit.save(tmp_path / "fit")
    close(crisk.load(tmp_path / "fit").predict(data, 8), fit.predict(data, 8))
