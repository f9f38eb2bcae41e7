"""Parametric and frailty models: against R (r/advanced.R), SciPy, and numerical derivatives."""

import autograd.numpy as anp
import numpy as np
import pandas as pd
import pytest
from helpers import (
    TIMES,
    build,
    close,
    external,
    few_clusters,
    from_r,
    jackknife,
    read_sample,
    split_rows,
)
from scipy import integrate, stats
from statsmodels.tools.numdiff import approx_fprime, approx_hess3

import crisk

R_NAMES = {"normal": "gaussian"}
VETS, BLADDER = crisk.datasets.load_vets(), crisk.datasets.load_bladder().query("stop > 0")
RECURRENT = "Surv(start, stop, event) ~ tx + num + size"
FORMS = [
    ("exponential", "aft"), ("exponential", "ph"), ("weibull", "aft"), ("weibull", "ph"),
    ("loglogistic", "aft"), ("loglogistic", "po"), ("lognormal", None), ("gengamma", None),
    ("gompertz", None), ("normal", None), ("logistic", None),
]  # fmt: skip


def model(formula, data, **options):
    return crisk.ParametricSurvival.from_formula(formula, data, **options)


@pytest.mark.parametrize(
    "dist", ["exponential", "weibull", "loglogistic", "lognormal", "normal", "logistic"]
)
@pytest.mark.parametrize(
    "case, formula, options",
    [
        ("plain", "Surv(time, cause) ~ x + z + offset(o)", {"cause": 1}),
        ("robust", "Surv(time, cause) ~ x + z + cluster(cl)", {"cause": 1}),
        ("interval", "Interval(lo, hi) ~ x + z", {}),
    ],
)
def test_survreg(sample, dist, case, formula, options):
    data, expected = (
        read_sample(sample),
        from_r("advanced")[sample]["parametric"][case][R_NAMES.get(dist, dist)],
    )
    lo = data["time"].mask((data["cause"] == 1) & (data["z"] == 1), data["time"] // 4 * 4)
    data = data.assign(lo=lo.where(lo > 0), hi=(lo + 4 * data["z"]).where(data["cause"] == 1))
    fit = model(formula, data, dist=dist, **options).fit()
    close(fit.params * np.where(fit.params.index == "log_shape", -1, 1), expected["params"], 1e-7)
    close(fit.bse, expected["se"], 1e-7)
    close([fit.llf, fit.llnull], [expected["llf"], expected["llnull"]], 1e-10)


def test_weighted_errors_are_the_jackknife():
    # survreg 3.5-3 leaves the weights out of its sandwich, so it is no reference here.
    def fit(frame):
        return model("Surv(entry, time, cause) ~ x + cluster(cl)", frame, cause=1, weights="w").fit(
            start_params=[3, 0, 0]
        )

    close(
        fit(few_clusters("tied")).bse,
        jackknife(lambda d: fit(d).params, few_clusters("tied")),
        1e-6,
    )


def test_quantiles(sample):
    data = read_sample(sample)
    found = model("Surv(time, cause == 1) ~ x + z", data).fit().quantile(data.head(2), [0.25, 0.5])
    for column, expected in from_r("advanced")[sample]["parametric"]["quantile"].items():
        close(found[column], expected, 1e-7)


@pytest.mark.parametrize("dist, metric", FORMS)
def test_every_standard_error_against_a_numerical_hessian(data, dist, metric):
    shape = None if dist == "exponential" else "z"
    # Truncated at 0, these data leave the location of an additive model all but unidentified.
    left = "time" if dist in ("normal", "logistic") else "entry, time"
    built = model(f"Surv({left}, cause > 0) ~ x + z", data, dist=dist, metric=metric, shape=shape)
    fit = built.fit()
    params, se = fit.params.to_numpy(), fit.bse.to_numpy()
    assert fit.converged and np.abs(built.score(params) * se).max() < 1e-7
    # In coordinates that whiten the covariance, the Hessian must be minus the identity.
    root = np.linalg.cholesky(fit.cov_params())
    hessian = approx_hess3(0 * params, lambda at: built.loglike(params + root @ at), epsilon=1e-3)
    close(-hessian, np.eye(len(params)), 1e-4)


@pytest.mark.parametrize("kappa", [-0.8, -0.005, 0.0, 0.015, 1.0, 2.0])
def test_the_generalised_gamma_is_scipys(data, kappa):
    failed, time = (data["cause"] > 0).to_numpy(), data["time"].to_numpy()
    z = (np.log(time) - 2) / 0.9
    if kappa:
        gamma, x = stats.gamma(kappa**-2), np.exp(kappa * z) / kappa**2
        density, tail = (
            gamma.logpdf(x) + np.log(abs(kappa) * x),
            (gamma.logsf if kappa > 0 else gamma.logcdf)(x),
        )
    else:
        density, tail = stats.norm.logpdf(z), stats.norm.logsf(z)
    expected = np.where(failed, density - np.log(0.9 * time), tail).sum()
    close(
        model("Surv(time, cause > 0) ~ 1", data, dist="gengamma").loglike([2, np.log(0.9), kappa]),
        expected,
        1e-9,
    )


@pytest.mark.parametrize("dist, metric", FORMS)
def test_units_and_calendar_years_change_nothing(data, dist, metric):
    moved = data.assign(time=data["time"] * 365.25, x=(data["x"] + 2000) * 1e6)
    first, second = (
        model("Surv(time, cause > 0) ~ x + z", d, dist=dist, metric=metric).fit()
        for d in (data, moved)
    )
    close(second.tvalues.iloc[1:3], first.tvalues.iloc[1:3], 1e-6)
    close(second.llf_log_time, first.llf_log_time, 1e-10)
    close(second.predict(moved.head(2), 8 * 365.25), first.predict(data.head(2), 8), 1e-7)


def test_lifelines_does_the_fit(data):
    built = model("Surv(entry, time, cause > 0) ~ x + z", data, shape="z")
    fit = built.fit()
    close(built._problem.basis @ built._problem.lifelines_guess(), fit.params, 1e-3)
    theirs = fit.to_lifelines()
    close(sorted(theirs.standard_errors_), sorted(fit.bse), 1e-5)
    close(
        theirs.predict_survival_function(data.head(1).assign(Intercept=1), [5]),
        fit.predict(data.head(1), 5, which="survival"),
        1e-6,
    )


@pytest.mark.parametrize(
    "dist, other", [("exponential", "ph"), ("weibull", "ph"), ("loglogistic", "po")]
)
def test_the_two_forms_are_one_model(data, dist, other):
    first, second = (
        model("Surv(time, cause > 0) ~ x + z", data, dist=dist, metric=m).fit()
        for m in ("aft", other)
    )
    ratios = "hazard_ratios" if other == "ph" else "odds_ratios"
    close(getattr(first, ratios)(), getattr(second, ratios)(), 1e-7)
    close(second.time_ratios(), first.time_ratios(), 1e-7)
    close(
        second.get_prediction(data.head(2), TIMES, start=2).se,
        first.get_prediction(data.head(2), TIMES, start=2).se,
        1e-7,
    )


def test_counts_and_episodes(data):
    formula = "Surv(entry, time, cause) ~ x"
    expected = model(formula, data.loc[data.index.repeat(data["k"])], cause=1).fit(
        cov_type="robust"
    )
    found = model(formula, split_rows(data, [3, 9]), cause=1, freq_weights="k", id="subject").fit(
        cov_type="robust"
    )
    close(found.cov_params(), expected.cov_params(), 1e-7)
    close(found.llf, expected.llf)


@pytest.mark.parametrize("frailty", ["gamma", "inverse-gaussian"])
@pytest.mark.parametrize("shared", [None, "cl"])
def test_frailty_likelihoods_by_numerical_integration(data, frailty, shared):
    data, theta = data.assign(id=data.index, cause=1 * (data["cause"] > 0)).query("cl < 9"), 0.7
    density = (
        stats.gamma(1 / theta, scale=theta).pdf
        if frailty == "gamma"
        else stats.invgauss(theta, scale=1 / theta).pdf
    )

    def moment(events, hazard):
        return integrate.quad(
            lambda a: a**events * np.exp(-a * hazard) * density(a),
            0,
            np.inf,
            epsabs=0,
            epsrel=1e-11,
        )[0]

    rate = np.exp(-2.5 + 0.3 * data["x"])
    sums = (
        pd.DataFrame(
            {"d": data["cause"], "end": rate * data["time"], "entry": rate * data["entry"]}
        )
        .groupby(data[shared or "id"])
        .sum()
    )
    expected = data["cause"] @ np.log(rate) + sum(
        np.log(moment(d, end) / moment(0, entry)) for d, end, entry in sums.to_numpy()
    )
    built = model(
        "Surv(entry, time, cause) ~ x",
        data,
        dist="exponential",
        metric="ph",
        frailty=frailty,
        shared=shared,
        id="id",
    )
    close(built.loglike([-2.5, 0.3, np.log(theta)]), expected, 1e-9)


def test_frailty_fits_equal_a_separate_fit_in_scipy():
    fit = model(RECURRENT, BLADDER, metric="ph", frailty="inverse-gaussian", shared="id").fit()
    close(
        fit.params,
        [-2.9638155, -0.47073459, 0.19062681, -0.030969467, -0.11830439, -0.8254858],
        1e-6,
    )
    close(fit.bse, [0.40982987, 0.25871056, 0.068442635, 0.088595418, 0.089800868, 0.6477926], 1e-6)
    close(fit.llf_log_time, -185.47101, 1e-7)


def test_small_examples_equal_r():
    fit = model("Surv(survt, status) ~ tx + perf + disdur + age + priortx", VETS, dist="lognormal")
    close(
        fit.fit().params[["Intercept", "tx", "log_scale"]],
        [1.3110695, -0.13982021, 0.10487291],
        1e-7,
    )
    five = {"lower": [2, 8, 6, None, 4], "upper": [2, None, 6, 2, 8], "smoke": [1, 0, 0, 0, 1]}
    fit = model("Interval(lower, upper) ~ smoke", pd.DataFrame(five)).fit()
    close([*fit.params, fit.llf], [1.9771624, -0.59341884, 0.37050554, -8.4390293], 1e-7)
    close(fit.bse, [0.48930808, 0.71637022, 0.49865061], 1e-7)
    # R's own search for theta is good to about four digits.
    fit = crisk.CoxPH.from_formula(RECURRENT, BLADDER, frailty="gamma", shared="id").fit()
    close([*fit.params, fit.theta], [-0.44868312, 0.18188885, -0.031693661, 0.47765446], 1e-4)
    close(fit.bse, [0.26597049, 0.071809167, 0.090351164], 1e-4)
    close(fit.llf, -456.20373, 1e-7)


def test_gompertz_and_discrete_time_equal_separate_fits():
    import statsmodels.api as sm

    addicts, right = external("addicts"), "prison + dose + clinic"
    fit = model(f"Surv(survt, status) ~ {right}", addicts, dist="gompertz").fit()
    close(
        fit.params / [-3.7540453, 0.32664306, -0.03517949, -1.0295265, 0.0019082757],
        np.ones(5),
        1e-6,
    )
    close(
        fit.bse / [0.43243692, 0.16642549, 0.0063079984, 0.21439276, 0.00037126234],
        np.ones(5),
        1e-6,
    )
    rows = crisk.layouts.person_period("Surv(survt, status) ~ 1", addicts, [180, 365, 730])
    for link, llf in (
        (sm.families.links.Logit(), -288.15783),
        (sm.families.links.CLogLog(), -287.29083),
    ):
        close(
            sm.GLM.from_formula(
                f"status ~ 0 + C(period) + {right}", rows, family=sm.families.Binomial(link)
            )
            .fit()
            .llf,
            llf,
            1e-7,
        )


def test_population_and_conditional_curves():
    fit = model("Surv(survt, status) ~ perf", VETS, frailty="gamma").fit()
    new = {"perf": 50}
    hazard = fit.predict(new, [30, 90], which="cumhaz", frailty="conditional")
    close(
        fit.predict(new, [30, 90], which="survival"), (1 + fit.theta * hazard) ** (-1 / fit.theta)
    )
    close(fit.predict(new, fit.quantile(new)["estimate"]), 0.5)
    plain = model("Surv(survt, status) ~ perf", VETS).fit()
    close(fit.test_frailty().pvalue, stats.chi2.sf(2 * (fit.llf - plain.llf), 1) / 2)
    with pytest.raises(crisk.DataError, match="test_frailty"):
        fit.compare_lr_test(plain)


@pytest.mark.parametrize("kind", ["parametric", "cox"])
def test_a_fit_at_the_boundary_says_so(kind):
    # One event in each pair is less variation than chance gives.
    data = {
        "time": np.repeat(np.arange(1, 21), 2),
        "e": [1, 0] * 20,
        "pair": np.repeat(range(20), 2),
        "x": [0, 1, 1, 0] * 10,
    }
    data["time"] = 10 + data["time"] / 100 + np.tile([0, 1], 20)
    make = model if kind == "parametric" else crisk.CoxPH.from_formula
    with pytest.warns(crisk.InterpretationWarning, match="boundary"):
        fit = make("Surv(time, e) ~ x", data, frailty="gamma", shared="pair").fit()
    plain = make("Surv(time, e) ~ x", data).fit()
    assert (fit.theta, fit.test_frailty().pvalue, fit.converged) == (
        0,
        1,
        True,
    ) and "boundary" in str(fit)
    close([*fit.bse, fit.aic], [*plain.bse, plain.aic + 2])


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_cox_frailty(sample, ties):
    expected = from_r("advanced")[sample]["parametric"]["frailty"][ties]
    data = read_sample(sample).assign(group=lambda d: np.floor(d["x"] * 3 + d["time"] / 8))
    fit = crisk.CoxPH.from_formula(
        "Surv(entry, time, cause > 0) ~ z", data, ties=ties, frailty="gamma", shared="group"
    ).fit()
    close(fit.llf, expected["llf"], 1e-10)
    # R's theta comes from a search on the likelihood, which is flat to about five digits.
    close(
        [fit.theta, *fit.params, *fit.bse],
        [expected[key] for key in ("theta", "params", "se")],
        1e-5,
    )
    close(fit.theta_interval()[1], expected["upper"], 1e-6)
    hazard = fit.predict({"z": 1}, [3, 8], which="cumhaz", frailty="conditional").to_numpy()[0]
    survival = (1 + fit.theta * hazard) ** (-1 / fit.theta)
    close(fit.predict({"z": 1}, 8, start=3), 1 - survival[1] / survival[0])
    close(
        fit.martingale_residuals.groupby(data["group"]).sum(), (fit.frailties - 1) / fit.theta, 1e-6
    )
    with pytest.raises(crisk.DataError, match="bootstrap"):
        fit.get_prediction({"z": 1}, 3)


def test_cause_specific_incidence(data):
    formula, new = "Surv(entry, time, cause) ~ x", data.head(1)
    constant = crisk.CauseSpecificParametric.from_formula(
        formula, data, dist="exponential", metric="ph"
    ).fit()

    def closed_form(params):
        rates = np.exp(params.reshape(3, 2) @ [1, new["x"][0]])
        return rates[0] / rates.sum() * -np.expm1(-rates.sum() * np.array([1, 498]))

    found = constant.get_prediction(new, [3, 500], cause=1, start=2)
    slope = approx_fprime(constant.params.to_numpy(), closed_form, centered=True)
    close(found.predicted, closed_form(constant.params.to_numpy()), 1e-10)
    close(found.se**2, np.diag(slope @ constant.cov_params() @ slope.T), 1e-6)
    dists = {1: "weibull", 2: "lognormal", 3: "gompertz"}
    fit = crisk.CauseSpecificParametric.from_formula(
        "Surv(time ** 3, cause) ~ x", data, dist=dists, by_cause={3: "1"}
    ).fit()

    def density(log_time):
        time = np.exp(log_time)
        return (
            time
            * (
                fit.predict(new, time, cause=1, which="hazard").to_numpy()
                * fit.predict(new, time, which="survival").to_numpy()
            )[0]
        )

    close(
        fit.predict(new, 2000, cause=1),
        integrate.fixed_quad(density, -70, np.log(2000), n=400)[0],
        1e-8,
    )
    extreme = {"x": [0, 30, -30]}
    total = sum(fit.predict(extreme, [0, 9, 1e6], cause=k) for k in dists) + fit.predict(
        extreme, [0, 9, 1e6], which="survival"
    )
    close(total, np.ones(9), 1e-12)


def test_cause_specific_covariance_is_the_stacked_sandwich(data):
    # Constant hazards are Poisson regressions, whose robust covariance between causes is known.
    fit = crisk.CauseSpecificParametric.from_formula(
        "Surv(time, cause) ~ cluster(cl)", data, dist="exponential", metric="ph"
    ).fit()
    events = pd.get_dummies(data["cause"]).iloc[:, 1:].astype(float)
    influence = (
        (events / events.sum())
        .sub(data["time"] / data["time"].sum(), axis=0)
        .groupby(data["cl"])
        .sum()
    )
    close(fit.cov_params(), influence.T @ influence)


def test_a_new_distribution(data):
    class Weibull(crisk.Distribution):
        name, metric, parameters = "own", "ph", ("log_shape",)

        def cumulative_hazard(self, time, linear, log_shape):
            return anp.exp(linear) * time ** anp.exp(log_shape)

    own, stock = (
        model("Surv(entry, time, cause > 0) ~ x", data, dist=d, metric="ph").fit()
        for d in (Weibull(), "weibull")
    )
    close(own.cov_params(), stock.cov_params())
    close(own.quantile(data.head(2)), stock.quantile(data.head(2)))


@pytest.mark.parametrize(
    "formula, options, message",
    [
        ("Surv(time - 1, cause > 0) ~ x", {}, "event at time 0.*Interval"),
        ("Surv(time, cause > 0) ~ 0 + x", {}, "intercept"),
        ("Surv(time, cause > 0) ~ x + x:_t", {}, "shape="),
        ("Surv(time, cause > 0) ~ x", {"dist": "lognormal", "metric": "ph"}, "no 'ph' form"),
        ("Surv(time, cause > 0) ~ x", {"dist": "exponential", "shape": "z"}, "no shape"),
        ("Surv(time, cause > 0) ~ x", {"shared": "cl"}, "frailty="),
        ("Surv(entry, time, cause > 0) ~ x", {"frailty": "gamma", "shared": "cl"}, "id="),
        (
            "Surv(time, cause > 0) ~ x",
            {"frailty": "gamma", "shared": "cl", "weights": "w"},
            "cannot use weights",
        ),
        ("Interval(time, entry) ~ x", {}, "'time' is above 'entry'"),
    ],
)
def test_refusals(data, formula, options, message):
    with pytest.raises(crisk.DataError, match=message):
        model(formula, data, **options)
    with pytest.raises(crisk.DataError, match="ParametricSurvival"):
        build("CoxPH", "Interval(entry, time) ~ x", data)


@pytest.mark.parametrize("dist", ["weibull", "lognormal", "gengamma", "gompertz"])
@pytest.mark.parametrize("frailty", [None, "gamma"])
def test_one_time_for_everyone_has_no_maximum(dist, frailty):
    data = pd.DataFrame({"time": 3.0, "event": np.arange(200) % 3 > 0, "x": np.arange(200) % 7})
    model = crisk.ParametricSurvival.from_formula(
        "Surv(time, event) ~ x", data, dist=dist, frailty=frailty
    )
    with pytest.warns(Warning) as caught:
        fit = model.fit()
    assert any("at the last time of 'time'" in str(each.message) for each in caught)
    assert not fit.converged and fit.mle_retvals["iterations"] == 0
    assert "so no estimate exists" in " ".join(str(fit.summary()).split())


def test_a_standardised_risk_has_the_error_of_its_coefficients_and_of_its_covariates(data):
    fit = crisk.ParametricSurvival.from_formula(
        "Surv(time, cause > 0) ~ z + x", data, dist="exponential", metric="ph"
    ).fit()
    design = np.column_stack([np.ones(len(data)), np.ones(len(data)), data["x"]])
    hazard = 5 * np.exp(design @ fit.params)
    risks, slope = -np.expm1(-hazard), (hazard * np.exp(-hazard)) @ design / len(data)
    variance = slope @ fit.cov_params() @ slope + risks.var() / len(data)
    found = fit.standardize("z", 1, times=5).summary_frame()
    close(found[["estimate", "se"]], [risks.mean(), np.sqrt(variance)])
