"""Royston-Parmar splines, and standardised parametric risks."""

import numpy as np
import patsy
import pytest
from helpers import build, close, read_sample
from scipy import optimize

import crisk

FORMULA = "Surv(entry, time, cause) ~ x + z"
DATA = read_sample("untied").query("time > 0")
pytestmark = pytest.mark.filterwarnings("ignore::crisk.InterpretationWarning")


def spline(df, data=DATA, **options):
    return build(
        "ParametricSurvival", FORMULA, data, cause=1, dist="spline", df=df, **options
    ).fit()


def test_one_column_is_the_weibull():
    weibull = build("ParametricSurvival", FORMULA, DATA, cause=1, metric="ph").fit()
    close([spline(1).llf, *spline(1).bse[:3]], [weibull.llf, *weibull.bse[:3]], 1e-7)
    assert (
        spline(2).compare_lr_test(weibull)[2] == 1 and spline(4).compare_lr_test(spline(2))[2] == 2
    )
    with pytest.raises(crisk.DataError, match="not nested"):
        spline(6).compare_lr_test(spline(4))


def test_against_another_basis():
    """The same likelihood, on patsy's natural spline and with a numerical hazard."""
    fit, failed, late = spline(3), (DATA["cause"] == 1).to_numpy(), (DATA["entry"] > 0).to_numpy()
    knots, x = (
        np.quantile(np.log(DATA["time"][failed]), np.arange(4) / 3),
        DATA[["x", "z"]].to_numpy(),
    )
    ends = {"knots": knots[1:-1], "lower_bound": knots[0], "upper_bound": knots[-1]}
    u = np.log(DATA["time"].to_numpy())
    at, entered, up, down = (
        np.asarray(patsy.cr(v, **ends))
        for v in (u, np.log(DATA["entry"][late]), u + 1e-5, u - 1e-5)
    )

    def loss(p):
        log_h, slope = at @ p[2:] + x @ p[:2], (up - down) @ p[2:] / 2e-5
        total = (log_h + np.log(np.maximum(slope, 1e-9)) - u)[failed].sum() - np.exp(log_h).sum()
        return -total - np.exp(entered @ p[2:] + x[late] @ p[:2]).sum()

    best = optimize.minimize(loss, [0, 0, *(knots - 3)], jac="3-point", options={"gtol": 1e-6})
    close([fit.llf, *fit.knots], [-best.fun, *knots])
    close(fit.params[["x", "z"]], best.x[:2], 1e-5)


def test_units_and_counts():
    counted = DATA.assign(k=DATA.index % 3 + 1)
    rows = counted.loc[counted.index.repeat(counted["k"])]
    scaled = rows.assign(time=rows["time"] * 1e5, entry=rows["entry"] * 1e5)
    first, second = spline(7, counted, freq_weights="k"), spline(7, scaled)
    close([*first.params[1:3], *first.bse[1:3]], [*second.params[1:3], *second.bse[1:3]], 1e-6)


def test_a_falling_hazard_is_pointed_out():
    time = np.r_[np.linspace(1, 1.2, 40), np.linspace(50, 51, 40)]
    with pytest.warns(Warning, match="falls"):
        crisk.ParametricSurvival(time, status=time > 0, dist="spline", df=4).fit()


def test_refusals():
    with pytest.raises(crisk.DataError, match="coincide"):
        spline(3, DATA.assign(time=np.where(DATA.index % 2, 100, 200)))
    with pytest.raises(crisk.DataError, match="df="):
        build("CauseSpecificParametric", FORMULA, DATA, df=3)


def test_standardize_is_the_mean_prediction():
    dists = {1: "spline", 2: "weibull", 3: "exponential"}
    fit = build("CauseSpecificParametric", FORMULA, DATA, dist=dists, df=2, weights="w").fit()
    each = [fit.predict(DATA.assign(z=z), [5, 9], cause=1, start=2) for z in (0, 1)]
    found = fit.standardize("z", times=[5, 9], cause=1, start=2).summary_frame()
    close(found["estimate"], [np.average(x, axis=0, weights=DATA["w"]) for x in each])
    only = build("ParametricSurvival", "Surv(time, cause > 0) ~ z", DATA).fit()
    own = only.get_prediction({"z": [0, 1]}, 5).summary_frame()
    close(
        only.standardize("z", times=5).summary_frame()[["estimate", "se"]], own[["estimate", "se"]]
    )
