"""Simulations of what is computed from several fits: tests of interaction, and pooled curves."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd

import crisk

Checks = Iterator[tuple[str, str, str, bool]]
LOG_RATIO = 0.7


def _observed(rng: np.random.Generator, time: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    """One cause's times, with a competing cause and censoring."""
    waits = np.array([rng.uniform(0, 4, len(time)), time, rng.exponential(4, len(time))])
    return pd.DataFrame({"time": waits.min(axis=0), "cause": waits.argmin(axis=0), **columns})


def _rejects(fit: crisk.RegressionResults) -> tuple[str, bool]:
    return "size", crisk.subgroups(fit, "arm", "group").summary_frame()["p_interaction"][1] < 0.05


def _in_sites(
    rng: np.random.Generator, sites: int, each: int
) -> Iterator[tuple[str, pd.DataFrame]]:
    """Sites with a gamma frailty, which all have people of both subgroups."""
    site = np.arange(sites * each) // each
    frailty, (x, wait) = rng.gamma(2, 0.5, sites)[site], rng.exponential(size=(2, len(site)))
    group = rng.integers(2, size=len(site))
    for name, arm in (("site", site % 2), ("person", rng.integers(2, size=len(site)))):
        time = wait / (0.6 * frailty * np.exp(LOG_RATIO * arm))
        data = _observed(rng, time, x=x, group=group, arm=arm, site=site)
        yield f"{sites} sites span the subgroups, treated by {name}", data


def interaction(rng: np.random.Generator, size: int = 1000) -> Checks:
    """The treatment has one hazard ratio in all subgroups, which differ in other ways."""
    what, formula = "`subgroups`, p for interaction", "Surv(time, cause) ~ arm + x"
    x, group, wait = rng.normal(size=size), rng.integers(3, size=size), rng.exponential(size=size)
    arm = (rng.random(size) < 1 / (1 + np.exp(-x))).astype(int)
    time = wait / (0.4 * np.exp(LOG_RATIO * arm + (group == 1) * x))
    data = _observed(rng, time ** np.array([1.5, 1.0, 0.5])[group], x=x, group=group, arm=arm)
    fit = crisk.CoxPH.from_formula(formula, data, cause=1).fit()
    yield what, "Cox; a confounder acts in one of three subgroups, baselines differ", *_rejects(fit)

    data = _observed(rng, wait / (0.4 * np.exp(LOG_RATIO * arm + x / 2)), x=x, group=group, arm=arm)
    fit = crisk.FineGray.from_formula(formula, data, cause=1).fit()
    yield what, "Fine-Gray; three subgroups", *_rejects(fit)

    for setting, data in _in_sites(rng, sites=100, each=10):
        fit = crisk.CoxPH.from_formula(formula, data, cause=1, cluster="site").fit()
        yield what, f"Cox with `cluster=`; {setting}", *_rejects(fit)


def shared_interaction(rng: np.random.Generator) -> Checks:
    """The same test where the model has the sites' frailty."""
    for setting, data in _in_sites(rng, sites=50, each=16):
        options = {"cause": 1, "frailty": "gamma", "shared": "site"}
        with warnings.catch_warnings(action="ignore", category=crisk.InterpretationWarning):
            fit = crisk.CoxPH.from_formula("Surv(time, cause) ~ arm", data, **options).fit()
        yield "`subgroups`, p for interaction", f"Cox with a frailty; {setting}", *_rejects(fit)


def _imputed(rng: np.random.Generator, data: pd.DataFrame) -> pd.DataFrame:
    """A proper imputation of z: from its posterior share among those with the same outcome."""
    cells = data.groupby(["cause", np.searchsorted([0.5, 1.0, 2.0], data["time"])])["z"]
    cell, ones, known = cells.ngroup().to_numpy(), cells.sum().to_numpy(), cells.count().to_numpy()
    share = rng.beta(ones + 0.5, known - ones + 0.5)[cell]
    return data.assign(z=data["z"].fillna(pd.Series(rng.random(len(data)) < share, dtype=float)))


def pooled(rng: np.random.Generator, size: int = 800) -> Checks:
    """The group is missing at random, more often after an event, and is imputed ten times."""
    z, rates = rng.integers(2, size=size), 0.4 * np.exp(LOG_RATIO * np.arange(2))
    data = _observed(rng, rng.exponential(1 / rates[z]), z=z)
    data["z"] = data["z"].mask(rng.random(size) < np.where(data["cause"] == 1, 0.4, 0.2))
    imputed = [_imputed(rng, data) for _ in range(10)]
    total = rates + 1 / 4
    risks = rates / total * -np.expm1(-total)

    def check(what: str, frame: pd.DataFrame, truth: float) -> tuple[str, str, str, bool]:
        covered = frame["lower"].iloc[-1] <= truth <= frame["upper"].iloc[-1]
        return f"`pool`, {what}", "group missing at random", "coverage", covered

    formula = "Surv(time, cause) ~ z"
    curves = [crisk.CumulativeIncidence.from_formula(formula, each).fit() for each in imputed]
    yield check("cumulative incidence", crisk.pool(curves, times=1, cause=1), risks[1])
    free = [crisk.KaplanMeier.from_formula(formula, each, cause=[1, 2]).fit() for each in imputed]
    yield check("Kaplan-Meier", crisk.pool(free, times=1), np.exp(-total[1]))
    fits = [crisk.CauseSpecificCox.from_formula(formula, each).fit() for each in imputed]
    predicted = crisk.pool([fit.get_prediction({"z": 1}, 1, cause=1) for fit in fits])
    yield check("predicted risk", predicted, risks[1])
    adjusted = crisk.pool([fit.standardize("z", times=1, cause=1) for fit in fits])
    yield check("difference of standardised risks", adjusted.difference(), risks[1] - risks[0])
    yield check("ratio of standardised risks", adjusted.ratio(), risks[1] / risks[0])
