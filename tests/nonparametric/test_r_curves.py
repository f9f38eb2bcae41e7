"""Curves and tests against R's survival, cmprsk and etm; r/competing.R made the numbers."""

import pytest
from helpers import TIMES, close, from_r, read_sample

import crisk


def curves(sample, formula, variance=None, **options):
    model = crisk.CumulativeIncidence.from_formula(formula, read_sample(sample), **options)
    return model.fit(variance=variance)


@pytest.mark.parametrize(
    "case, formula, options",
    [
        ("delta", "Surv(time, cause) ~ z", {}),
        ("delta", "Surv(time, cause) ~ strata(z)", {"variance": "robust"}),
        ("weighted", "Surv(entry, time, cause) ~ 1", {"weights": "w"}),
        ("aalen", "Surv(time, cause) ~ z", {"variance": "aalen"}),
        ("etm", "Surv(entry, time, cause) ~ 1", {}),
    ],
)
def test_incidence(sample, case, formula, options):
    found = curves(sample, formula, **options).incidence(TIMES, cause=1)
    found["variance"] = found["se"] ** 2
    for column, expected in from_r("competing")[sample]["curves"][case].items():
        close(found[column], expected)


def test_one_minus_km(sample):
    found = curves(sample, "Surv(entry, time, cause) ~ 1").one_minus_km(TIMES, cause=1)
    for column, expected in from_r("competing")[sample]["curves"]["km"].items():
        close(found[column], expected)


@pytest.mark.parametrize(
    "case, right, rho",
    [("gray", "g", 0), ("gray_rho", "g", 1), ("gray_strata", "z + strata(s)", -0.5)],
)
def test_gray(sample, case, right, rho):
    formula, data = f"Surv(time, cause) ~ {right}", read_sample(sample)
    found = [crisk.gray_test(formula, data, cause=k, rho=rho).statistic for k in (1, 2, 3)]
    close(found, from_r("competing")[sample]["curves"][case])


@pytest.mark.parametrize(
    "load, formula, cause, expected",
    [
        ("follic", "Surv(time, cause) ~ age65", 1, 2.61741457),
        ("follic", "Surv(time, cause) ~ age65", 2, 17.76702815),
        ("bladder53", "Surv(time, event) ~ tx", 1, 3.14513139),
    ],
)
def test_pepe_mori_equals_pintilies_compcif(load, formula, cause, expected):
    data = getattr(crisk.datasets, f"load_{load}")()
    close(crisk.pepe_mori_test(formula, data, cause=cause).statistic, expected)


@pytest.mark.parametrize(
    "right, options, expected",
    [
        ("age65", {"curve": "conditional"}, 14.318139),
        ("age65", {"weighting": "censoring"}, 1.687815),
        ("age65", {"curve": "conditional", "weighting": "censoring"}, 17.489882),
        ("pd.cut(age, [0, 50, 65, 120])", {"curve": "conditional"}, 17.177549),
        ("age65 + strata(clinstg)", {"curve": "conditional"}, 14.970555),
    ],
)
def test_pepe_mori_equals_a_separate_coding_of_its_formulas(right, options, expected):
    formula, data = f"Surv(time, cause) ~ {right}", crisk.datasets.load_follic()
    assert crisk.pepe_mori_test(formula, data, cause=1, **options).statistic == pytest.approx(
        expected, abs=1e-6
    )


@pytest.mark.parametrize(
    "variance, expected",
    [
        ("aalen", [0.00967393, 0.01449743, 0.01514765]),
        ("delta", [0.01000053, 0.01601059, 0.01526560]),
    ],
)
def test_cpc_variance_equals_a_separate_coding_of_its_formulas(variance, expected):
    model = crisk.CumulativeIncidence.from_formula(
        "Surv(time, cause) ~ 1", crisk.datasets.load_headneck24()
    )
    found = model.fit(variance=variance).conditional_probability([6, 10, 20.3], cause=1)
    assert (found["se"] ** 2).tolist() == pytest.approx(expected, abs=1e-8)
