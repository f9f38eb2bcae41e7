"""Six rows, worked on paper.

    time   1  2  2  3  4  5
    cause  2  1  0  1  0  0        (and a seventh row that lacks x)
    x      1  1  0  0  1  0

Take b = log 2, so that the risk scores are 2 where x = 1. Cause 1 fails at 2 and at 3.
"""

from math import exp, log

import numpy as np
import pandas as pd
import pytest
from helpers import close

import crisk

DATA = pd.DataFrame(
    {"time": [4, 2, 1, 5, 3, 2, 1], "cause": [0, 1, 2, 0, 1, 0, 1], "x": [1, 1, 1, 0, 0, 0, None]}
)
FORMULA = "Surv(time, cause) ~ x"


def test_cox():
    # At 2 the scores sum to 7, of which 4 has x = 1; at 3, to 4, of which 2.
    model = crisk.CoxPH.from_formula(FORMULA, DATA, cause=1)
    close(model.loglike(log(2)), log(2 / 7) + log(1 / 4))
    close(model.score(log(2)), 1 - 4 / 7 - 2 / 4)
    close(model.hessian(log(2)), -(4 / 7 * 3 / 7 + 1 / 4))
    # With r = exp(b), the score 3 / (2r + 3) - r / (r + 2) is zero at r^2 = 3.
    fit = model.fit()
    close(fit.params, log(3) / 2)
    assert fit.nobs == 6 and fit.summary().facts["Rows dropped"] == "1 (missing x)"


def test_fine_gray():
    # One of the five at risk is censored at 2, so G(2-) = 1 and G(3-) = 4/5. The competing
    # failure adds 2 to the first risk set and 8/5 to the second.
    model = crisk.FineGray.from_formula(FORMULA, DATA, cause=1)
    close(model.loglike(log(2)), log(2 / 9) + log(5 / 28))
    close(model.score(log(2)), 1 - 6 / 9 - 18 / 28)
    close(model.hessian(log(2)), -(6 / 9 * 3 / 9 + 18 / 28 * 10 / 28))
    # If the failure at 2 leaves before the censoring, G(3-) = 3/4.
    other = crisk.FineGray.from_formula(FORMULA, DATA, cause=1, convention="survival")
    close(other.loglike(log(2)), log(2 / 9) + log(2 / 11))


@pytest.mark.parametrize(
    "ties, likelihood",
    [
        ("breslow", 2 / 5 * 1 / 5),
        ("efron", 2 / 5 * 1 / 3.5),
        ("exact", 2 / 5 * 1 / 3 + 1 / 5 * 2 / 4),
    ],
)
def test_a_tie(ties, likelihood):
    # Scores 2 and 1 fail together, and a score of 2 survives.
    model = crisk.CoxPH([1, 1, 2], [1, 0, 1], status=[1, 1, 0], ties=ties)
    close(model.loglike(log(2)), log(likelihood), 1e-12)


def test_incidence():
    # S is 5/6 after 1, 2/3 after 2 and 4/9 after 3.
    fit = crisk.CumulativeIncidence.from_formula("Surv(time, cause) ~ 1", DATA.dropna()).fit()
    curve = fit.incidence([0.5, 2, 3, 5, 6], cause=1)
    close(curve["estimate"], [0, 1 / 6, 7 / 18, 7 / 18, np.nan])
    assert curve["n_risk"].tolist() == [6, 5, 3, 1, 0]
    assert curve["n_event"].tolist() == [0, 1, 1, 0, 0]
    close(curve["se"][1] ** 2, 1 / 6 * 5 / 6 / 6)
    close(fit.conditional_probability(3, cause=1)["estimate"], 7 / 15)
    close(fit.one_minus_km(3, cause=1)["estimate"], 1 - 4 / 5 * 2 / 3)
    close(fit.incidence(3, cause=1, start=2)["estimate"], 1 / 3)


def test_absolute_risk():
    fit = crisk.CauseSpecificCox.from_formula("Surv(time, cause) ~ 1", DATA.dropna()).fit()
    expected = exp(-1 / 6) * (1 - exp(-1 / 5 - 1 / 3))
    close(fit.predict(DATA.head(1), 3, cause=1), expected)
    close(fit.predict(DATA.head(1), 3, cause=1, method="product-limit"), 7 / 18)
