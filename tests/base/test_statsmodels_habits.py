"""statsmodels' spellings mean what they mean there."""

import csv
import io
from typing import get_args

import numpy as np
import polars
import pytest
from analyses import everywhere, in_fits
from helpers import build, close, illness_death

import crisk
from crisk.base.regression import Optimizer

FORMULA = "Surv(time, cause) ~ x + z"


@everywhere
def test_subset_is_loc(analyse, data):
    data = data.set_axis(data.index[::-1] + 100)
    chosen, counts = data["x"] > -0.7, 1 + np.arange(len(data)) % 2
    expected = analyse(data[chosen], freq_weights=counts[chosen])
    for subset in (chosen, chosen.tolist(), data.index[chosen]):
        close(analyse(data, subset=subset, freq_weights=counts), expected)


def test_a_subset_is_counted_also_in_wide_data():
    wide, columns = illness_death(300, 0, 1), {"illness": ("t1", "ill"), "death": ("t2", "dead")}
    fit = crisk.IllnessDeath.from_formula("z", wide, **columns, subset=wide.index[:200]).fit()
    close(fit.params, crisk.IllnessDeath.from_formula("z", wide[:200], **columns).fit().params)
    assert fit.summary().facts["Rows dropped"] == "100 (outside subset)"


@in_fits
def test_drop_cols_leaves_out_columns(analyse, data):
    close(analyse(data, "x + z + g", drop_cols=["z"]), analyse(data))
    with pytest.raises(crisk.DataError, match="drop_cols= names 'g'"):
        analyse(data, drop_cols="g")


@pytest.mark.parametrize("method", get_args(Optimizer))
def test_every_optimiser_reaches_the_same_fit(data, method, capsys):
    model = build("FineGray", FORMULA, data)
    fit = model.fit(method=method, maxiter=20, disp=True)
    close(fit.params, model.fit().params)
    assert capsys.readouterr().out.startswith("Converged")


def test_exog_and_polars(data):
    frame = polars.DataFrame({"age": data["x"].to_numpy()})
    fit = crisk.CauseSpecificCox(data["time"], frame, status=data["cause"]).fit()
    assert fit.params.index[0] == "cause[1]:age"
    expected = (
        build("CauseSpecificCox", "Surv(time, cause) ~ x", data).fit().predict(data, 8, cause=1)
    )
    close(fit.predict(exog=frame, times=8, cause=1), expected)


def test_summaries_keep_numbers_whole_and_labels_as_text(data):
    data = data.rename(columns={"x": "=<b>,"})
    fit = crisk.CoxPH(data["time"], data[["=<b>,"]], status=data["cause"], cause=1).fit()
    rows = {row[0]: row[1:] for row in csv.reader(io.StringIO(fit.summary().as_csv())) if row}
    close(list(map(float, rows["'=<b>,"])), fit.summary_frame(), 0)
    close(fit.summary2(0.1).tables[1].iloc[0, -2:], fit.conf_int(0.1))
    assert "<b>" not in fit.summary2().as_html() and "<b>" in fit.summary2().as_text()


def test_parametric_bic_counts_rows(data):
    fit = crisk.ParametricSurvival.from_formula(FORMULA, data, cause=1).fit()
    close(fit.bic, -2 * fit.llf + 4 * np.log(len(data)))
