"""The layouts of competing risks."""

import pandas as pd
import pytest

import crisk

FULL, SMALL = "Surv(time, cause) ~ g + x", "Surv(time, cause) ~ x"


def test_layouts(data):
    data = data.assign(id=data.index + 100)
    rows = crisk.layouts.risk_sets("Surv(entry, time, cause) ~ strata(s)", data, cause=1, id="id")
    for row in rows.itertuples():
        present = data[
            (data["entry"] < row.time) & (data["time"] >= row.time) & (data["s"] == row.stratum)
        ]
        assert row.at_risk == present["id"].tolist()
    kept = crisk.layouts.risk_sets(
        "Surv(t, e) ~ 1", {"t": [1, 2, 3, 4], "e": [2, 0, 1, 0]}, cause=1, subdistribution=True
    )
    assert kept["at_risk"][0] == [0, 2, 3] and kept["weights"][0] == pytest.approx([2 / 3, 1, 1])
    with pytest.raises(crisk.DataError, match="writes its own 'stop'"):
        crisk.layouts.fine_gray("Surv(time, cause) ~ stop", data.assign(stop=data["x"]), cause=1)
    augmented = crisk.layouts.lunn_mcneil(SMALL, data.assign(x=data["x"].where(data.index > 1)))
    assert len(augmented) == 3 * 298 and augmented.attrs["dropped"] == {"missing x": 2}
    pd.testing.assert_series_equal(
        augmented["id"].drop_duplicates(), data["id"][2:], check_index=False
    )
