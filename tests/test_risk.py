"""Sensitivity, absolute effects, validation, simulation, repeated fits and the report."""

import joblib
import numpy as np
import pandas as pd
import pytest
from helpers import REGRESSIONS, TIMES, build, close, from_r, read_sample, split_rows
from scipy import stats
from test_influence import few_clusters, jackknife

import crisk

FORMULA, OUTCOME = "Surv(time, cause) ~ x + z", "Surv(time, cause) ~ 1"
QUIET = {"rng": 0, "progress": False}


def predicted(data):
    return pd.DataFrame(
        1
        - np.exp(
            -np.outer(np.exp(0.5 * np.floor(data["x"] * 8) / 8 - 0.37 * data["z"]), TIMES) / 25
        ),
        data.index,
        TIMES,
    )


def test_scores(sample):
    data, expected = read_sample(sample), from_r("advanced")[sample]["risk"]
    risks = predicted(data)
    found = crisk.score(risks, data, times=TIMES, cause=1, formula=OUTCOME).summary_frame()
    for column in ("brier", "null_brier", "auc"):
        close(found[column], expected[column])


def test_score_errors_and_concordance():
    data = few_clusters("tied")

    def scores(frame):
        return crisk.score(
            predicted(frame),
            frame,
            times=8,
            cause=1,
            formula=OUTCOME,
            weights="w",
            cluster="cl",
            bins=1,
        ).summary_frame()

    found = scores(data)
    close(
        found[["brier_se", "auc_se"]], jackknife(lambda d: scores(d)[["brier", "auc"]], data), 1e-6
    )
    time, cause, w, risk = (
        np.asarray(x) for x in (data["time"], data["cause"], data["w"], predicted(data)[8])
    )
    uncensored = np.cumprod(
        [
            1.0,
            *(
                1
                - w[(time == t) & (cause == 0)].sum()
                / w[(time > t) | ((time == t) & (cause == 0))].sum()
                for t in range(1, 9)
            ),
        ]
    )
    before, totals = uncensored[np.minimum(time, 9) - 1], np.zeros(2)
    for i in np.flatnonzero((cause == 1) & (time <= 8)):
        pair = (
            w[i]
            * w
            / before[i]
            * np.where(time > time[i], 1 / uncensored[time[i]], (cause > 1) / before)
        )
        totals += pair @ ((risk[i] > risk) + (risk[i] == risk) / 2), pair.sum()
    close(found["concordance"], totals[0] / totals[1])


@pytest.mark.parametrize(
    "model", ["FineGray", "LunnMcNeil", "CauseSpecificParametric", "MultiStateCox"]
)
def test_any_fit_can_be_scored_and_cross_validated(data, model):
    data = data.assign(
        cause=data["cause"].map({0: "no", 1: "a", 2: "b", 3: "b"}),
        x=data["x"].where(data.index > 0),
    )
    options = {"censored": "no"} | ({"cause": "a"} if model == "FineGray" else {})
    fit = build(model, FORMULA, data, **options).fit()
    found = crisk.score(fit, data, times=8, cause="a", folds=3, **QUIET)
    fold, complete = np.random.default_rng(0).permutation(299) % 3, data.iloc[1:]
    which = {"state": "a"} if model == "MultiStateCox" else {"cause": "a"}
    risks = pd.concat(
        [
            build(model, FORMULA, complete[fold != k], **options)
            .fit()
            .predict(complete[fold == k], 8, **which)
            for k in range(3)
        ]
    )
    expected = crisk.score(risks, complete, times=8, cause="a", formula=OUTCOME, censored="no")
    close(found.summary_frame(), expected.summary_frame(), 1e-7)
    assert found.summary().facts["Rows dropped"] == "1 (no prediction)"


def test_calibration(data):
    found = crisk.score(
        predicted(data), data, times=8, cause=1, formula=OUTCOME, bins=2
    ).calibration()
    high = data[predicted(data)[8] > predicted(data)[8].median()]
    close(
        found["estimate"][1],
        crisk.CumulativeIncidence.from_formula(OUTCOME, high).fit().incidence(8, 1)["estimate"],
    )
    close(found["predicted"][1], predicted(high)[8].mean())
    with pytest.raises(crisk.DataError, match="between 0 and 1"):
        crisk.score(100 * predicted(data), data, times=8, cause=1, formula=OUTCOME)


