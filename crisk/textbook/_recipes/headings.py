"""crisk's results under the headings that the book and its programs print."""

from typing import Any

import numpy as np
import pandas as pd

from crisk.textbook._registry import Cells


def coefficients(fit: Any, names: list[str] | None = None, **contrasts: str) -> Cells:
    """A table of coefficients, renamed in order to `names`, with more rows for `contrasts`."""
    tests = [fit.t_test(np.eye(len(fit.params))), *map(fit.t_test, contrasts.values())]
    rows = np.vstack([test.summary_frame().to_numpy() for test in tests])
    labels = [*(names or fit.params.index), *contrasts]
    table = pd.DataFrame(rows, labels, ["coef", "se", "z", "p", "lo", "hi"])
    ratio, lower, upper = (np.exp(table[column]) for column in ("coef", "lo", "hi"))
    return dict(table.items()) | {
        **dict.fromkeys(["chi2", "chisq"], table["z"] ** 2),
        **dict.fromkeys(["hr", "exp"], ratio),
        **dict.fromkeys(["lower", "exp_lo"], lower),
        **dict.fromkeys(["upper", "exp_hi"], upper),
        "exp_se": ratio * table["se"],
        "loglik": fit.llf,
        "m2ll": -2 * fit.llf,
        "aic": fit.aic,
        "n": fit.nobs,
    }


def parametric(fit: Any) -> Cells:
    """As `coefficients`, with Stata's names for the ancillary parameters."""
    stata = {"Intercept": "const", "log_shape": "ln_p", "log_scale": "ln_sigma"}
    names = [stata.get(name, name.replace("log_", "ln_")) for name in fit.params.index]
    cells = coefficients(fit, names, **({"ln_gamma": "log_scale"} if "ln_sigma" in names else {}))
    printed = {"shape": ["p"], "scale": ["1/p", "gamma", "sigma"], "theta": ["theta"]}
    for name, row in fit.ancillary().iterrows():
        for label in printed.get(name, []):
            for heading, value in zip(["coef", "se", "lo", "hi"], row, strict=True):
                cells[heading][label] = value
    overall = fit.test_overall("lr")
    return cells | {
        "loglik": fit.llf_log_time,
        "loglik_time": fit.llf,
        "loglik_time_null": fit.llnull,
        "lr_chi2": overall.statistic,
        "lr_p": overall.pvalue,
    }


def by_row(tables: dict[str, Cells], row: str) -> Cells:
    """One row of each of several tables of coefficients, side by side."""
    first = next(iter(tables.values()))
    headings = [name for name, values in first.items() if isinstance(values, pd.Series)]
    return {h: {key: table[h][row] for key, table in tables.items()} for h in headings}


def curve(frame: pd.DataFrame, by: str = "time") -> Cells:
    """A curve or a life table, with a row per time."""
    printed = {
        "n_risk": ["n"],
        "n_event": ["events", "m"],
        "n_censored": ["censored", "lost"],
        "survival": ["surv"],
        "estimate": ["surv", "km"],
        "lower": ["lo"],
        "upper": ["hi"],
        "hazard": ["h"],
        "survival_before": ["S_prev"],
        "increment": ["I"],
        "incidence": ["cif"],
        "competing_incidence": ["cif_other"],
        "conditional_probability": ["cpc"],
    }
    columns = frame.set_index(by).items()
    return {label: values for name, values in columns for label in [name, *printed.get(name, [])]}


def chi_square(test: Any) -> Cells:
    """A test's statistic."""
    return {"chi2": test.statistic, "chisq": test.statistic, "df": test.df, "p": test.pvalue}


def likelihood_ratio(full: Any, reduced: Any) -> Cells:
    """The comparison of two nested fits."""
    statistic, pvalue, df = full.compare_lr_test(reduced)
    deviances = {"m2ll_full": -2 * full.llf, "m2ll_reduced": -2 * reduced.llf}
    return {"chi2": statistic, "p": pvalue, "df": df, **deviances}
