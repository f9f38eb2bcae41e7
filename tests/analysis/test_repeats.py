"""Repeats on every joblib backend."""

import warnings

import joblib
import pytest
from helpers import build, close

import crisk


@pytest.mark.parametrize("backend", ["sequential", "threading", "loky", "multiprocessing"])
def test_draws_and_warnings_come_back_and_filters_stay(data, backend):
    fit = build("CoxPH", "Surv(time, cause) ~ x", data).fit()
    estimate, options = fit.params["x"], {"repeats": 6, "rng": 0, "progress": False}

    def statistic(each):
        if each.params["x"] != estimate:
            warnings.warn("of a resample", FutureWarning, stacklevel=1)
        return each.params

    expected = crisk.bootstrap(fit, **options).replicates
    with pytest.warns(FutureWarning, match="of a resample"), joblib.parallel_config(backend):
        before = list(warnings.filters)
        found = crisk.bootstrap(fit, statistic, n_jobs=2, **options).replicates
        assert warnings.filters == before
    close(found, expected, 0)
