"""Follow-up, and crude differences and ratios."""

import numpy as np
import pandas as pd
import pytest
from helpers import close, few_clusters, from_r, jackknife, read_sample, split_rows

import crisk

FORMULA = "Surv(time, cause) ~ z"


def test_follow_up_on_paper():
    """Still followed: 4/5 after 2, 8/15 after 4, 4/15 after 5, none after 6."""
    data = pd.DataFrame({"time": range(1, 7), "cause": [1, 0, 2, 0, 0, 0]})
    found = crisk.follow_up("Surv(time, cause) ~ 1", data).iloc[0]
    assert found.tolist() == ["all", 6, 5, 4, 6, 21]


def test_follow_up_is_each_subjects_own(data):
    plain = crisk.follow_up(FORMULA, data)
    late = data.assign(entry=data.index % 5 * 16.0, time=data["time"] + data.index % 5 * 16)
    pieces = split_rows(late, [20, 35])
    found = crisk.follow_up("Surv(entry, time, cause) ~ z", pieces, id="subject")
    close(found, plain)
    counted = data.assign(k=data.index % 3 + 1)
    repeated = counted.loc[counted.index.repeat(counted["k"])]
    close(crisk.follow_up(FORMULA, counted, freq_weights="k"), crisk.follow_up(FORMULA, repeated))


@pytest.mark.parametrize("variance", ["delta", "aalen"])
def test_independent_groups(variance, data):
    fit = crisk.CumulativeIncidence.from_formula(FORMULA, data).fit(variance=variance)
    each = fit.incidence([3, 8], 2, start=1)
    (a, b), (se_a, se_b) = (each[x].to_numpy().reshape(2, 2) for x in ("estimate", "se"))
    found = fit.difference([3, 8], 2, start=1, reference=1)
    close(found[["estimate", "se"]].T, [a - b, np.hypot(se_a, se_b)])
    upper = b / a * np.exp(1.959963984540054 * np.hypot(se_a / a, se_b / b))
    close(fit.ratio([3, 8], 2, start=1)[["estimate", "upper"]].T, [b / a, upper])
    assert fit.difference(0, 1)["estimate"].item() == 0


def test_clusters_that_span_the_groups(sample):
    def difference(data):
        curves = crisk.CumulativeIncidence.from_formula(FORMULA, data, weights="w", cluster="cl")
        return curves.fit().difference([3, 8], 1)

    data = few_clusters(sample)
    close(difference(data)["se"], jackknife(lambda d: difference(d)["estimate"], data), 1e-6)


def test_restricted_means(sample):
    fit = crisk.KaplanMeier.from_formula(FORMULA, read_sample(sample), cause=1).fit()
    mean, se = np.reshape(from_r("prediction")[sample]["rmean"], (2, 2)).T
    close(fit.restricted_mean(8)[["estimate", "se"]].T, [mean, se])
    close(fit.restricted_mean_difference(8)[["estimate", "se"]], [mean[1] - mean[0], np.hypot(*se)])


def test_quantiles_and_a_later_start_on_paper():
    data = pd.DataFrame({"time": range(1, 5), "cause": [1, 2, 1, 0]})
    curves = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ 1", data).fit()
    close(curves.quantile([0.25, 0.3, 0.6])["estimate"], [1, 3, np.nan, 2, np.nan, np.nan])
    free = crisk.KaplanMeier.from_formula("Surv(time, cause > 0) ~ 1", data).fit()
    close(free.restricted_mean(4, start=1.5)["estimate"], 0.5 + 2 / 3 + 1 / 3)


def test_a_band_is_wider_than_pointwise_and_has_a_range(data):
    fit = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ 1", data).fit()
    frame = fit.incidence(cause=1, band=True, repeats=400, rng=0)
    inside = (frame["n_event"].cumsum() >= 10) & (frame["n_risk"] >= 10)
    assert frame["band_upper"].notna().tolist() == inside.tolist()
    gaps = [
        np.log(np.log(frame[x]) / np.log(frame["estimate"]))[inside]
        for x in ("band_lower", "lower")
    ]
    factor = 1.959963984540054 * gaps[0] / gaps[1]
    # One critical value for all times, between the pointwise one and Bonferroni's.
    assert np.ptp(factor) < 1e-9 and 2.3 < factor.iloc[0] < 3.2
    close(
        fit.incidence(8, 1, band=True, repeats=400, rng=0)["band_upper"],
        frame.query("time <= 8")["band_upper"].iloc[-1],
    )
    shaded = fit.plot(1, band=True, rng=0).collections[0].get_paths()[0].vertices
    assert shaded[:, 0].min() == frame["time"][inside].min()
