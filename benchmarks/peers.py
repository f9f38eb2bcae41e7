"""Each peer on ready arrays: its time in seconds, and its estimates."""

import json
import shutil
import subprocess
import tempfile
from pathlib import Path

import comprisk
import lifelines
import numpy as np
import pandas as pd
import survival
from registry import right_side, timed
from sksurv.linear_model import CoxnetSurvivalAnalysis
from statsmodels.duration.hazard_regression import PHReg
from statsmodels.duration.survfunc import CumIncidenceRight

Timing = tuple[float, np.ndarray]
HAS_R = shutil.which("Rscript") is not None


def _arrays(data: pd.DataFrame) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    design = np.ascontiguousarray(data[right_side(data).split(" + ")])
    return design, data["time"].to_numpy(), data["cause"].to_numpy()


def fine_gray(data: pd.DataFrame) -> Timing:
    """comprisk, with its robust errors."""
    x, time, cause = _arrays(data)
    seconds, fit = timed(
        lambda: comprisk.FineGrayRegression(robust_se=True).fit(x, time=time, event=cause), 2
    )
    return seconds, fit.coef_


def cox(data: pd.DataFrame, ties: str, entry: bool = False) -> Timing:
    """The Rust package survival, with no residuals."""
    x, time, cause = _arrays(data)
    status, start = (cause == 1).astype(np.int32), data["entry"].to_numpy() if entry else None
    fit = survival.regression.coxph_fit_raw
    seconds, found = timed(lambda: fit(time, status, x, entry=start, method=ties, resid=False), 5)
    return seconds, np.array(found.coefficients)


def incidence(data: pd.DataFrame) -> Timing:
    """statsmodels' curves with errors; the estimates are each cause's last value."""
    _, time, cause = _arrays(data)
    with np.errstate(all="ignore"):
        seconds, fit = timed(lambda: CumIncidenceRight(time, cause), 5)
    return seconds, np.array([curve[-1] for curve in fit.cinc])


def lifelines_cox(data: pd.DataFrame) -> Timing:
    """lifelines' CoxPHFitter, which has Efron's rule alone."""
    frame = data[[*right_side(data).split(" + "), "time"]].assign(event=data["cause"] == 1)
    seconds, fit = timed(lambda: lifelines.CoxPHFitter().fit(frame, "time", "event"), 1)
    return seconds, fit.params_.to_numpy()


def phreg(data: pd.DataFrame) -> Timing:
    """statsmodels' PHReg, with Breslow's rule."""
    x, time, cause = _arrays(data)
    seconds, fit = timed(lambda: PHReg(time, x, status=cause == 1).fit(), 1)
    return seconds, fit.params


def _in_r(
    data: pd.DataFrame, call: str, estimates: str, runs: int, package: str = "cmprsk"
) -> Timing:
    """Time a call of cmprsk inside R, after the data are read."""
    x, time, cause = _arrays(data)
    with tempfile.TemporaryDirectory() as folder:
        np.column_stack([time, cause, data["group"], x]).tofile(Path(folder) / "rows")
        script = f"""
            suppressMessages({{library(survival); library({package})}})
            cells <- readBin("rows", "double", {len(x) * (3 + x.shape[1])})
            d <- matrix(cells, {len(x)}, byrow=TRUE)
            time <- d[, 1]; cause <- d[, 2]; group <- d[, 3]; x <- d[, -(1:3)]
            colnames(x) <- paste0("x", seq_len(ncol(x)) - 1)
            frame <- data.frame(time, cause, group, x); right <- paste(colnames(x), collapse="+")
            seconds <- Inf
            for (i in 1:{runs}) seconds <- min(seconds, system.time(fit <- {call})[[3]])
            cat("[", paste(sprintf("%.15g", c(seconds, {estimates})), collapse=","), "]")
        """
        done = subprocess.run(
            ["Rscript", "-"], input=script, cwd=folder, capture_output=True, text=True, check=True
        )
    seconds, *values = json.loads(done.stdout)
    return seconds, np.array(values)


def gray(data: pd.DataFrame) -> Timing:
    """cmprsk::cuminc, which also gives the curves and the other cause's test."""
    return _in_r(data, "cuminc(time, cause, group)", "fit$Tests[1, 1]", 3)


def crr(data: pd.DataFrame) -> Timing:
    """cmprsk::crr."""
    return _in_r(data, "crr(time, cause, x, gtol=1e-9)", "fit$coef", 1)


def glmnet(data: pd.DataFrame, alphas: np.ndarray) -> Timing:
    """The lasso path of R's glmnet, as far as it goes, at its default tolerance."""
    steps = ",".join(f"{alpha:.12g}" for alpha in alphas * np.sqrt(len(data) / (len(data) - 1)))
    call = f'glmnet(x, Surv(time, cause == 1), family="cox", lambda=c({steps}))'
    seconds, values = _in_r(data, call, "as.vector(fit$beta)", 2, "glmnet")
    return seconds, values.reshape(-1, len(right_side(data).split(" + ")))


def coxnet(data: pd.DataFrame, alphas: np.ndarray) -> Timing:
    """The same from scikit-survival, on columns that are already scaled."""
    x, time, cause = _arrays(data)
    scaled, outcome = x / x.std(axis=0, ddof=1), np.rec.fromarrays([cause == 1, time])
    seconds, fit = timed(
        lambda: CoxnetSurvivalAnalysis(l1_ratio=1, alphas=alphas).fit(scaled, outcome)
    )
    return seconds, fit.coef_.T / x.std(axis=0, ddof=1)


def score(data: pd.DataFrame) -> Timing:
    """riskRegression::Score of two given risks at three times, with its contrasts."""
    risks = "list(a=plogis(x[, 1]) %o% 1:3 / 4, b=plogis(x[, 2]) %o% 1:3 / 4)"
    options = "times=c(300, 600, 900), cause=1, null.model=FALSE"
    call = f"Score({risks}, Hist(time, cause) ~ 1, frame, {options})"
    estimates = "fit$AUC$contrasts$delta.AUC, fit$Brier$contrasts$delta.Brier"
    return _in_r(data, f"{{library(prodlim); {call}}}", estimates, 2, "riskRegression")


def binreg(data: pd.DataFrame) -> Timing:
    """mets::binreg, with its errors."""
    call = 'binreg(as.formula(paste("Event(time, cause) ~", right)), frame, cause=1, time=600)'
    return _in_r(data, call, "fit$coef, fit$se.coef", 2, "mets")


def binreg_ate(data: pd.DataFrame) -> Timing:
    """mets::binregATE, with censoring by arm."""
    models = 'as.formula(paste("Event(time, cause) ~ arm +", right)), cens.model=~strata(arm)'
    rest = 'treat.model=as.formula(paste("arm ~", right)), cause=1, time=600'
    call = f"binregATE({models}, data=transform(frame, arm=factor(group)), {rest})"
    return _in_r(data, call, "fit$riskDR, fit$se.riskDR", 2, "mets")
