"""A frailty that the causes share: R's fit of the stacked rows, and all that uses the fit."""

import io
from functools import cache

import numpy as np
import pytest
from helpers import TIMES, build, close, from_r, read_sample
from scipy import special

import crisk
from crisk.kernels.likelihoods import frailty

SHARED = {"frailty": "gamma", "shared": "group"}
SIMPLE = "Surv(time, cause) ~ z"
# The model, its sample, its formula and its options.
CASES = {
    "by_cause": (
        "CauseSpecificCox",
        "tied",
        "Surv(entry, time, cause) ~ z + strata(s)",
        {"by_cause": {2: "o"}, "ties": "efron"},
    ),
    "stratified": ("LunnMcNeil", "untied", "Surv(time, cause) ~ o + z", {"common": ["o"]}),
    "unstratified": (
        "unstratified",
        "tied",
        "Surv(entry, time, cause) ~ z + offset(o) + strata(s)",
        {"ties": "efron"},
    ),
}


def grouped(sample):
    return read_sample(sample).assign(group=lambda d: np.floor(d["x"] * 2 + d["time"] / 12))


DATA = grouped("tied")
NEW = DATA.head(2)


@cache
def fitted(case):
    model, sample, formula, options = CASES[case]
    return build(model, formula, grouped(sample), **options, **SHARED).fit()


@cache
def simple():
    return build("CauseSpecificCox", SIMPLE, DATA, **SHARED).fit()


@pytest.mark.parametrize("case", CASES)
def test_it_is_rs_fit_of_the_stacked_rows(case):
    fit, expected = fitted(case), from_r("frailty")[CASES[case][1]][case]
    close(fit.llf, expected["llf"], 1e-9)
    for name, found in {
        "theta": fit.theta,
        "params": fit.params,
        "cov": fit.cov_params(),
        "frailties": fit.frailties,
        "martingale": fit.martingale_residuals[:20],
    }.items():
        close(found, expected[name], 1e-5)


def test_long_data_are_fitted_cause_by_cause_to_the_same_end(monkeypatch):
    monkeypatch.setattr(frailty, "_FEW_ROWS", 0)
    apart, expected = fitted("stratified").model.fit(), from_r("frailty")["untied"]["stratified"]
    close([apart.theta, *apart.params], [expected["theta"], *expected["params"]], 1e-5)


@pytest.mark.parametrize(
    "case, start", [("by_cause", 4), ("stratified", None), ("unstratified", 4)]
)
def test_a_population_risk_is_the_mean_over_the_survivors_frailties(case, start):
    """Gauss-Laguerre nodes stand for the frailty, and scale the hazards at a frailty of 1."""
    fit, grid = fitted(case), np.unique([0, *grouped(CASES[case][1])["time"]])
    new, grid, shape = NEW[:1], grid[grid <= 15], 1 / fit.theta
    nodes, mass = special.roots_genlaguerre(60, shape - 1)
    own = [
        fit.predict(new, grid, cause=k, which="cumhaz", frailty="conditional") for k in (1, 2, 3)
    ]
    own = np.vstack(own)
    alive = mass @ np.exp(-np.outer(nodes / shape, own.sum(axis=0)))
    first = grid.searchsorted(start or 0, "right") - 1
    steps = np.diff(own)[:, first:]
    share = steps / np.maximum(steps.sum(axis=0), 1e-300)
    found = [fit.predict(new, 15, cause=k, start=start) for k in (1, 2, 3)]
    close(found, share @ -np.diff(alive[first:]) / alive[first])
    close(fit.predict(new, 15, which="survival", start=start), alive[-1] / alive[first])


