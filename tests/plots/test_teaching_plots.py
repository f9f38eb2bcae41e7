"""The diagram of risk sets, one subject's stacked risks, and residuals by rank."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_legible, build, close
from scipy.stats import rankdata

import crisk

FORMULA = "Surv(time, cause) ~ 1"
FIVE = pd.DataFrame({"time": [1, 2, 3, 4, 5], "cause": [2, 1, 0, 1, 0], "who": [*"abcd", "$e_$"]})


def test_risk_sets_on_paper():
    """The first stays after its competing event. One in three is censored at 3, so G = 2/3."""
    left, right = crisk.plot_risk_sets(FORMULA, FIVE, cause=1, id="who")
    assert [x.get_text() for x in left.texts] == ["4", "2"]
    assert [(x.get_text(), x.xy[0]) for x in right.texts] == [
        ("1", 1),
        ("0.67", 2),
        ("5", 1),
        ("2.67", 2),
    ]
    for ax in (left, right):
        dots = {(1, 1), (1, 2), (1, 3), (1, 4), (2, 3), (2, 4)}
        assert set(map(tuple, ax.lines[-1].get_xydata())) == dots
    assert_legible(left.figure)


@pytest.mark.parametrize(
    "formula, words",
    [
        (FORMULA, "cannot be told apart"),
        ("Surv(time, cause) ~ z", "~ 1"),
        (FORMULA + " + strata(s)", "strata"),
    ],
)
def test_a_diagram_that_would_mislead_is_refused(data, formula, words):
    with pytest.raises(crisk.DataError, match=words):
        crisk.plot_risk_sets(formula, data, cause=1)


@pytest.mark.parametrize("model", ["CauseSpecificCox", "LunnMcNeil", "CauseSpecificParametric"])
def test_the_stack_leaves_the_chance_of_no_event(data, model):
    fit, new = build(model, "Surv(time, cause) ~ x", data[:100]).fit(), {"x": 0.5}
    ax = fit.plot_stacked(new, [4, 8, 15], start=2)
    tops = [area.get_paths()[0].vertices[:, 1].max() for area in ax.collections]
    close(np.diff(tops, prepend=0), [fit.predict(new, 15, cause=k, start=2) for k in (1, 2, 3)])
    close(1 - tops[-1], fit.predict(new, 15, which="survival", start=2), 1e-6)
    for wrong in ({"x": [0, 1]}, {"x": np.nan}):
        with pytest.raises(crisk.DataError, match="one complete row"):
            fit.plot_stacked(wrong)
    if model != "CauseSpecificParametric":
        with pytest.raises(crisk.DataError, match="nothing to draw"):
            fit.plot_stacked(new, [100, 200])


def test_residuals_stand_at_the_ranks_of_their_times(data):
    fit = build("CoxPH", "Surv(time, cause) ~ x + strata(s)", data).fit()
    residuals = fit.scaled_schoenfeld_residuals["x"]
    points = fit.plot_schoenfeld(transform="rank").lines[0].get_xydata()
    close(points, np.column_stack([rankdata(residuals.index), residuals]))
    assert fit.plot_schoenfeld(transform="log").get_xscale() == "log"
