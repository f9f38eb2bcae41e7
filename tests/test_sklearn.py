"""The scikit-learn estimators."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import build, close
from sklearn.model_selection import GridSearchCV
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import crisk
from crisk.sklearn import CauseSpecificCox, FineGray


def outcome(data):
    return pd.DataFrame({"event": data["cause"], "duration": data["time"]})


@pytest.mark.parametrize("estimator", [FineGray, CauseSpecificCox])
@pytest.mark.parametrize("alpha", [0, 0.02])
def test_an_estimator_is_its_crisk_model(data, estimator, alpha):
    model = build(estimator.__name__, "Surv(time, cause) ~ x + z", data, weights="w")
    fit = model.fit_regularized(alpha=alpha, L1_wt=0.5) if alpha else model.fit()
    made, x = estimator(1, 8, alpha=alpha), data[["x", "z"]]
    made.fit(x, outcome(data).to_records(index=False), sample_weight=data["w"])
    close(made.predict(x), fit.predict(data, 8, cause=1))
    expected = crisk.score(fit, data, times=8, cause=1).summary_frame()["brier"]
    close(made.score(x, outcome(data), data["w"]), -expected)


def test_a_search_finds_that_noise_needs_a_penalty(data):
    x = np.column_stack([data["x"], np.random.default_rng(0).normal(size=(len(data), 30))])
    pipeline = make_pipeline(StandardScaler(), FineGray(1, 8, l1_ratio=1))
    search = GridSearchCV(pipeline, {"finegray__alpha": [0, 0.06, 10]}, cv=3).fit(x, outcome(data))
    assert search.best_index_ == 1


@pytest.mark.parametrize("horizon", [None, [1, 2], 1e6])
def test_a_horizon_is_one_time_within_follow_up(data, horizon):
    with pytest.raises(crisk.DataError, match="horizon"):
        FineGray(1, horizon).fit(data[["x"]], outcome(data))


def as_outcome(y):
    """scikit-learn's checks give a plain y, from which this makes an outcome row by row."""
    if y is None:
        return y
    number = np.asarray(y).astype(float).ravel()
    return {"event": 1 + (number > np.min(number, initial=np.inf)), "duration": 2 + np.sin(number)}


class Plain:
    def fit(self, X, y, sample_weight=None):
        return super().fit(X, as_outcome(y), sample_weight)

    def score(self, X, y, sample_weight=None):
        return super().score(X, as_outcome(y), sample_weight)


class PlainFineGray(Plain, FineGray):
    pass


class PlainCox(Plain, CauseSpecificCox):
    pass


@pytest.mark.filterwarnings("ignore")
@parametrize_with_checks([each(1, 2, alpha=0.1, l1_ratio=0) for each in (PlainFineGray, PlainCox)])
def test_scikit_learns_own_checks(estimator, check):
    check(estimator)


def test_importing_crisk_loads_neither_library():
    code = "import crisk._public, sys; print({'sklearn', 'lifelines'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "set()"
