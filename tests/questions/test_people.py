"""Rows are called people only if they are known to be, and a person counts once."""

import numpy as np
import pandas as pd
import pytest
from helpers import build, close
from lifelines import CoxTimeVaryingFitter

import crisk

WHOLE, SPLIT = "Surv(time, cause) ~ z + x", "Surv(start, stop, status) ~ z + x"


@pytest.fixture
def rows(data):
    return crisk.layouts.split(WHOLE, data, [2, 5, 9])


def forgetful(rows):
    """As the rows would come back from a file."""
    return pd.DataFrame(rows.to_dict("list"))


def counting(rows, **options):
    """Each table that counts, with the count of everyone in it."""
    fit = build("FineGray", SPLIT, rows, **options).fit()
    curves = build("CumulativeIncidence", "Surv(start, stop, status) ~ 1", rows, **options).fit()
    return [fit.to_table(), crisk.subgroups(fit, "z", "s").to_table(), curves.to_table(8, 1)]


def test_a_layout_remembers_its_subjects(data, rows):
    for table in counting(rows):
        assert "  N  " in table.as_text() and f" {len(data)} " in table.as_text()
    close(build("FineGray", SPLIT, rows).fit().bse, build("FineGray", WHOLE, data).fit().bse)
    opening = [
        str(crisk.report(*x, cause=1)).split("\n\n")[1] for x in ((SPLIT, rows), (WHOLE, data))
    ]
    assert opening[0] == opening[1]
    again = crisk.layouts.split(SPLIT, rows, [7])
    assert build("CoxPH", SPLIT, again).fit().summary().facts["Subjects"] == str(len(data))


def test_rows_that_no_longer_fit_their_subjects_are_rows(rows):
    stacked = pd.concat([rows, rows])
    assert stacked.attrs == rows.attrs
    assert "Subjects" not in build("CoxPH", SPLIT, stacked).fit().summary().facts


def test_rows_without_an_id_are_called_rows_with_the_remedy(data, rows):
    rows = forgetful(rows)
    for table in counting(rows):
        assert "  Rows  " in table.as_text() and any("id=" in note for note in table.notes)
    assert "Rows" in [x.get_text() for x in build("CoxPH", SPLIT, rows).fit().plot().texts]
    with pytest.warns(crisk.DataWarning, match="id="):
        text = " ".join(str(crisk.report(SPLIT, rows, cause=1)).split())
    assert f"In {len(rows):,} rows" in text and "people there" not in text and "Median" not in text
    with pytest.warns(crisk.DataWarning, match="id="):
        crisk.follow_up("Surv(start, stop, status) ~ 1", rows)
    text = " ".join(str(crisk.report(SPLIT, rows, cause=1, id="subject")).split())
    assert f"Among {len(data)} people" in text
    assert not any("id=" in note for x in counting(rows, id="subject") for note in x.notes)


def test_late_entry_may_be_people_and_one_start_must_be(data):
    text = " ".join(str(crisk.report(WHOLE, data, cause=1, entry="entry")).split())
    assert f"In {len(data)} rows" in text and "If each row is one person" in text
    assert "people there" in " ".join(str(crisk.report(WHOLE, data, cause=1, start=2)).split())


def test_table_1_of_a_layout_is_of_rows(data, rows):
    with pytest.warns(crisk.DataWarning, match="drop_duplicates"):
        assert "\nRows " in crisk.tables.baseline(rows, ["x"]).as_text()
    found = crisk.tables.baseline(rows.drop_duplicates("subject"), ["x"])
    assert found.as_text() == crisk.tables.baseline(data, ["x"]).as_text()


@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize("model", ["CoxPH", "FineGray", "CauseSpecificCox", "unstratified"])
def test_a_penalty_counts_a_person_once(model, weights, data):
    """Those with a high x have the most rows, which would widen the scale of x."""
    data = data.assign(id=data.index, start=0.0, stop=data["time"], status=data["cause"])
    cuts = crisk.layouts.split(SPLIT, data[data["x"] > 1], [1, 2, 3, 4], id="id")
    rows = pd.concat([data[data["x"] <= 1], cuts[data.columns]])
    fits = [
        build(model, SPLIT, x, id="id", weights=weights).fit_regularized(alpha=0.02, L1_wt=0.5)
        for x in (data, rows)
    ]
    assert fits[0].params.any()
    close(fits[1].params, fits[0].params, 1e-6)


def test_a_penalty_warns_of_split_rows_without_an_id(rows):
    model = build("CoxPH", SPLIT, forgetful(rows))
    with pytest.warns(crisk.DataWarning, match="id="):
        model.fit_regularized(alpha=0.02)
    with pytest.warns(crisk.DataWarning, match="id="):
        crisk.regularization_path(model, alphas=[0.02])


@pytest.mark.parametrize("l1_ratio", [0.0, 0.5])
def test_lifelines_penalty_still_counts_rows(l1_ratio, rows):
    frame = rows[["subject", "start", "stop", "z", "x"]].assign(event=rows["status"] == 1)
    fitter = CoxTimeVaryingFitter(penalizer=0.01, l1_ratio=l1_ratio)
    fitter.fit(frame, "event", "start", "stop", id_col="subject")
    close(crisk.from_lifelines(fitter, frame).params, fitter.params_, 1e-3 if l1_ratio else 1e-5)


@pytest.mark.parametrize("method", ["linear", "nearest", "inverted_cdf"])
def test_quantiles_of_counts_are_those_of_repeated_rows(method, data):
    from crisk.kernels.numerics.describe import counted_quantile

    shares, x, k = np.linspace(0, 1, 41), data["x"].to_numpy(), data["k"].to_numpy()
    wanted = np.quantile(x.repeat(k), shares, method=method)
    close(counted_quantile(x, k.astype(float), shares, method), wanted)
