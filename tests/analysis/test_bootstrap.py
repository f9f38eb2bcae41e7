"""The bootstrap."""

import numpy as np
import pytest
from helpers import REGRESSIONS, build, close

import crisk

FORMULA, OUTCOME = "Surv(time, cause) ~ x + z", "Surv(time, cause) ~ 1"
QUIET = {"rng": 0, "progress": False}


@pytest.mark.parametrize("model", [*REGRESSIONS, "ParametricSurvival", "MultiStateCox"])
@pytest.mark.parametrize("options", [{"cluster": "cl"}, {"freq_weights": "k"}])
def test_a_resample_is_a_fit_to_the_drawn_rows(data, model, options):
    from crisk.analysis.repeat import Sampler

    fixed = {"cause": 1} if model == "ParametricSurvival" else {}
    fit = build(model, FORMULA, data, **options, **fixed).fit()
    rows, draw = Sampler.of(fit.sample).resample(np.random.default_rng(0))
    assert draw.max() + 1 == (data["cl"].nunique() if "cluster" in options else data["k"].sum())
    expected = build(model, FORMULA, data.iloc[rows].assign(cl=draw, k=1), **options, **fixed).fit()
    close(fit.refit(rows, draw).cov_params(), expected.cov_params(), 1e-7)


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


def test_the_same_numbers_on_any_workers(data):
    """The example in docs/performance.md does the same on a Dask cluster."""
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

    for first, second in zip(run(1), run(2), strict=True):
        assert first.equals(second)
