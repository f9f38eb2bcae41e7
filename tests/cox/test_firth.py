"""Firth's correction, against numerical maximisation in R and on paper."""

import numpy as np
import pandas as pd
import pytest
from helpers import build, close, from_r, read_sample

import crisk

FORMULA = "Surv(time, cause) ~ x + z"


@pytest.mark.parametrize("ties", ["breslow", "efron"])
def test_against_r(ties, sample):
    options = {"entry": "entry", "offset": "o", "strata": "g", "ties": ties}
    fit = build("CoxPH", FORMULA, read_sample(sample), **options).fit(firth=True)
    found = [*fit.params, *fit.profile_interval().loc["z"][:2]]
    close(found, from_r("prediction")[sample]["firth"][ties], 1e-6)


def test_on_paper():
    """One event: l = log p and I = p (1 - p), so that p = 3/4 and the ratio is 3."""
    data = pd.DataFrame({"time": [1, 2], "cause": [1, 0], "x": [1, 0]})
    model = build("CoxPH", "Surv(time, cause) ~ x", data)
    close(model.fit(firth=True).params, np.log(3))
    with pytest.warns(Warning, match=r"infinite.*firth=True"):
        model.fit()


def test_refits_and_tables_keep_it(data):
    data = data.assign(z=(data["cause"] != 1) * data["z"], k=data.index % 2 + 1)
    fit = build("CauseSpecificCox", FORMULA, data, ties="efron", freq_weights="k").fit(firth=True)
    rows = data.loc[data.index.repeat(data["k"])]
    alone = build("CoxPH", FORMULA, rows, ties="efron").fit(firth=True)
    close(fit.profile_interval()[:2], alone.profile_interval(), 1e-6)
    close(fit[1].refit(np.arange(len(data))).params, alone.params, 1e-7)
    frame = crisk.tables.regression(alone, univariable=True).frame
    crude = build("CoxPH", "Surv(time, cause) ~ z", rows, ties="efron").fit(firth=True)
    close(frame[["lower", "upper"]].iloc[1], np.exp(crude.profile_interval().iloc[0, :2]), 1e-6)
    close(alone.summary().tables[0]["upper"], np.exp(alone.profile_interval()["upper"]))


@pytest.mark.parametrize(
    ("model", "options"),
    [
        ("FineGray", {}),
        ("LunnMcNeil", {}),
        ("CoxPH", {"weights": "w"}),
        ("CoxPH", {"ties": "exact"}),
        ("CoxPH", {"frailty": "gamma", "shared": "cl"}),
        ("CauseSpecificCox", {"cluster": "cl"}),
    ],
)
def test_refusals(model, options, data):
    with pytest.raises(crisk.DataError, match="firth"):
        build(model, FORMULA, data, **options).fit(firth=True)
