"""Things that must be equal, whatever the numbers are."""

import itertools

import numpy as np
import pandas as pd
import pytest
from helpers import REGRESSIONS, TIMES, build, close, read_sample, risk, same_fit, split_rows
from lifelines import KaplanMeierFitter
from statsmodels.tools.numdiff import approx_fprime

import crisk

PLAIN, LATE = "Surv(time, cause) ~ x + z", "Surv(entry, time, cause) ~ x + z"
every_model = pytest.mark.parametrize("model", [*REGRESSIONS, "unstratified"])


@pytest.mark.parametrize("options", [{}, {"form": "alternative"}, {"reference": 3}])
@pytest.mark.parametrize("ties", ["breslow", "efron", "exact"])
def test_lunn_mcneil_is_the_separate_fits(data, options, ties):
    joint = crisk.LunnMcNeil.from_formula(LATE, data, ties=ties, **options).fit()
    separate = [crisk.CoxPH.from_formula(LATE, data, cause=k, ties=ties).fit() for k in (1, 2, 3)]
    close(joint.hazard_ratios(), pd.concat([fit.hazard_ratios() for fit in separate]), 1e-7)
    close(joint.llf, sum(fit.llf for fit in separate))
    specific = crisk.CauseSpecificCox.from_formula(LATE, data, ties=ties).fit()
    close(risk(joint, data.head(2))["se"], risk(specific, data.head(2))["se"])
    close(joint.martingale_residuals[2], separate[1].martingale_residuals, 1e-7)
    close(
        joint.test_equal_effects(method="wald").statistic,
        specific.wald_test(_equal(specific)).statistic,
        1e-7,
    )


def _equal(fit):
    return ", ".join(f"cause[1]:{v} = cause[{k}]:{v}" for k in (2, 3) for v in "xz")


def test_common_effects_are_the_all_cause_fit(data):
    common = crisk.LunnMcNeil.from_formula(PLAIN, data, common="all").fit()
    pooled = crisk.CoxPH.from_formula(PLAIN, data, cause=[1, 2, 3]).fit()
    close(common.params, pooled.params)
    close(crisk.worst_case(PLAIN, data, cause=2).all_fail.params, pooled.params)


def test_by_cause_is_each_causes_own_fit(data):
    data.loc[0, "o"] = np.nan
    fit = crisk.CauseSpecificCox.from_formula(
        PLAIN, data, by_cause={2: "g + o + strata(s)", 3: "1"}
    ).fit()
    alone = crisk.CoxPH.from_formula("Surv(time, cause) ~ g + o + strata(s)", data, cause=2).fit()
    close(fit[2].summary_frame(), alone.summary_frame())
    assert fit[1].nobs == len(data) - 1 and fit[3].params.empty
    close(fit.test_ph().statistic, fit[1].test_ph().statistic + alone.test_ph().statistic)


@pytest.mark.parametrize("ties", ["breslow", "efron", "exact"])
def test_unstratified_is_cox_on_the_augmented_rows(data, ties):
    rows = crisk.layouts.lunn_mcneil(LATE, data)
    right = "cause_2 + cause_3 + x + z + cause_2:x + cause_2:z + cause_3:x + cause_3:z"
    plain = crisk.CoxPH.from_formula(f"Surv(entry, time, status) ~ {right}", rows, ties=ties).fit()
    joint = build("unstratified", LATE, data, ties=ties).fit()
    close(joint.params, plain.params)
    close(joint.bse, plain.bse)
    close(joint.martingale_residuals, plain.martingale_residuals)
    close(joint.test_ph().statistic, plain.test_ph().statistic, 1e-7)
    for which in ("cumhaz", "linear"):
        own = joint.get_prediction(data.head(1), TIMES, cause=2, which=which)
        copy = plain.get_prediction(rows.iloc[[1]], TIMES, which=which)
        close([own.predicted, own.se], [copy.predicted, copy.se])


