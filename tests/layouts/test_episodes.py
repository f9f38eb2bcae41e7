"""Follow-up cut into episodes."""

import numpy as np
import pandas as pd
import pytest
from helpers import build, close, same_fit, split_rows

import crisk

LATE = "Surv(entry, time, cause) ~ x + z + strata(s)"


def test_split_keeps_the_fit(data):
    rows = crisk.layouts.split(LATE, data, [2, 4.5, 9])
    assert len(rows) == len(split_rows(data, [2, 4.5, 9]))
    formula = "Surv(start, stop, status) ~ x + z + strata(s)"
    same_fit(
        build("FineGray", formula, rows, id="subject").fit(),
        build("FineGray", LATE, data).fit(),
        data.head(2),
    )


@pytest.mark.parametrize("switch, lag", [("at", 0), ("after", 0), ("at", 3)])
def test_a_merged_covariate_has_its_value_at_every_event_time(switch, lag):
    data = crisk.datasets.load_stanford()
    changes = data[["id", "wait"]].assign(done=1)
    rows = crisk.layouts.merge_covariate(
        "Surv(survt, status) ~ 1",
        data,
        changes,
        id="id",
        time="wait",
        switch=switch,
        lag=lag,
        initial={"done": 0},
    )
    for time in data.query("status == 1")["survt"]:
        present = data[data["survt"] >= time]
        expected = present["wait"] + lag <= time if switch == "at" else present["wait"] + lag < time
        found = rows[(rows["start"] < time) & (rows["stop"] >= time)]
        assert found["id"].tolist() == present["id"].tolist()
        assert found["done"].tolist() == expected.tolist()
    assert rows["status"].sum() == data["status"].sum()


def test_merging_carries_values_forward_and_refuses_doubt():
    data = {"id": ["a", "b"], "t": [10, 5], "e": [1, 0]}
    changes = pd.DataFrame(
        {"id": list("aaab"), "time": [-2, 4, 12, 2], "u": [1, None, 3, 4], "v": list("pqrs")}
    )

    def merge(changes):
        return crisk.layouts.merge_covariate(
            "Surv(t, e) ~ 1", data, changes, id="id", switch="after"
        )

    rows = merge(changes)
    close(
        rows[["start", "stop", "status", "u"]],
        [[0, 4, 0, 1], [4, 10, 1, 1], [0, 2, 0, np.nan], [2, 5, 0, 4]],
    )
    assert rows["v"].fillna("-").tolist() == list("pq-s")
    with pytest.raises(crisk.DataError, match="'a' has two changes at 4"):
        merge(changes.replace(12, 4))
    with pytest.raises(crisk.DataError, match="lack: 'c'"):
        merge(changes.replace("b", "c"))


def test_person_periods():
    data = {"t": [2, 3, 7, 5], "e": [0, 0, 1, 1]}
    rows = crisk.layouts.person_period("Surv(t, e) ~ 1", data, [0, 2, 5])
    expected = [
        [0, 1, 1, 2, 2, 2, 3, 3],
        [1, 1, 2, 1, 2, 3, 1, 2],
        [0, 0, 0, 0, 0, 1, 0, 1],
        [2, 2, 1, 2, 3, 2, 2, 3],
    ]
    close(rows[["subject", "period", "status", "exposure"]].T, expected)
    whole = crisk.layouts.person_period("Surv(t, e) ~ 1", data, [2, 5], partial="drop")
    assert len(whole) == 7 and whole.attrs["dropped"] == {"partial period": 1}