def test_time_lost(sample):
    data = read_sample(sample)
    model = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ z", data)
    found = model.fit().time_lost(12.5, 1)
    close(found["estimate"], from_r("advanced")[sample]["risk"]["time_lost"])
    close(found, model.fit(variance="robust").time_lost(12.5, 1))
    close(
        model.fit().time_lost_difference(12.5, 1)[["estimate", "se"]],
        [np.diff(found["estimate"])[0], np.hypot(*found["se"])],
    )

    def difference(frame):
        fit = crisk.CumulativeIncidence.from_formula(
            "Surv(entry, time, cause) ~ z + cluster(cl)", frame, weights="w"
        ).fit()
        return fit.time_lost_difference([9, 12.5], start=2)

    close(
        difference(few_clusters(sample))["se"],
        jackknife(lambda d: difference(d)["estimate"], few_clusters(sample)),
        1e-6,
    )


def test_pseudo_values(sample):
    data = read_sample(sample)
    close(
        crisk.pseudo_values(OUTCOME, data, times=TIMES, cause=1)["pseudo"][:120],
        from_r("advanced")[sample]["risk"]["pseudo"],
    )

    def lost(frame):
        return (
            crisk.CumulativeIncidence.from_formula(OUTCOME, frame, freq_weights="k")
            .fit()
            .time_lost(9.5, 1)["estimate"][0]
        )

    rows = crisk.pseudo_values(
        OUTCOME + " + strata(s)", data, times=9.5, cause=1, which="time-lost", freq_weights="k"
    )
    own = data[data["s"] == 0]
    for row in own.index[:8]:
        close(
            rows["pseudo"][row],
            own["k"].sum() * lost(own)
            - (own["k"].sum() - 1) * lost(own.assign(k=own["k"] - (own.index == row))),
        )
    failed = data.query("cause > 0")
    close(
        crisk.pseudo_values(OUTCOME, failed, times=8, cause=1, censored=[])["pseudo"],
        failed.eval("cause == 1 and time <= 8"),
        1e-10,
    )


@pytest.mark.parametrize(
    "model, right, start",
    [
        ("CauseSpecificCox", "x * z + strata(s)", 2),
        ("unstratified", "x + z:_t", None),
        ("CoxPH", "x + strata(z)", 2),
        ("CauseSpecificCox", "z + x:I(_t > 5)", None),
    ],
)
def test_standardize(model, right, start):
    data = few_clusters("tied")
    data = data.eval("cause = 1 * (cause == 1)") if model == "CoxPH" else data

    def frames(frame):
        fit = build(
            model, f"Surv(entry, time, cause) ~ {right} + cluster(cl)", frame, weights="w"
        ).fit()
        found = fit.standardize("z", times=TIMES, cause=1, start=start)
        return fit, pd.concat([found.summary_frame(), found.difference(), found.ratio(reference=1)])

    fit, found = frames(data)
    close(
        found["estimate"][:3],
        data["w"] @ fit.predict(data.assign(z=0), TIMES, cause=1, start=start) / data["w"].sum(),
    )
    close(found["se"], jackknife(lambda d: frames(d)[1]["estimate"], data), 1e-6)


def test_standardize_counts_each_subject_once(data):
    whole, pieces = (
        build(
            "FineGray", "Surv(entry, time, cause) ~ x + z", split_rows(data, cuts), id="subject"
        ).fit()
        for cuts in ([], [3])
    )
    close(
        pieces.standardize("z", times=8).difference(), whole.standardize("z", times=8).difference()
    )


@pytest.mark.parametrize(
    "copula, tau",
    [("clayton", 0.6), ("clayton", -0.3), ("gumbel", 0.5), ("frank", 0.7), ("frank", -0.5)],
)
def test_net_survival_recovers_the_truth_at_the_true_tau(copula, tau):
    data = crisk.simulate.dependent(
        30_000, {1: 0.3, 2: 0.4}, copula=copula, tau=tau, censoring=0.1, rng=1
    )
    assert stats.kendalltau(data["latent_1"], data["latent_2"])[0] == pytest.approx(tau, abs=0.015)
    found = crisk.net_survival(OUTCOME, data, cause=1, copula=copula, tau=[0, tau]).survival(
        [0.5, 1.5]
    )
    truth = np.exp(-0.3 * np.array([0.5, 1.5]))
    assert found.query("tau != 0")["estimate"].to_numpy() == pytest.approx(truth, abs=0.01)
    assert abs(found.query("tau == 0")["estimate"] - truth).max() > 0.04