@pytest.mark.parametrize("formula", [PLAIN, LATE + " + strata(s)"])
@pytest.mark.parametrize("options", [{}, {"censoring": "g", "weights": "w"}])
def test_fine_gray_is_cox_on_the_weighted_rows(sample, formula, options):
    data = read_sample(sample)
    rows = crisk.layouts.fine_gray(formula, data, cause=1, **options)
    right = formula.split("~")[1]
    plain = crisk.CoxPH.from_formula(
        f"Surv(start, stop, status) ~ {right}", rows, weights="case_weight"
    ).fit()
    fit = crisk.FineGray.from_formula(formula, data, cause=1, **options).fit()
    close(fit.params, plain.params)
    close(fit.predict(data.head(3), TIMES), plain.predict(data.head(3), TIMES))


@pytest.mark.filterwarnings("ignore:It looks like your weights")
@pytest.mark.parametrize(
    "sample, left, convention",
    [("untied", "time", None), ("tied", "time", "survival"), ("tied", "entry, time", None)],
)
def test_weighted_kaplan_meier_is_aalen_johansen(sample, left, convention):
    data, formula = read_sample(sample), f"Surv({left}, cause) ~ 1"
    rows = crisk.layouts.fine_gray(formula, data, cause=1, convention=convention)
    km = KaplanMeierFitter().fit(
        rows["stop"], rows["status"], entry=rows["start"], weights=rows["case_weight"]
    )
    incidence = crisk.CumulativeIncidence.from_formula(formula, data).fit().incidence(TIMES, 1)
    close(1 - km.survival_function_at_times(TIMES), incidence["estimate"])


@every_model
@pytest.mark.parametrize(
    "formula", [PLAIN + " + z:_t", LATE + " + strata(s)", LATE + " + cluster(cl)"]
)
def test_counts_are_repeated_rows(data, model, formula):
    repeated = data.loc[data.index.repeat(data["k"])]
    counted = build(model, formula, data, ties="efron", freq_weights="k").fit()
    plain = build(model, formula, repeated, ties="efron").fit()
    same_fit(counted, plain, data.head(2))
    close(counted.test_ph().table, plain.test_ph().table, 1e-6)
    assert counted.nobs == plain.nobs and counted.bic == pytest.approx(plain.bic)


@every_model
@pytest.mark.parametrize("late", [False, True])
@pytest.mark.parametrize("by", ["cluster", "id"])
def test_splitting_episodes_changes_nothing(data, model, late, by):
    data = data.assign(entry=data["entry"] * late)
    options = {"ties": "efron", by: "subject"}
    whole, pieces = (
        build(model, LATE, split_rows(data, cuts), **options).fit(
            cov_type="robust", use_correction=True
        )
        for cuts in ([], [2, 4.5, 9])
    )
    same_fit(pieces, whole, data.head(2))
    close(pieces.test_ph().table, whole.test_ph().table, 1e-6)


@pytest.mark.parametrize("variance", ["delta", "aalen", "robust"])
def test_curves_and_gray_under_counts_and_episodes(data, variance):
    def results(frame, **options):
        formula = "Surv(entry, time, cause) ~ z"
        fit = crisk.CumulativeIncidence.from_formula(formula, frame, **options).fit(
            variance=variance
        )
        cov_type = "robust" if variance == "robust" else None
        test = crisk.gray_test(formula, frame, cause=1, cov_type=cov_type, **options)
        return [*fit.incidence(TIMES).iloc[:, 2:].to_numpy().ravel(), test.statistic]

    expected = results(data.loc[data.index.repeat(data["k"])])
    close(results(data, freq_weights="k"), expected)
    close(results(split_rows(data, [2, 4.5]), freq_weights="k", id="subject"), expected)


