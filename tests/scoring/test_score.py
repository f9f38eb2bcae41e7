"""The accuracy of predicted risks."""

import numpy as np
import pandas as pd
import pytest
from helpers import TIMES, build, close, few_clusters, from_r, jackknife, read_sample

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


def test_without_censoring_net_benefit_has_the_error_of_a_mean():
    """Each treated case adds 1, and each other treated person takes away the threshold's odds."""
    rng = np.random.default_rng(0)
    risk = rng.uniform(0.05, 0.95, 500)
    case = rng.random(500) < risk
    data = {"time": np.where(case, 1, 3), "cause": np.where(case, 1, 2)}
    found = crisk.score(risk, data, formula="Surv(time, cause) ~ 1", times=2, cause=1, censored=[])
    each = (risk > 0.3) * np.where(case, 1, -0.3 / 0.7)
    close(found.net_benefit(0.3)[["estimate", "se"]], [each.mean(), each.std() / np.sqrt(500)])