@pytest.mark.parametrize("copula", ["clayton", "gumbel", "frank"])
def test_net_survival_is_kaplan_meier_at_zero_and_inside_the_bounds(data, copula):
    formula = "Surv(entry, time, cause) ~ z"
    found = crisk.net_survival(
        formula,
        data,
        cause=1,
        copula=copula,
        tau=[0, 0.01, 0.95] + [-0.95] * (copula != "gumbel"),
        weights="w",
    )
    frame = found.survival()
    close(
        frame.query("tau == 0")["estimate"],
        crisk.KaplanMeier.from_formula(formula, data, cause=1, weights="w")
        .fit()
        .survival()["estimate"],
    )
    assert frame.eval(
        "lower_bound - 1e-9 <= estimate <= upper_bound + 1e-9"
    ).all() and "cannot identify tau" in str(found)


def test_imputing_most_events_does_not_pull_the_effect_towards_zero():
    data, formula = crisk.datasets.load_mgus2(), "Surv(time, cause) ~ age + mspike"
    found = crisk.tipping_point(formula, data, cause="progression", deltas=[], repeats=300, **QUIET)
    # Three times the Monte Carlo error.
    expected = pytest.approx(found.independent.params["mspike"], abs=0.03)
    assert found.summary_frame().loc[("mspike", 1), "coef"] == expected


def test_the_three_limits_of_tipping_point():
    data = crisk.simulate.cause_specific(
        {"z": [0, 1] * 600},
        {1: 0.3, 2: 0.3},
        effects={1: {"z": 0.3}, 2: {"z": -0.9}},
        follow_up=3,
        rng=2,
    )
    formula = "Surv(time, cause) ~ z"
    found, cases = (
        crisk.tipping_point(
            formula, data, cause=1, deltas=[1e-9, 0.3, 3, 10, 1e9], repeats=40, **QUIET
        ),
        crisk.worst_case(formula, data, cause=1),
    )
    frame = found.summary_frame().loc["z"]
    close(
        frame.loc[1e-9, ["coef", "se"]], [*cases.all_survive.params, *cases.all_survive.bse], 1e-7
    )
    # No one fails after the resample's last event; and 40 imputations leave some noise.
    assert frame.loc[1e9, "coef"] == pytest.approx(cases.all_fail.params["z"], abs=0.01)
    assert frame.loc[1, "coef"] == pytest.approx(cases.independent.params["z"], abs=0.02)
    assert frame.loc[1, "se"] == pytest.approx(cases.independent.bse["z"], rel=0.1)
    excludes, below, above = found.tipping_points().loc["z"]
    assert (
        excludes
        and np.isnan(below)
        and frame["lower"][:above].min() > 1 > frame["lower"][above:].max()
    )
    assert f"changes at delta = {above:.2g}" in " ".join(found.summary().notes)


def test_random_shares_lie_between_independence_and_all_failing(data):
    found = crisk.worst_case(
        FORMULA, data, cause=1, fractions=[1e-6, 0.5, 1 - 1e-6], repeats=20, **QUIET
    )
    coef = found.summary_frame().loc["x", "coef"].to_numpy()
    close(coef[[1, 3]], coef[[0, 4]])
    assert coef[0] > coef[2] > coef[4]


def test_simulated_data_give_back_their_parameters():
    covariates = pd.DataFrame({"x": np.random.default_rng(0).normal(size=20_000)})
    data = crisk.simulate.cause_specific(
        covariates,
        {"a": 0.2, "b": 0.1},
        effects={"a": {"x": 0.5}},
        shape={"a": 1.5},
        censoring=0.1,
        entry=2,
        rng=0,
    )
    fit = crisk.CauseSpecificParametric.from_formula(
        "Surv(entry, time, cause) ~ x", data, metric="ph"
    ).fit()
    assert (
        abs(fit.params - [np.log(0.2), 0.5, np.log(1.5), np.log(0.1), 0, 0]) < 3 * fit.bse
    ).all()
    data = crisk.simulate.fine_gray(
        covariates, 0.4, effects={"x": 0.5}, competing_effects={"x": -0.5}, censoring=0.3, rng=0
    )
    found = (
        build("FineGray", "Surv(time, cause) ~ x", data)
        .fit()
        .get_prediction({"x": 1}, 1)
        .summary_frame(0.003)
    )
    assert found["lower"][0] < 1 - (1 + 0.4 * np.expm1(-1)) ** np.exp(0.5) < found["upper"][0]
    data = crisk.simulate.dependent(
        40_000, {1: 1, 2: 2}, copula="gumbel-exponential", theta=0.8, rng=0
    )
    assert data.eval("latent_1 > 0.5 and latent_2 > 0.4").mean() == pytest.approx(
        np.exp(-0.5 - 0.8 - 0.8 * 0.4), abs=0.006
    )