@every_model
def test_order_units_and_shifts_change_nothing(data, model):
    fit = build(model, LATE, data).fit()
    moved = data.sample(frac=1, random_state=1).assign(
        time=lambda d: d["time"] / 365.25,
        entry=lambda d: d["entry"] / 365.25,
        x=lambda d: (d["x"] + 2000) * 1e9,
        z=lambda d: d["z"] * 1e-6,
    )
    other = build(model, LATE, moved).fit()
    terms = [name for name in fit.params.index if name[-1] in "xz"]
    close(other.tvalues[terms], fit.tvalues[terms])
    close(other.llf, fit.llf)
    close(other.wald_test(", ".join(terms)).statistic, fit.wald_test(", ".join(terms)).statistic)
    expected, found = (
        risk(fit, data.head(2)),
        risk(other, moved.loc[[0, 1]], np.divide(TIMES, 365.25)),
    )
    close(found[["estimate", "se"]], expected[["estimate", "se"]], 1e-7)


@every_model
def test_the_scale_of_sampling_weights_changes_nothing(data, model):
    first, second = (build(model, LATE, data, weights=data["w"] * c).fit() for c in (1, 1e-7))
    same_fit(first, second, data.head(2))
    close(first.test_ph().table, second.test_ph().table, 1e-6)


@every_model
def test_an_offset_is_a_known_coefficient(data, model):
    model, options = {
        "CauseSpecificCox": ("CoxPH", {}),
        "FineGray": (model, {}),
        "CoxPH": (model, {}),
    }.get(model, (model, {"common": ["z"]}))
    full = build(model, LATE, data, **options).fit()
    fixed = build(
        model,
        "Surv(entry, time, cause) ~ x",
        data.assign(o=data["z"] * full.params["z"]),
        offset="o",
    ).fit()
    close(fixed.params, full.params.drop("z"), 1e-7)
    new = data.head(3).assign(o=lambda d: d["z"] * full.params["z"])
    close(risk(fixed, new)["estimate"], risk(full, new)["estimate"], 1e-7)


@every_model
def test_start_is_fitting_the_survivors(data, model):
    later = data[data["time"] > 4].assign(entry=lambda d: d["entry"].clip(lower=4))
    fit = build(model, LATE, data, start=4).fit()
    close(fit.cov_params(), build(model, LATE, later).fit().cov_params())
    assert fit.summary().facts["Rows dropped"] == f"{len(data) - len(later)} (ended by 4)"


def test_start_for_curves_is_fitting_the_survivors(data):
    model = crisk.CumulativeIncidence.from_formula
    whole, later = (model("Surv(entry, time, cause) ~ z", data, start=s).fit() for s in (None, 2.5))
    pd.testing.assert_frame_equal(whole.incidence(TIMES, start=2.5), later.incidence(TIMES))
    pd.testing.assert_frame_equal(whole.life_table(1, start=2.5), later.life_table(1))


def test_a_step_effect_is_the_split_rows(data):
    rows = split_rows(data, [5]).assign(late=lambda d: d["time"] > 5)
    split = crisk.CoxPH.from_formula("Surv(entry, time, cause) ~ x:late", rows, cause=1).fit()
    fit = crisk.CoxPH.from_formula("Surv(entry, time, cause) ~ x:I(_t > 5)", data, cause=1).fit()
    close(fit.params, split.params)
    close(fit.hazard_ratios(times=[5, 6]), split.hazard_ratios())
    pieces = [
        split.predict({"x": 1, "late": s == 5}, t, start=s, which="cumhaz")
        for s, t in [(0, 5), (5, 9)]
    ]
    close(fit.predict({"x": 1}, 9, which="cumhaz"), np.sum(pieces))


@pytest.mark.parametrize("method", ["exponential", "product-limit"])
@pytest.mark.parametrize("model", ["CauseSpecificCox", "unstratified"])
def test_risks_and_survival_sum_to_one_even_for_an_extreme_patient(data, model, method):
    fit, new = build(model, PLAIN, data).fit(), {"x": [0, 40, -40, 1e5], "z": 1}
    risks = [fit.predict(new, cause=k, method=method).to_numpy() for k in (1, 2, 3)]
    assert np.min(risks) >= 0 and np.max(risks) <= 1
    total = sum(risks) + fit.predict(new, which="survival", method=method)
    close(total, np.ones(total.shape), 1e-12)
    assert np.isfinite(fit.get_prediction(new, TIMES, cause=1, method=method).se).all(axis=None)