def test_one_cause_keeps_the_frailty():
    whole, plain = simple(), build("CauseSpecificCox", SIMPLE, DATA).fit()
    one = whole[2]
    close([one.params, one.bse], [whole.params.iloc[1:2], whole.bse.iloc[1:2]])
    close(
        one.predict(NEW, TIMES, which="cumhaz"),
        whole.predict(NEW, TIMES, cause=2, which="cumhaz", frailty="conditional"),
    )
    for fit in (whole, one):
        assert "gamma frailty" in " ".join(crisk.tables.regression(fit).as_text().split())
    for pair in ([whole, plain], [one, plain[2]]):
        with pytest.raises(crisk.DataError, match="differ in their frailty"):
            crisk.pool(pair)
    close(crisk.pool([whole, whole])["se"], whole.bse)


def test_a_resample_draws_clusters_and_each_copy_has_its_own_frailty():
    sizes = DATA["group"].value_counts()

    def statistic(refit):
        assert set(np.bincount(refit.sample.group)) <= set(sizes)
        return len(refit.frailties)

    found = crisk.bootstrap(simple(), statistic, repeats=2, rng=0, progress=False)
    assert found.replicates[0].tolist() == [len(sizes)] * 2


def test_scores_are_of_the_population_risks_with_errors_by_cluster():
    options = {"times": 8, "cause": 1}
    risks = simple().predict(DATA, **options)
    by_hand = crisk.score(risks, DATA, formula="Surv(time, cause) ~ 1", cluster="group", **options)
    close(crisk.score(simple(), DATA, **options).summary_frame(), by_hand.summary_frame())


def test_a_stacked_plot_follows_the_choice_of_frailty():
    for choice in ("population", "conditional"):
        area = simple().plot_stacked(NEW[:1], TIMES, frailty=choice).collections[0]
        risk = simple().predict(NEW[:1], 15, cause=1, frailty=choice)
        close(area.get_paths()[0].vertices[:, 1].max(), risk)


def test_it_predicts_the_same_without_its_rows():
    simple().save(file := io.BytesIO(), remove_data=True)
    bare = crisk.load(io.BytesIO(file.getvalue()))
    close(bare.predict(NEW, TIMES, cause=3), simple().predict(NEW, TIMES, cause=3))
    assert bare[1].summary().notes == simple()[1].summary().notes


@pytest.mark.parametrize(
    "use",
    [
        lambda fit: fit.to_lifelines(),
        lambda fit: fit.get_prediction(NEW, 8, cause=1, which="cumhaz"),
        lambda fit: fit.standardize("z", times=8, cause=1),
        lambda fit: fit.test_ph(),
        lambda fit: fit.dfbeta,
        lambda fit: fit.model.fit(cov_type="robust"),
        lambda fit: fit.model.fit_regularized(alpha=0.1),
    ],
)
def test_what_cannot_honour_the_frailty_refuses(use):
    for fit in (simple(), simple()[1], fitted("stratified")):
        with pytest.raises(crisk.DataError, match="frailt"):
            use(fit)


@pytest.mark.parametrize("model", ["CauseSpecificCox", "LunnMcNeil"])
def test_it_needs_clusters(model):
    data = DATA.assign(id=DATA.index)
    for options, words in (
        ({"frailty": "gamma"}, "does not identify a frailty without clusters"),
        ({"frailty": "gamma", "shared": "id"}, "Each group of 'id' holds one person"),
        ({"shared": "group"}, "frailty='gamma'"),
        ({**SHARED, "weights": "w"}, "weights"),
        ({**SHARED, "ties": "exact"}, "breslow"),
    ):
        with pytest.raises(crisk.DataError, match=words):
            build(model, SIMPLE, data, **options)


def test_a_variance_of_zero_gives_the_plain_fit():
    # Each cluster has the same rows, so they differ less than chance would make them.
    data = DATA[:40].loc[np.tile(np.arange(40), 3)].assign(group=np.repeat([0, 1, 2], 40))
    with pytest.warns(crisk.InterpretationWarning, match="boundary"):
        fit = build("CauseSpecificCox", SIMPLE, data, **SHARED).fit()
    plain = build("CauseSpecificCox", SIMPLE, data).fit()
    assert fit.theta == 0
    close(fit.predict(NEW, TIMES, cause=1), plain.predict(NEW, TIMES, cause=1))
