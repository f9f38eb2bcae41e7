"""What the test modules share."""

import json
from functools import cache
from itertools import combinations
from pathlib import Path

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from matplotlib.text import Text

import crisk

R_FOLDER = Path(__file__).parent / "r"
REGRESSIONS = ["CoxPH", "CauseSpecificCox", "LunnMcNeil", "FineGray"]
TIMES = [3, 8, 15]


def read_sample(name):
    return pd.read_csv(R_FOLDER / f"{name}.csv", float_precision="round_trip")


@cache
def from_r(script):
    return json.loads((R_FOLDER / f"{script}.json").read_text())


def close(actual, expected, rtol=1e-8):
    """Compare flat arrays. A value near zero is held to the scale of its neighbours."""
    actual, expected = (np.asarray(x, dtype=float).ravel() for x in (actual, expected))
    assert actual.shape == expected.shape
    atol = rtol * np.nanmax(np.abs(expected), initial=0)
    np.testing.assert_allclose(actual, expected, rtol=rtol, atol=atol)


def build(model, formula, data, **options):
    """Any regression model, for cause 1 if it takes one cause."""
    if model in ("CoxPH", "FineGray"):
        options = {"cause": 1, **options}
    elif model in ("alternative", "unstratified"):
        model, options = "LunnMcNeil", {"form": model, **options}
    return getattr(crisk, model).from_formula(formula, data, **options)


def risk(fit, new, times=TIMES, **options):
    """The long frame of predictions for cause 1; for a lone Cox fit, of its cumulative hazard."""
    which = "cumhaz" if isinstance(fit, crisk.CoxPHResults) else "risk"
    return fit.get_prediction(new, times, cause=1, which=which, **options).summary_frame()


def same_fit(first, second, new, rtol=1e-7):
    close(first.params, second.params, rtol)
    close(first.cov_params(), second.cov_params(), rtol)
    for column in ("estimate", "se"):
        close(risk(first, new)[column], risk(second, new)[column], rtol)


def split_rows(data, cuts):
    """Cut each (entry, time] row at `cuts`; only its last piece keeps the cause."""
    data = data.assign(subject=np.arange(len(data)))
    for cut in cuts:
        crossing = (data["entry"] < cut) & (data["time"] > cut)
        early, late = data[crossing].assign(time=cut, cause=0), data[crossing].assign(entry=cut)
        data = pd.concat([data[~crossing], early, late], ignore_index=True)
    return data


def illness_death(size, theta, seed, reset=False):
    """Hazards 0.3, 0.2 and 1.5 times a gamma frailty; z has log hazard ratios 0.5, 0 and -0.4.

    With `reset`, the hazard after illness is Weibull in the time since it.
    """
    rng = np.random.default_rng(seed)
    z, frailty = rng.integers(0, 2, size), rng.gamma(1 / theta, theta, size) if theta else 1.0
    rates = np.array([[0.3], [0.2], [1.5]]) * np.exp(np.outer([0.5, 0, -0.4], z)) * frailty
    ill, dead, later = rng.exponential(size=(3, size)) / rates
    death, end = (
        np.where(ill < dead, ill + later ** (0.5 if reset else 1), dead),
        rng.uniform(2, 12, size),
    )
    t2 = np.minimum(death, end)
    return pd.DataFrame(
        {
            "z": z,
            "t1": np.minimum(ill, t2),
            "ill": ill < np.minimum(dead, end),
            "t2": t2,
            "dead": death <= end,
        }
    )


def external(name):
    """A data set that is not bundled, or a skip if $CRISK_DATA does not hold it."""
    try:
        return getattr(crisk.datasets, f"load_{name}")()
    except FileNotFoundError as error:
        pytest.skip(str(error))


class BreslowCox(crisk.extend.Model):
    """A Cox model written on the public seams."""

    honours = ("entry", "strata", "weights")

    def __init__(self, data, cause):
        super().__init__(data)
        self.sets = crisk.extend.RiskSets(data, cause)

    def loglike(self, params):
        linear, weights, rows = self.data.exog @ params, self.data.weights, self.sets.event_rows
        total = self.sets.sum(weights * np.exp(linear))
        return weights[rows] @ linear[rows] - self.sets.n_event @ np.log(total)

    def score_residuals(self, params):
        x, sets = self.data.exog, self.sets
        risk = np.exp(x @ params)[:, None]
        weighted = risk * self.data.weights[:, None]
        mean, hazard = (
            sets.sum(weighted * x) / sets.sum(weighted),
            sets.n_event[:, None] / sets.sum(weighted),
        )
        out = risk * (sets.accumulate(hazard * mean) - x * sets.accumulate(hazard))
        out[sets.event_rows] += x[sets.event_rows] - mean[sets.event_sets]
        return out


class Noted(crisk.CoxPH):
    """A subclass with attributes of its own, named like crisk's."""

    def __init__(self, *args, **options):
        super().__init__(*args, **options)
        self.penalty, self.codes, self._note = 3.0, ["a"], "mine"


class Rayleigh(crisk.Distribution):
    """A distribution of one's own."""

    name, metric = "Rayleigh", "ph"

    def __init__(self, power=2):
        self.power = power

    def cumulative_hazard(self, time, linear):
        return anp.exp(linear) * time**self.power


def jackknife(statistic, data, step=1e-4):
    """The infinitesimal-jackknife standard errors of `statistic`, by cluster."""
    changes = []
    for cluster in data["cl"].unique():
        nudge = step * (data["cl"] == cluster)
        up, down = (statistic(data.assign(w=data["w"] * (1 + sign * nudge))) for sign in (1, -1))
        changes.append((np.ravel(up) - np.ravel(down)) / (2 * step))
    return np.sqrt(np.sum(np.square(changes), axis=0))


def assert_legible(figure):
    """Every text that is drawn is inside the figure and clear of the others, and of the curves."""
    figure.canvas.draw()
    texts, draw = {}, Text.draw

    def record(text, renderer):
        if text.get_visible() and text.get_text().strip():
            texts[id(text)] = text
        draw(text, renderer)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Text, "draw", record)
        figure.canvas.draw()
    boxes = [(text.get_text(), text.get_window_extent().padded(-1)) for text in texts.values()]
    assert len(boxes) > 2
    assert [x for x, box in boxes if figure.bbox.count_contains(box.corners()) < 4] == []
    assert [(x, y) for (x, a), (y, b) in combinations(boxes, 2) if a.overlaps(b)] == []
    for ax in (ax for ax in figure.axes if ax.get_legend()):
        assert not ax.get_legend().get_window_extent().overlaps(ax.bbox)


def few_clusters(sample):
    return read_sample(sample).assign(cl=lambda d: d["cl"] % 12)
