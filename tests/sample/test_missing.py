"""A row is incomplete when its expression has no value. Each case equals a cleaned frame."""

import numpy as np
import pandas as pd
import pytest
from analyses import everywhere, with_covariates
from helpers import build, close

import crisk


@pytest.fixture
def registry(data):
    """The date and the cause are blank for those who have had no event."""
    ended = data["cause"] > 0
    return data.assign(ended=ended, died=data["time"].where(ended), why=data["cause"].where(ended))


@pytest.fixture
def holed(data):
    return data.assign(x=data["x"].mask(data.index % 7 == 0))


@everywhere
@pytest.mark.parametrize(
    "left",
    [
        "Surv(died.fillna(time), cause)",
        "Surv(np.where(ended, died, time), why.fillna(0))",
        "Surv(np.fmin(died, time), np.where(died.isna(), 0, why))",
    ],
)
def test_an_outcome_that_fills_its_blanks_keeps_every_row(analyse, registry, left):
    close(analyse(registry, left=left), analyse(registry))


@everywhere
@pytest.mark.parametrize("blank", [np.nan, [None], pd.NA], ids=["nan", "None", "NA"])
def test_a_blank_cause_can_be_censoring(analyse, registry, blank):
    close(analyse(registry, left="Surv(time, why)", censored=blank), analyse(registry))


@everywhere
def test_losing_the_censored_is_pointed_out(analyse, registry):
    registry.loc[registry.index[~registry["ended"]][:2], "died"] = 9.0
    with pytest.warns(crisk.DataWarning, match="'died' leave out .* censored rows"):
        analyse(registry, left="Surv(died, cause)")
    with pytest.warns(crisk.DataWarning, match="'why' is missing.*censored=np.nan"):
        analyse(registry, left="Surv(time, why)", censored=[])


def test_losing_the_events_is_pointed_out(data):
    data["x"] = data["x"].mask((data["cause"] == 1) & (data.index % 20 > 0))
    with pytest.warns(crisk.DataWarning, match="'x' leave out .* events of 1"):
        build("CoxPH", "Surv(time, cause) ~ x", data)


@with_covariates
def test_a_missing_indicator_keeps_every_row(analyse, holed):
    clean = holed.assign(blank=holed["x"].isna(), filled=holed["x"].fillna(0))
    close(analyse(holed, "x.isna() + x.fillna(0)"), analyse(clean, "blank + filled"))


@pytest.mark.parametrize(
    "term",
    [
        *("center(x)", "bs(x, df=4)", "I(x - x.mean())", "I(x > 0)", "np.where(x > 0, 1, 0)"),
        *("C(np.digitize(x, [-1, 1]))", "x.between(-1, 1)", "I((x > 0).astype(int))"),
        *("x.apply(lambda v: v > 0)", "pd.cut(x, [-9, 0, 9])", "I(~(x > 0))", "np.maximum(x, 0)"),
    ],
)
def test_an_unknown_value_costs_its_own_row(holed, term):
    found, expected = (
        build("CauseSpecificCox", f"Surv(time, cause) ~ {term}", each).fit()
        for each in (holed, holed.dropna(subset="x"))
    )
    assert found.nobs == expected.nobs
    close(found.params, expected.params)
    assert found.predict(holed.head(2), 5, cause=1).isna().to_numpy().ravel().tolist() == [1, 0]


def test_and_and_or_are_known_where_one_side_decides(holed):
    either = ((holed["x"] > 0) | (holed["z"] == 1)).where(holed["x"].notna() | (holed["z"] == 1))
    found = build("CoxPH", "Surv(time, cause) ~ I((x > 0) | (z == 1))", holed).fit()
    expected = build("CoxPH", "Surv(time, cause) ~ e", holed.assign(e=either.astype(float))).fit()
    assert found.nobs == either.count()
    close(found.params, expected.params)


def test_a_code_that_is_set_to_missing_drops_its_rows(holed):
    coded = holed.fillna({"x": 999})
    found = build("CoxPH", "Surv(time, cause) ~ x.replace(999, np.nan)", coded).fit()
    close(found.params, build("CoxPH", "Surv(time, cause) ~ x", holed).fit().params)


def test_filled_terms_predict_standardise_and_resample(holed):
    clean = holed.assign(f=holed["x"].fillna(holed["x"].median()))
    found = build("FineGray", "Surv(time, cause) ~ z + x.fillna(x.median())", holed).fit()
    expected = build("FineGray", "Surv(time, cause) ~ z + f", clean).fit()
    close(found.predict(holed.head(1), 8), expected.predict(clean.head(1), 8))
    for ask in (
        lambda fit, _: fit.standardize("z", times=8).summary_frame(),
        lambda fit, rows: crisk.score(
            fit, rows, times=8, folds=2, rng=0, progress=False
        ).summary_frame(),
    ):
        close(ask(found, holed), ask(expected, clean))
