"""Regression results: statsmodels' tools, tests, ratios and summaries."""

import numpy as np
import pytest
from helpers import REGRESSIONS, build, close, split_rows
from scipy import stats
from statsmodels.base.model import LikelihoodModelResults
from statsmodels.imputation.mice import MICE, MICEData
from statsmodels.iolib.summary2 import summary_col

import crisk

FULL, SMALL = "Surv(time, cause) ~ g + x", "Surv(time, cause) ~ x"
every_model = pytest.mark.parametrize("model", REGRESSIONS)


@every_model
def test_statsmodels_tools(data, model):
    fit = build(model, FULL, data).fit()
    assert isinstance(fit, LikelihoodModelResults)
    first, second = fit.params.index[:2]
    contrast = fit.t_test(f"{first} - {second} = 0.1")
    variance = fit.cov_params().iloc[:2, :2] @ np.array([1, -1]) @ np.array([1, -1])
    close(contrast.statistic, (fit.params[first] - fit.params[second] - 0.1) / np.sqrt(variance))
    table, block = fit.wald_test_terms().table, fit.params.iloc[:2]
    close(table["statistic"].iloc[0], block @ np.linalg.solve(fit.cov_params().iloc[:2, :2], block))
    assert table["df_constraint"].sum() == len(fit.params)
    close(fit.conf_int(0.1)[1], fit.params + stats.norm.ppf(0.95) * fit.bse)
    close(fit.pvalues, 2 * stats.norm.sf(abs(fit.params / fit.bse)))
    close(fit.aic, -2 * fit.llf + 2 * len(fit.params))
    assert f"{fit.params[first]:.4f}" in str(
        summary_col([fit, fit], info_dict={"N": lambda r: r.nobs})
    )
    with pytest.raises(crisk.DataError, match="The coefficients are"):
        fit.t_test("nope")


@every_model
def test_mice_pools_by_rubins_rules(data, model):
    frame = data[["time", "cause", "x", "z"]].assign(x=data["x"].where(data.index % 9 > 0))
    options = {"cause": 1} if model in ("CoxPH", "FineGray") else {}
    mice = MICE("Surv(time, cause) ~ x + z", getattr(crisk, model), MICEData(frame), 0, options)
    pooled, ours = mice.fit(1, 3), crisk.pool(mice.results_list)
    close(ours["coef"], pooled.params)
    close(ours["se"], pooled.bse)
    close(ours["missing_information"], pooled.frac_miss_info)
    assert "FMI" in str(pooled.summary())


def test_likelihood_ratio(data):
    full, small = (build("CoxPH", formula, data).fit() for formula in (FULL, SMALL))
    statistic = 2 * (full.llf - small.llf)
    close(full.compare_lr_test(small), [statistic, stats.chi2.sf(statistic, 2), 2])
    null = build("CoxPH", "Surv(time, cause) ~ 1", data.iloc[::-1]).fit()
    close(full.compare_lr_test(null)[0], 2 * (full.llf - full.llnull))
    common = build("LunnMcNeil", FULL, data, common="all").fit()
    separate = build("CauseSpecificCox", FULL, data).fit()
    close(
        separate.compare_lr_test(common)[0],
        build("LunnMcNeil", FULL, data).fit().test_equal_effects().statistic,
    )
    with pytest.raises(crisk.DataError, match="not nested"):
        small.compare_lr_test(full)
    others = [
        build("CoxPH", SMALL, data.iloc[1:]),
        build("CoxPH", SMALL, data, cause=2),
        build("CoxPH", SMALL, data, ties="efron"),
        build("CoxPH", SMALL, data, strata="s"),
        build("CoxPH", SMALL, data, weights="w"),
        build("FineGray", SMALL, data),
    ]
    for other in others:
        with pytest.raises(crisk.DataError, match="Wald"):
            full.compare_lr_test(other.fit())


