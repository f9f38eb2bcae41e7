"""Table 1 and the table of incidence, against pandas and cases worked on paper."""

import numpy as np
import pandas as pd
import pytest
from helpers import close

import crisk
from crisk.tables import baseline, incidence

SMALL = pd.DataFrame(
    {
        "arm": [*"aaaa", *"bbbb"],
        "age": [1, 2, 3, 6.5, 4, 6, 8, np.nan],
        "smokes": [1, 0, 0, 0, 1, 1, 1, 0],
    }
)


def test_a_small_table():
    table = baseline(SMALL, ["age", "smokes"], by="arm", labels={"age": "Age"})
    assert table.as_markdown().splitlines()[4:10] == [
        "| N | 4 | 4 | 8 |  |",
        "| Age, median (IQR) | 2.5 (1.8, 3.9) | 6.0 (5.0, 7.0) | 4.0 (2.5, 6.2) | 1.30 |",
        "| &emsp;Missing | 0 | 1 | 1 |  |",
        "| smokes, n (%) |  |  |  | 1.15 |",
        "| &emsp;0 | 3 (75.0) | 1 (25.0) | 4 (50.0) |  |",
        "| &emsp;1 | 1 (25.0) | 3 (75.0) | 4 (50.0) |  |",
    ]
    close(table.frame["smd"].unique(), [2.875 / np.sqrt((17.1875 / 3 + 4) / 2), 0.5 / 0.1875**0.5])
    assert "6.00 (2.00)" in str(baseline(SMALL, "age", "arm", mean=True, digits=2))


def test_against_pandas(data):
    before = (data := data.assign(x=data["x"].where(data.index % 7 > 0))).copy()
    frame = baseline(data, ["x", "cause"], by="g").frame.query("group != 'Overall'")
    expected = data.groupby("g")["x"].describe()[["count", "50%", "25%", "75%", "mean", "std"]]
    close(frame[:3][["n", "median", "q1", "q3", "mean", "sd"]], expected)
    close(frame[3:]["percent"], 100 * pd.crosstab(data["cause"], data["g"], normalize="columns"))
    pd.testing.assert_frame_equal(data, before)


def test_the_difference_of_several_levels_does_not_depend_on_their_order(data):
    found = [baseline(d, "g", "z").frame["smd"][0] for d in (data, data.replace({"g": {"a": "d"}}))]
    shares = pd.crosstab(data["z"], data["g"], normalize="index").to_numpy()
    pooled = sum(np.diag(p) - np.outer(p, p) for p in shares) / 2
    gap = shares[0] - shares[1]
    close(found, [np.sqrt(gap @ np.linalg.pinv(pooled, rcond=1e-9) @ gap)] * 2)


def test_rows_without_a_group_are_counted():
    with pytest.warns(crisk.DataWarning, match="1 row"):
        table = baseline(SMALL.assign(arm=SMALL["arm"].where(SMALL.index > 0)), "age", "arm")
    assert "1 (missing arm)" in table.notes[-1] and table.frame["n"].tolist() == [3, 3, 6]


@pytest.mark.parametrize(
    ("values", "said"),
    [
        (pd.date_range("2020", periods=8), "dates"),
        ([*"1234567", "n.d."], "'n.d.'"),
        ([*"aabb", ".", *"abb"], "missing"),
    ],
)
def test_columns_that_would_mislead(values, said):
    with pytest.raises(crisk.DataError, match=said):
        baseline(SMALL.assign(v=values), "v")


def test_incidence(data):
    curves = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ g", data).fit()
    table = incidence(curves, [8, 3, 1000], digits=2, alpha=0.1)
    pd.testing.assert_frame_equal(table.frame, curves.incidence([3, 8, 1000], alpha=0.1))
    line = table.as_markdown().splitlines()[9].strip("| ").split(" | ")
    own, row = data[data["g"] == "a"], table.frame.query("group == 'a' and cause == 2").iloc[1]
    assert line[:3] == ["&emsp;a", str(len(own)), str((own["cause"] == 2).sum())]
    assert line[4] == "{:.2f} ({:.2f}, {:.2f})".format(*100 * row[["estimate", "lower", "upper"]])
    assert line[6] == f"{crisk.gray_test('Surv(time, cause) ~ g', data, cause=2).pvalue:.3f}"
    assert "90% CI" in table.title


def test_survival_from_the_textbook():
    data = crisk.datasets.load_anderson()
    text = str(
        incidence(crisk.KaplanMeier.from_formula("Surv(survt, status) ~ rx", data).fit(), 10)
    )
    assert "75.3 (" in text and "38.1 (" in text and "<0.001" in text and "log-rank" in text
