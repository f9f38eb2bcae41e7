"""Standardised risks."""

import pandas as pd
import pytest
from helpers import TIMES, build, close, few_clusters, jackknife, split_rows

FORMULA, OUTCOME = "Surv(time, cause) ~ x + z", "Surv(time, cause) ~ 1"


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