def test_hazard_ratios_between_patterns(data):
    fit = build(
        "FineGray", "Surv(time, cause) ~ x * z + g + z:np.log(_t) + offset(o) + strata(s)", data
    ).fit()
    found = fit.hazard_ratios({"z": 1, "x": [0, 2]}, {"z": 0, "x": [0, 2]}, times=[1, np.e])
    expected = fit.t_test("z, z + z:np.log(_t), z + 2 * x:z, z + 2 * x:z + z:np.log(_t)")
    close(found["coef"], expected.effect)
    close(found[["lower", "upper"]], np.exp(expected.conf_int()))
    close(fit.hazard_ratios(times=np.e).loc["z", "se"], expected.sd[1])
    close(
        fit.hazard_ratios({"g": "c", "o": 1}, {"g": "b", "o": 0})["coef"],
        fit.t_test("g[T.c] - g[T.b]").effect + 1,
    )
    for exposed, reference, message in [
        ({"z": 1}, {"z": 0}, "depends on 'x'"),
        ({"z": 1, "x": 0}, {"z": 0, "x": 0}, "times="),
        ({"s": 1}, {"s": 0}, "separate baselines"),
        ({"zz": 1}, {"zz": 0}, "does not use 'zz'"),
        ({"g": "a"}, {"o": 1}, "same variables"),
    ]:
        with pytest.raises(crisk.DataError, match=message):
            fit.hazard_ratios(exposed, reference)


def test_the_older_tests_of_proportionality(data):
    fit = build("CoxPH", "Surv(time, cause) ~ x + z", data).fit()
    residuals = fit.schoenfeld_residuals
    rank = stats.rankdata(residuals.index)
    table = fit.test_ph("correlation").table
    close(
        table[["correlation", "pvalue"]].iloc[:2],
        [stats.pearsonr(rank, residuals[c]) for c in "xz"],
    )
    rank -= rank.mean()
    scaled = (rank @ fit.scaled_schoenfeld_residuals) ** 2 / (
        len(rank) * fit.bse**2 * (rank @ rank)
    )
    close(fit.test_ph("scaled").table["statistic"].iloc[:2], scaled)


def test_the_robust_test_of_proportionality_finds_a_drifting_effect():
    rng = np.random.default_rng(5)
    x, cause = rng.integers(0, 2, 600), rng.integers(0, 3, 600)
    data = {"time": rng.exponential(size=600) * (1 - x / 2) + x / 2, "cause": cause, "x": x}
    assert build("FineGray", SMALL, data).fit().test_ph(transform="log").pvalue < 1e-3


