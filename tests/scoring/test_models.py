"""Several models, their contrasts, calibration, net benefit and optimism."""

import io

import numpy as np
import pandas as pd
import pytest
from helpers import assert_legible, build, close, few_clusters, from_r, jackknife, read_sample
from scipy.special import expit

import crisk

OUTCOME = {"formula": "Surv(time, cause) ~ 1", "times": 8, "cause": 1}
QUIET = {"rng": 0, "progress": False}


def scored(data, **options):
    risks = {"a": expit(data["x"]) / 2, "b": (1 + data["z"]) / 5}
    return crisk.score(risks, data, **OUTCOME, **options)


def test_against_r(sample):
    data, expected = read_sample(sample), from_r("prediction")[sample]
    found = crisk.score({name: expit(data[name]) / 2 for name in "xo"}, data, **OUTCOME)
    close(found.contrasts()["estimate"], expected["contrasts"])
    # Score's formula differs from the derivative by O(1 / n).
    close(found.contrasts()["se"], expected["contrasts_se"], 0.005)
    own = found.calibration_summary()[1:3][["estimate", "se"]]
    close(own, [expected["intercept"], expected["slope"]], 1e-6)
    close(found.net_benefit(0.25)["estimate"][0], expected["benefit"])


def test_errors_with_weights_and_clusters():
    def measures(data):
        found = scored(data, weights="w", cluster="cl")
        return pd.concat([found.contrasts(), found.net_benefit([0.1, 0.25])])

    data = few_clusters("tied")
    close(measures(data)["se"], jackknife(lambda d: measures(d)["estimate"], data), 1e-5)


def test_counts_are_repeated_rows(data):
    data = data.assign(k=data.index % 3 + 1)
    both = (
        scored(data, freq_weights="k"),
        scored(data.loc[data.index.repeat(data["k"])].reset_index()),
    )
    for measure in ("contrasts", "calibration_summary"):
        close(*(getattr(x, measure)()[["estimate", "se"]] for x in both), 1e-7)
    close(*(x.net_benefit([0.1, 0.3])[["estimate", "se"]] for x in both))


def test_all_models_are_scored_on_the_same_rows(data):
    data = data.assign(x=data["x"].where(data.index > 9))
    fits = {right: build("FineGray", f"Surv(time, cause) ~ {right}", data).fit() for right in "zx"}
    found = crisk.score(fits, data, times=[8, 3])
    alone = crisk.score(fits["z"], data.dropna(), times=[3, 8]).summary_frame()
    pd.testing.assert_frame_equal(found.summary_frame()[:2].drop(columns="model"), alone)
    assert found.summary().facts["Rows dropped"] == "10 (no prediction)"


def test_the_edges_of_net_benefit(data):
    frame = scored(data).net_benefit([0, 0.4, 0.9]).query("model == 'b'")
    risk = crisk.CumulativeIncidence.from_formula(OUTCOME["formula"], data).fit().incidence(8, 1)
    close(frame["estimate"], [risk["estimate"].item(), 0, 0])
    close(frame["se"].iloc[0], risk["se"])
    close(
        frame["treat_all"],
        (risk["estimate"].item() - frame["threshold"]) / (1 - frame["threshold"]),
    )


def test_the_curve_finds_a_known_distortion():
    x = np.random.default_rng(0).normal(size=20_000)
    data = crisk.simulate.cause_specific(
        {"x": x}, {1: 0.05}, effects={1: {"x": 0.5}}, censoring=0.03, rng=0
    )
    found = crisk.score(-np.expm1(-0.4 * np.exp(x)), data, **OUTCOME)
    curve = found.calibration_curve()
    truth = -np.expm1(-0.4 * np.sqrt(-np.log1p(-curve["predicted"]) / 0.4))
    assert np.abs(curve["estimate"] - truth).max() < 0.02
    assert abs(found.calibration_summary()["estimate"][2] - 0.5) < 0.03


def test_risks_of_0_have_no_slope(data):
    with pytest.warns(crisk.DataWarning, match="exactly 0 or 1"):
        frame = crisk.score(data["z"] / 2, data, **OUTCOME).calibration_summary()
    assert frame["estimate"].isna().tolist() == [False, True, True]


def test_optimism_takes_back_what_noise_gains(data):
    noise = pd.DataFrame(np.random.default_rng(0).normal(size=(len(data), 15))).add_prefix("n")
    data = data.join(noise)
    fit = build("FineGray", f"Surv(time, cause) ~ {' + '.join(noise)}", data).fit()
    found = crisk.score(
        {"noise": fit, "given": expit(data["x"])}, data, times=8, bootstrap=30, **QUIET
    )
    frame = found.optimism().set_index(["model", "measure"])
    close(frame["apparent"]["noise", "auc"], found.summary_frame()["auc"][0])
    assert frame["corrected"]["noise", "auc"] < 0.56 < 0.6 < frame["apparent"]["noise", "auc"]
    assert frame["corrected"]["noise", "slope"] < 0.6 and not frame["optimism"]["given"].any()
    assert "Not refitted: given." in found.to_table().notes
    with pytest.raises(crisk.DataError, match="fitted on"):
        crisk.score(fit, data[1:], times=8, bootstrap=3, **QUIET)


@pytest.fixture(scope="module")
def rich():
    data = read_sample("tied")
    fits = {
        f"A model of {x}": build("FineGray", f"Surv(time, cause) ~ {x}", data).fit()
        for x in ("x", "x + g")
    }
    return crisk.score(fits, data, times=[3, 8], bootstrap=3, **QUIET)


@pytest.mark.parametrize("name", [x for x in dir(crisk.ScoreResults) if x.startswith("plot")])
def test_plots(name, rich):
    assert_legible(getattr(rich, name)().figure)


def test_the_table_gathers_them(rich):
    frame = (
        rich.to_table([0.2]).frame.set_index(["measure", "model", "time"])["estimate"].sort_index()
    )
    close(frame["auc"], rich.summary_frame()["auc"])
    close(frame["brier_difference"], rich.contrasts()["estimate"][2:])
    close(frame["net_benefit_0.2"], rich.net_benefit(0.2)["estimate"])
    close(frame["slope_corrected"], rich.optimism().query("measure == 'slope'")["corrected"])


def test_without_the_rows(rich):
    rich.save(file := io.BytesIO(), remove_data=True)
    bare = crisk.load(io.BytesIO(file.getvalue()))
    pd.testing.assert_frame_equal(bare.contrasts(), rich.contrasts())
    with pytest.raises(crisk.DataError, match="rows"):
        bare.net_benefit(0.1)