@pytest.mark.parametrize("model", [*REGRESSIONS, "ParametricSurvival", "MultiStateCox"])
@pytest.mark.parametrize("options", [{"cluster": "cl"}, {"freq_weights": "k"}])
def test_a_resample_is_a_fit_to_the_drawn_rows(data, model, options):
    from crisk.analysis.repeat import Sampler

    fixed = {"cause": 1} if model == "ParametricSurvival" else {}
    fit = build(model, FORMULA, data, **options, **fixed).fit()
    rows, draw = Sampler.of(fit.model._sample).resample(np.random.default_rng(0))
    assert draw.max() + 1 == (data["cl"].nunique() if "cluster" in options else data["k"].sum())
    expected = build(model, FORMULA, data.iloc[rows].assign(cl=draw, k=1), **options, **fixed).fit()
    close(fit._refit(fit.model._take(rows, draw)).cov_params(), expected.cov_params(), 1e-7)


def test_bootstrap_errors_are_near_the_analytic_ones(data):
    fit = build("FineGray", FORMULA, data).fit()
    assert crisk.bootstrap(fit, repeats=400, **QUIET).summary_frame()[
        "se"
    ].to_numpy() == pytest.approx(fit.bse, rel=0.12)
    curves = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ z", data).fit()
    found = crisk.bootstrap(
        curves, lambda r: r.incidence(8, 1), repeats=400, **QUIET
    ).summary_frame()
    assert found["se"].to_numpy() == pytest.approx(curves.incidence(8, 1)["se"], rel=0.12)


def test_failed_fits_are_counted(data, capsys):
    fit = build(
        "CoxPH",
        "Surv(time, cause) ~ rare",
        data.assign(rare=data.index.isin(data.query("cause == 1").index[:2])),
    ).fit()
    with pytest.warns(crisk.DataWarning, match="of 40 fits failed"):
        found = crisk.bootstrap(fit, repeats=40, rng=0)
    assert (
        found.failed > 0
        and found.failed + len(found.replicates) == 40
        and "40/40" in capsys.readouterr().err
    )


@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
def test_the_same_numbers_on_any_workers(data):
    from distributed import Client, LocalCluster

    fit = build("FineGray", "Surv(time, cause) ~ center(x)", data).fit()

    def run(n_jobs):
        options = {"n_jobs": n_jobs, **QUIET}
        return [
            crisk.bootstrap(fit, lambda r: r.predict({"x": 1}, 8), repeats=6, **options).replicates,
            crisk.tipping_point(
                FORMULA, data, cause=1, deltas=2, repeats=3, **options
            ).summary_frame(),
            crisk.worst_case(
                FORMULA, data, cause=1, fractions=0.5, repeats=3, **options
            ).summary_frame(),
            crisk.score(fit, data, times=8, folds=3, **options).summary_frame(),
        ]

    alone, pooled = run(1), run(2)
    local = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "worker_dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        spread = run(-1)
    for first, second, third in zip(alone, pooled, spread, strict=True):
        assert first.equals(second) and first.equals(third)


def test_report(data, tmp_path):
    data = data.assign(g=data["g"].replace("a", "<script>$a$"), x=data["x"].where(data.index > 0))
    written = crisk.report("Surv(time, cause) ~ x + g", data, by="g")
    complete, text = data.iloc[1:], str(written)
    assert f"{crisk.gray_test('Surv(time, cause) ~ g', complete, cause=2).statistic:.4f}" in text
    fit = build("FineGray", "Surv(time, cause) ~ x + g", data, cause=3).fit()
    assert f"{np.exp(fit.params['x']):.2f} (" in text
    assert "1 (missing x)" in written.methods and "Breslow" in written.methods
    written.save(tmp_path / "report.html")
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert (
        "<script" not in page
        and "&lt;script&gt;" in page
        and "http" not in page.replace("data:image", "")[:600]
    )
    assert page.count('src="data:image/png') == page.count("src=") == 6


def test_the_report_warns_when_fine_gray_risks_pass_one():
    data = crisk.simulate.cause_specific(
        {"x": np.linspace(-2, 2, 300)}, {1: 1, 2: 1}, effects={1: {"x": 2}}, rng=0
    )
    written = crisk.report("Surv(time, cause) ~ x", data, censored=[])
    assert "sum to more than 1" in written.warnings[0] and "sum to more than 1" in written.as_html()
