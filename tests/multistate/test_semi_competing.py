"""The latent model of an illness and death: pairs by hand, identities, and a known truth."""

import numpy as np
import pandas as pd
import pytest
from helpers import assert_legible, close

import crisk

COLUMNS = {"illness": ("onset", "ill"), "death": ("end", "dead")}
TIMES = [0.3, 0.6, 1.0]


def cohort(seed, size, theta, ratios=(1, 1), step=0.0):
    """Exponential times of means 1 and 1.5 that share a gamma frailty; arm 1's are scaled."""
    rng, arm = np.random.default_rng(seed), np.arange(size) % 2
    latent = rng.exponential(size=(size, 2))
    if a := theta - 1:
        latent = np.log1p(latent / rng.gamma(1 / a, size=(size, 1))) / a
    latent *= np.array([1, 1.5]) * np.array(ratios) ** arm[:, None]
    times = np.column_stack([latent, rng.uniform(0, 5, size)])
    illness, death, censoring = (np.ceil(times / step) * step if step else times).T
    end = np.minimum(death, censoring)
    columns = {"onset": np.minimum(illness, end), "ill": illness <= end}
    return pd.DataFrame(columns | {"end": end, "dead": death == end, "arm": arm})


def fitted(data, **options):
    return crisk.semi_competing(data, **COLUMNS, **options)


def by_hand(data, weights):
    """The cross-ratio from every pair, then Fine, Jiang and Chappell's closed form at TIMES."""
    x, ill, y, dead = (data[name].to_numpy() for name in ("onset", "ill", "end", "dead"))
    first = ill[:, None] & (x[:, None] < x) & (x < y)[:, None]
    dies_first = dead[:, None] & ((y[:, None] < y) | ((y[:, None] == y) & ~dead))
    theta = (weights @ (first & dies_first) @ weights) / (
        weights @ (first & dies_first.T) @ weights
    )
    grid = np.unique([x, y])[:, None]
    either, alive = (
        np.cumprod(1 - ((t == grid) & e) @ weights / np.maximum((t >= grid) @ weights, 1e-9))
        for t, e in ((x, ill | dead), (y, dead))
    )
    at = grid[:, 0].searchsorted(np.add(TIMES, 1e-9)) - 1
    return np.append(
        theta, (either[at] ** (1 - theta) - alive[at] ** (1 - theta) + 1) ** (1 / (1 - theta))
    )


def test_pairs_on_paper():
    # A falls ill first, and outlives B and D but not C. B, who is next, dies before C and D.
    data = {"onset": [1, 2, 9, 4], "ill": [1, 1, 0, 0], "end": [5, 3, 9, 4], "dead": [1, 1, 0, 1]}
    assert fitted(data).association == 3 / 2


@pytest.mark.parametrize("theta", [1, 3])
def test_estimates_and_errors_are_those_of_every_pair_and_their_derivatives(theta):
    data = cohort(1, 120, theta, step=0.1)
    fit, ones = fitted(data), np.ones(120)
    curve = fit.net_survival(TIMES)
    close([fit.association, *curve["estimate"]], by_hand(data, ones))
    slopes = [by_hand(data, ones + h) - by_hand(data, ones - h) for h in 1e-5 * np.eye(120)]
    close([fit.association_se, *curve["se"]], np.linalg.norm(slopes, axis=0) / 2e-5, 1e-6)


def test_a_known_truth_is_found():
    fit = fitted(cohort(2, 20_000, 3))
    assert abs(fit.association - 3) < 3 * fit.association_se < 0.2
    curve = fit.net_survival(TIMES)
    assert (abs(curve["estimate"] - np.exp(-curve["time"])) < 3 * curve["se"]).all()
    assert curve["se"].max() < 0.006 and fit.test_independence().pvalue < 1e-10


def test_coverage_and_size_over_many_groups():
    """100 samples of 200. A true rate of 5% gives 1 to 11 misses in 99 such trials of 100."""
    fit = fitted(cohort(3, 20_000, 1, step=0.05), by=np.arange(20_000) % 100)
    frame, curve = fit.summary_frame(), fit.net_survival(0.5)
    assert abs(np.log(frame["association"]).mean()) < 3 * frame["se"].mean() / 10
    assert 1 <= (fit.test_independence().table["pvalue"] < 0.05).sum() <= 11
    assert 1 <= ((curve["lower"] > np.exp(-0.5)) | (curve["upper"] < np.exp(-0.5))).sum() <= 11


def test_a_curve_that_ends_in_a_death_ends():
    data = cohort(4, 60, 3).assign(dead=True)
    curve = fitted(data).net_survival()
    assert curve["estimate"].is_monotonic_decreasing and curve["estimate"].between(0, 1).all()
    assert fitted(data).net_survival(data["end"].max() + 1)["estimate"].isna().all()


