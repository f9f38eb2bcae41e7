"""The seven models of age."""

import numpy as np
import pytest
from helpers import build, close

import crisk

FULL, SMALL = "Surv(time, cause) ~ g + x", "Surv(time, cause) ~ x"


@pytest.mark.parametrize("model, name", [("CoxPH", "cox"), ("FineGray", "fine-gray")])
def test_time_scales_are_the_seven_fits(data, model, name):
    data = data.assign(age=np.round(50 + 2 * data["w"]), born=data["s"])
    data = data.assign(exit=data["age"] + data["time"])
    data.loc[0, "born"] = np.nan
    found = crisk.compare_time_scales(
        SMALL, data, entry_age="age", cohort="born", cause=1, model=name
    )
    formulas = [SMALL + more for more in ("", "+ age", "+ age + I(age**2)", "+ strata(born)")]
    formulas += [
        "Surv(exit, cause) ~ x",
        "Surv(age, exit, cause) ~ x",
        "Surv(age, exit, cause) ~ x + strata(born)",
    ]
    frame = found.summary_frame()
    close(frame["se"], [build(model, each, data.iloc[1:]).fit().bse["x"] for each in formulas])
    assert frame["appropriate"].tolist() == [False, True, True, True, False, True, True]
    assert str(found).count("inappropriate") == 2


def test_time_scales_in_different_units_warn():
    with pytest.warns(crisk.DataWarning) as caught:
        crisk.compare_time_scales(
            "Surv(futime, death) ~ sex", crisk.datasets.load_mgus2(), entry_age="age"
        )
    assert "same unit" in str(caught[0].message)
