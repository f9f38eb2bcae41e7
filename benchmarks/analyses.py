"""The sections of speed.py that time what is done beyond a fit."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import peers
from registry import peak, registry, right_side, timed
from scipy.special import expit

import crisk

Table = tuple[list[str], list[list[str]]]


def _path(data: pd.DataFrame, model: Any) -> crisk.RegularizationPath:
    return crisk.regularization_path(
        model.from_formula(f"Surv(time, cause) ~ {right_side(data)}", data, cause=1)
    )


def lasso() -> Table:
    """A lasso path of 100 steps, on 5,000 rows and 500 columns."""
    data, rows = registry(5000, 500), []
    for model in (crisk.FineGray, crisk.CoxPH):
        seconds, path = timed(partial(_path, data, model))
        rows.insert(0, [f"crisk `{model.__name__}`", f"{seconds:.2f} s", "100", ""])
    others = {"scikit-survival": peers.coxnet} | ({"R glmnet": peers.glmnet} if peers.HAS_R else {})
    for name, peer in others.items():
        seconds, params = peer(data, path.alphas)
        gap = np.abs(params - path.params.to_numpy()[: len(params)]).max()
        rows.append([f"{name}, Cox", f"{seconds:.2f} s", str(len(params)), f"{gap:.0e}"])
    return ["Program", "Time", "Steps done", "Largest gap from crisk's coefficients"], rows


def _contrasts(data: pd.DataFrame) -> np.ndarray:
    risks = {name: np.outer(expit(data[name]), [1, 2, 3]) / 4 for name in ("x0", "x1")}
    outcome = {"formula": "Surv(time, cause) ~ 1", "times": [300, 600, 900], "cause": 1}
    return crisk.score(risks, data, **outcome).contrasts()["estimate"].to_numpy()


def _direct(data: pd.DataFrame) -> np.ndarray:
    formula = f"Surv(time, cause) ~ {right_side(data)}"
    fit = crisk.RiskRegression.from_formula(formula, data, cause=1, time=600).fit()
    return np.append(fit.params, fit.bse)


def _treatment(data: pd.DataFrame) -> np.ndarray:
    options = {"treatment": "group", "propensity": right_side(data), "times": 600, "cause": 1}
    found = crisk.treatment_effect(f"Surv(time, cause) ~ {right_side(data)}", data, **options)
    return found.summary_frame()[["estimate", "se"]].to_numpy().T.ravel()


def million() -> Table:
    """Their time and memory for a million people."""
    data, rows = registry(1_000_000), []
    for name, task in (("RiskRegression", _direct), ("treatment_effect", _treatment)):
        seconds, most = timed(partial(peak, partial(task, data)), 1)
        rows.append([f"`{name}`", f"{seconds:.1f} s", f"{most:.0f} MB"])
    return ["1,000,000 people, 10 covariates", "Time", "Peak memory"], rows


def _against(tasks: list[tuple[str, str, Any, Any]]) -> Table:
    data, rows = registry(100_000), []
    for name, peer, ours, theirs in tasks * peers.HAS_R:
        (own, estimates), (other, expected) = timed(partial(ours, data)), theirs(data)
        np.testing.assert_allclose(estimates, expected, rtol=0, atol=1e-4)
        rows.append([name, peer, f"{own:.2f} s", f"{other:.2f} s", f"{other / own:.1f}x"])
    return ["Task, 100,000 people", "Peer", "crisk", "Peer's time", "Speed-up"], rows


def weighted() -> Table:
    """The analyses that weight by the chance of being uncensored."""
    return _against(
        [
            (
                "`score`: two models, three times, contrasts",
                "riskRegression",
                _contrasts,
                peers.score,
            ),
            ("`RiskRegression`", "mets `binreg`", _direct, peers.binreg),
            ("`treatment_effect`", "mets `binregATE`", _treatment, peers.binreg_ate),
        ]
    )
