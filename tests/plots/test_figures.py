"""Each default figure can go to a journal as it is."""

import io
from functools import cache

import matplotlib.pyplot as plt
import numpy as np
import pytest
from helpers import assert_legible, build, close, read_sample

import crisk

DATA = read_sample("untied")
DATA["site"] = [f"University hospital of the northern region, site {k % 8}" for k in DATA.index]
DATA["g"] += ": the risk by the revised staging system"
DATA.attrs["labels"] = {"time": "Months since the first visit", "x": "Marker", "g": "Stage"}
LEFT = "Surv(time, cause) ~ "


@cache
def fit(model, right):
    options = {"cause": 1} if model == "KaplanMeier" else {}
    return build(model, LEFT + right, DATA, **options).fit()


FIGURES = {
    "two groups": lambda **k: fit("CumulativeIncidence", "z").plot(1, events=True, **k),
    "eight groups": lambda **k: fit("CumulativeIncidence", "site").plot(1, **k),
    "all causes": lambda **k: fit("CumulativeIncidence", "g").plot(**k),
    "stacked": lambda **k: fit("CumulativeIncidence", "g").plot_stacked(DATA["g"][0], **k),
    "against KM": lambda **k: fit("CumulativeIncidence", "g").plot_against_km(1, **k),
    "survival": lambda **k: fit("KaplanMeier", "site").plot(**k),
    "log-log": lambda **k: fit("KaplanMeier", "z").plot(curve="log-log", log_time=True, **k),
    "states": lambda **k: fit("MultiState", "g").plot(**k),
    "forest": lambda **k: fit("FineGray", "site + x").plot(**k),
    "forest of causes": lambda **k: fit("CauseSpecificCox", "g + x").plot(**k),
    "compare": lambda **k: crisk.compare({x: fit("FineGray", x) for x in ("g", "g + x")}).plot(**k),
    "subgroups": lambda **k: crisk.subgroups(fit("FineGray", "z"), "z", ["g", "x > 0"]).plot(**k),
    "effect": lambda **k: fit("FineGray", "bs(x, df=4)").plot_effect("x", **k),
    "residuals": lambda **k: fit("CoxPH", "g").plot_schoenfeld(
        fit("CoxPH", "g").params.index[0], **k
    ),
}


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("name", FIGURES)
def test_legible(name, own):
    ax = FIGURES[name](ax=plt.subplots()[1] if own else None)
    if own:
        ax.set_title("A title of the user's, which is not a short one")
    assert_legible(ax.figure)


def test_panels_and_margins_of_the_users():
    figure, axes = plt.subplots(1, 2, figsize=(10, 5))
    for cause, ax in enumerate(axes, 1):
        fit("CumulativeIncidence", "g").plot(cause, ax=ax)
    assert_legible(figure)
    figure.subplots_adjust(left=0.3)
    figure.canvas.draw()
    assert figure.subplotpars.left == 0.3


def test_a_new_legend_names_the_curves_in_order():
    ax = fit("CumulativeIncidence", "g").plot(1)
    colours = [handle.get_color() for handle in ax.legend([*"abc"]).legend_handles]
    assert colours == [line.get_color() for line in ax.lines]


def test_text_stays_text_without_changing_the_settings():
    before, figure = dict(plt.rcParams), FIGURES["two groups"]().figure
    figure.savefig(svg := io.StringIO(), format="svg")
    figure.savefig(pdf := io.BytesIO(), format="pdf")
    assert ">Months since the first visit</text>" in svg.getvalue() and "0%<" in svg.getvalue()
    assert b"/Type3" not in pdf.getvalue() and dict(plt.rcParams) == before


def test_cumulative_events():
    ax = fit("CumulativeIncidence", "z").plot(2, at_risk=[2, 9], events=True, start=1)
    ax.figure.canvas.draw()
    found = [[int(x.get_text()) for x in row.get_xticklabels()] for row in ax.child_axes[2:]]
    own = DATA.query("cause == 2 and time > 1")
    assert found == [[(x["time"] <= t).sum() for t in (2, 9)] for _, x in own.groupby("z")]


def test_the_forest_shows_the_fit():
    ax = (results := fit("FineGray", "g + x")).plot(labels={"x": "Mine"})
    close(ax.lines[1].get_xdata(), np.exp(results.params))
    names = [tick.get_text() for tick in ax.get_yticklabels()]
    assert (names[0], names[-1]) == ("Stage", "Mine")
    assert "Reference" in [text.get_text() for text in ax.texts]


def test_an_effect_is_the_ratio_between_two_patterns():
    results = fit("CauseSpecificCox", "bs(x, df=3) + x:z + z")
    ax = results.plot_effect("x", 0.5, values=[-1, 1], given={"z": 1}, cause=2)
    expected = results.hazard_ratios({"x": [-1, 1], "z": 1}, {"x": 0.5, "z": 1}, cause=2)
    close(ax.lines[0].get_ydata(), expected["hazard_ratio"])
    close(
        np.unique(ax.collections[0].get_paths()[0].vertices[:, 1]),
        np.unique(expected[["lower", "upper"]]),
    )
    with pytest.raises(crisk.DataError, match="given="):
        results.plot_effect("x", cause=2)
    with pytest.raises(crisk.DataError, match="changes with time"):
        fit("CoxPH", "x + x:I(_t > 5)").plot_effect("x")