def test_model_based_risk_errors_by_numerical_derivatives(data):
    # Without covariates the steps d / n are independent, with variance d / n^2.
    fit = crisk.CauseSpecificCox.from_formula("Surv(time, cause) ~ 1", data).fit()
    days = np.arange(1, 9)
    at_risk = (data["time"].to_numpy()[:, None] >= days).sum(axis=0)
    failed = np.array(
        [[((data["time"] == t) & (data["cause"] == k)).sum() for t in days] for k in (1, 2, 3)]
    )

    def risk_by_8(steps):
        steps = steps.reshape(3, -1)
        total = steps.sum(axis=0)
        return np.sum(np.exp(total - np.cumsum(total)) * (1 - np.exp(-total)) * steps[0] / total)

    slope = approx_fprime((failed / at_risk).ravel(), risk_by_8, centered=True)
    close(
        fit.get_prediction(data.head(1), 8, cause=1).se ** 2,
        slope**2 @ (failed / at_risk**2).ravel(),
        1e-7,
    )


def test_exact_ties_sum_over_every_order():
    rng = np.random.default_rng(3)
    time, status, x = rng.integers(1, 6, 22), rng.random(22) < 0.8, rng.normal(size=(22, 2))
    status[time == 5] = True
    params = np.array([1.5, -2.0])
    score, expected = np.exp(x @ params), 0.0
    for t in range(1, 6):
        tied = score[(time == t) & status]
        rest = score[time >= t].sum() - tied.sum()
        orders = np.array(list(itertools.permutations(tied)))
        expected += np.log(np.prod(orders / (rest + np.cumsum(orders, axis=1)), axis=1).sum())
    close(crisk.CoxPH(time, x, status=status, ties="exact").loglike(params), expected, 1e-11)


def test_exact_ties_with_counts_in_the_thousands():
    # With equal scores every order is as likely: d of n fail first with chance 1 / C(n, d).
    from scipy.special import gammaln

    counts = [2000, 1000, 3000, 4000]
    model = crisk.CoxPH(
        [1, 1, 2, 2], [0, 1, 0, 1], status=[1, 1, 0, 0], freq_weights=counts, ties="exact"
    )
    close(model.loglike(0), gammaln(3001) + gammaln(7001) - gammaln(10001), 1e-12)


@pytest.mark.parametrize("model", ["CoxPH", "unstratified", "FineGray"])
@pytest.mark.parametrize("ties", ["breslow", "efron", "exact"])
def test_score_and_hessian_are_derivatives(data, model, ties):
    if (model, ties) == ("FineGray", "exact"):
        with pytest.raises(crisk.DataError, match="efron"):
            build(model, LATE, data, ties=ties)
        return
    built = build(model, LATE + " + x:np.log(_t) + strata(s)", data, ties=ties, freq_weights="k")
    params = np.linspace(-0.2, 0.3, len(built.exog_names))
    close(built.score(params), approx_fprime(params, built.loglike, centered=True), 1e-7)
    close(built.hessian(params), approx_fprime(params, built.score, centered=True), 1e-7)


def test_stata_factor(data):
    model = build("FineGray", PLAIN + " + cluster(cl)", data)
    plain, scaled, clusters = model.fit(), model.fit(use_correction=True), data["cl"].nunique()
    factor = clusters / (clusters - 1)
    close(scaled.cov_params(), plain.cov_params() * factor)
    close(risk(scaled, data.head(2))["se"] ** 2, risk(plain, data.head(2))["se"] ** 2 * factor)
    # The example in the manual of Stata's stcrreg.
    fit = crisk.FineGray.from_formula(
        "Surv(time, status) ~ ccr5", crisk.datasets.load_aidssi(), cause=2
    ).fit(use_correction=True)
    assert (fit.bse * np.exp(fit.params)).item() == pytest.approx(0.2324119, abs=1e-7)