@pytest.mark.parametrize(
    "call, message",
    [
        (lambda d: crisk.CoxPH.from_formula(SMALL, d), "cause="),
        (lambda d: build("CoxPH", SMALL, d, cause=7), "cause=7.*1, 2, 3"),
        (
            lambda d: build("CoxPH", SMALL, d, weights="w").fit(cov_type="nonrobust"),
            "not a valid variance",
        ),
        (lambda d: build("FineGray", SMALL, d).fit(cov_type="nonrobust"), "not a valid variance"),
        (lambda d: build("CoxPH", SMALL, d).fit(use_correction=True), "cov_type='robust'"),
        (lambda d: build("CoxPH", SMALL, d, ties="exact", weights="w"), "efron"),
        (lambda d: build("CoxPH", SMALL, d, ties="exact").fit(cov_type="robust"), "efron"),
        (lambda d: build("FineGray", SMALL, d).fit().test_ph("scaled"), "method='score'"),
        (
            lambda d: build("FineGray", SMALL, d).fit().predict(d, 9, start=4),
            r"start=4\).*CauseSpecificCox",
        ),
        (
            lambda d: build("FineGray", SMALL, d).fit().predict(d, 9, cause=2),
            "Refit it with cause=2",
        ),
        (
            lambda d: build("FineGray", SMALL, d, entry="entry", convention="cmprsk"),
            "does not allow entry",
        ),
        (lambda d: build("CauseSpecificCox", SMALL, d).fit().predict(d, 9), "cause="),
        (
            lambda d: build("CauseSpecificCox", SMALL, d).fit().predict(d, 2, cause=1, start=4),
            "before start=4",
        ),
        (
            lambda d: (
                build("CauseSpecificCox", SMALL, d).fit().predict(d, cause=1, which="survival")
            ),
            "Omit cause=",
        ),
        (lambda d: build("LunnMcNeil", SMALL, d, common=["z"]), "no term 'z'"),
        (
            lambda d: (
                build("LunnMcNeil", SMALL, d, cluster="cl").fit().test_equal_effects(method="lr")
            ),
            "Wald",
        ),
        (lambda d: build("LunnMcNeil", "Surv(time, cause > 0) ~ x", d), "Use CoxPH"),
        (lambda d: crisk.gray_test("Surv(time, cause) ~ 1", d, cause=1), "two or more groups"),
        (
            lambda d: crisk.gray_test("Surv(time, cause) ~ z + offset(o)", d, cause=1),
            "cannot use offset",
        ),
        (lambda d: crisk.pepe_mori_test("Surv(entry, time, cause) ~ z", d, cause=1), "gray_test"),
        (
            lambda d: crisk.pepe_mori_test("Surv(time, cause) ~ z + strata(cl)", d, cause=1),
            "lacks a group",
        ),
        (
            lambda d: crisk.CumulativeIncidence(d["time"], status=d["cause"], weights=d["w"]).fit(
                variance="aalen"
            ),
            "not a valid",
        ),
    ],
)
def test_an_option_without_a_sound_method_is_refused(data, call, message):
    with pytest.raises(crisk.DataError, match=message):
        call(data)


def test_numbers_that_are_easy_to_misread_warn(data):
    with pytest.warns(crisk.InterpretationWarning, match="CauseSpecificCox") as caught:
        build("CoxPH", SMALL, data).fit().predict(data.head(1), 5)
    assert caught[0].filename == __file__
    with pytest.warns(crisk.InterpretationWarning, match="no competing events"):
        crisk.FineGray.from_formula("Surv(time, cause == 1) ~ x", data)
    rows = split_rows(data, [5]).assign(x=lambda d: d["x"] + (d["time"] > 5) * d["z"])
    with pytest.warns(crisk.InterpretationWarning, match="last value"):
        build("FineGray", SMALL, rows, entry="entry", id="subject")
    with pytest.raises(crisk.DataError, match="rows after an event"):
        build(
            "FineGray",
            SMALL,
            rows.assign(cause=rows["z"] + 1),
            entry="entry",
            id="subject",
            censored=[],
        )


def test_the_summary_accounts_for_every_row(data):
    data.loc[0, "x"], data.loc[1, "w"] = np.nan, 0
    facts = (
        build("FineGray", SMALL, data, weights="w", cluster="cl", ties="efron")
        .fit()
        .summary()
        .facts
    )
    counts = data["cause"].iloc[2:].value_counts()
    assert [facts[key] for key in ("Events", "Competing events", "Censored")] == [
        str(count) for count in (counts[1], counts[2] + counts[3], counts[0])
    ]
    assert facts["Rows dropped"] == "1 (missing x), 1 (zero weight)"
    assert (facts["Cause"], facts["Ties"]) == ("1", "Efron") and "clusters (cl)" in facts[
        "Variance"
    ]


def test_labels_stay_text(data):
    data = data.assign(g=data["g"].map({"a": "!", "b": "<b>&", "c": "$x_a$ 5%"}))
    summary = build("CoxPH", "Surv(time, cause) ~ C(g)", data).fit().summary()
    assert "<b>" not in summary.as_html() and "&lt;b&gt;&amp;" in summary.as_html()
    assert (
        r"\$x\_a\$ 5\%" in summary.as_latex()
        and r"\textless{}b\textgreater{}\&" in summary.as_latex()
    )
    assert "C(g)[T.$x_a$ 5%]" in str(summary)