def test_time_ratios_find_what_censoring_at_death_misses():
    """The arm delays death alone, so that more of its illnesses are seen."""
    data = cohort(5, 3000, 4, (1, 2.5))
    found = fitted(data, by="arm").time_ratios(alpha=0.01).loc[1]
    assert (found["lower"] < [1, 2.5]).all() and (found["upper"] > [1, 2.5]).all()
    assert (found["upper"] / found["lower"] < 1.5).all()
    assert found["pvalue"]["illness"] > 0.01
    assert crisk.logrank_test("Surv(onset, ill) ~ arm", data).pvalue < 0.001


def test_time_ratios_of_a_scaled_copy_are_its_scales():
    one = cohort(6, 150, 3).query("ill").assign(arm="a")
    other = one.assign(onset=one["onset"] * 2, end=one["end"] * 3, arm="b")
    fit = fitted(pd.concat([one, other]), by="arm")
    found, reverse = fit.time_ratios().loc["b"], fit.time_ratios("b").loc["a"]
    close(found["time_ratio"], [2, 3])
    close(reverse["time_ratio"], [1 / 2, 1 / 3])
    assert found["n_artificial"].tolist() == [0, 0]


def test_the_ratios_solve_two_log_rank_equations():
    data = cohort(7, 200, 3, (1.6, 0.7))
    found = fitted(data, by="arm").time_ratios().loc[1]
    (illness, death), arm = found["time_ratio"], data["arm"]
    end = data["end"] / death**arm * min(death / illness, 1)
    onset = data["onset"] / illness**arm
    seen = data["ill"] & (onset <= end)
    assert abs(found["n_artificial"]["illness"] - (data["ill"] & ~seen).sum()) <= 1
    for time, event in ((np.minimum(onset, end), seen), (end, data["dead"])):
        moved = pd.DataFrame({"time": time, "event": event, "arm": arm})
        table = crisk.logrank_test("Surv(time, event) ~ arm", moved).table
        # The statistic jumps across 0, by less than one event.
        assert (abs(table["observed"] - table["expected"]) < 1).all()


def test_groups_missing_rows_and_the_users_frame():
    data = cohort(8, 200, 3).assign(arm=lambda d: d["arm"].map({0: "<b>", 1: "$x_$"}))
    data = data.assign(state=1, to=2, subject=0, stop=3).set_axis([7] * 200)
    data.iloc[0, data.columns.get_loc("arm")] = None
    data.iloc[np.flatnonzero(data["ill"])[-1], 0] = np.nan
    before = data.copy()
    with pytest.warns(crisk.DataWarning):
        fit = fitted(data, by="arm")
    pd.testing.assert_frame_equal(data, before)
    assert fit.summary().facts["Rows dropped"] == "1 (incomplete history), 1 (missing arm)"
    alone = fitted(data.dropna().query("arm == '<b>'"))
    close(fit.summary_frame().loc["<b>"], alone.summary_frame())
    assert "<b>" not in fit.summary().as_html()
    assert_legible(fit.plot().figure)
    with pytest.raises(crisk.DataError, match="'onset' is missing in 1 row"):
        fitted(data, missing="raise")


def test_a_refit_is_the_fit_of_those_rows():
    data, rows = cohort(9, 100, 3), np.arange(100) // 2
    close(fitted(data).refit(rows).summary_frame(), fitted(data.take(rows)).summary_frame())


@pytest.mark.parametrize(
    "change, words",
    [
        ({"ill": False, "onset": lambda d: d["end"]}, "every row of 'ill'"),
        (
            {"end": lambda d: d["onset"], "dead": lambda d: d["dead"] & ~d["ill"]},
            "after the illness",
        ),
        ({"onset": lambda d: d["end"] + 1}, "'onset' is after 'end'"),
        ({"dead": 2}, "'dead'"),
    ],
)
def test_bad_data_are_refused(change, words):
    with pytest.raises(crisk.DataError, match=words):
        fitted(cohort(10, 50, 3).assign(**change))


def test_coarse_times_bring_a_warning():
    with pytest.warns(crisk.DataWarning, match="heavily tied"):
        fitted(cohort(11, 300, 3, step=0.25), by="arm").time_ratios()


def test_time_ratios_need_groups():
    with pytest.raises(crisk.DataError, match="by="):
        fitted(cohort(10, 50, 3)).time_ratios()
    with pytest.raises(crisk.DataError, match="reference=5"):
        fitted(cohort(10, 50, 3), by="arm").time_ratios(5)
