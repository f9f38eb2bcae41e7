"""Lazy tables give what the frame gives, and compute only the columns in use."""

import polars as pl
import pyarrow as pa
import pyarrow.dataset
import pytest
from helpers import close

import crisk

DATA = crisk.datasets.load_mgus2().head(300).rename(columns={"hgb": "blood count"})
DATA["cause"] = DATA["cause"].astype(str)
FORMULA = "Surv(time, cause) ~ age + `blood count`"
FIT = crisk.FineGray.from_formula(FORMULA, DATA, cause="death").fit()
WIDE = {"illness": ("ptime", "pstat"), "death": ("futime", "death")}


def with_a_trap():
    """A column that cannot be computed."""
    trap = pl.col("age").map_batches(lambda _: 1 / 0, return_dtype=pl.Float64).alias("trap")
    return pl.from_pandas(DATA).lazy().with_columns(trap)


CALLS = {
    "an option": lambda d: (
        crisk.FineGray.from_formula(FORMULA, d, cause="death", censoring="dxyr > 1980").fit().bse
    ),
    "another side": lambda d: (
        crisk.CauseSpecificCox.from_formula(FORMULA, d, by_cause={"death": "sex"}).fit().params
    ),
    "predict": lambda d: FIT.predict(d, 60),
    "score": lambda d: crisk.score({"a": FIT}, d, times=60).summary_frame()["auc"],
    "subgroups": lambda d: crisk.subgroups(FIT, "age", "sex", data=d).summary_frame()["estimate"],
    "Table 1": lambda d: crisk.tables.baseline(d, ["age"], by="sex").frame["n"],
    "wide": lambda d: (
        crisk.IllnessDeath.from_formula("~ sex", d, same_time=0.5, **WIDE).fit().params
    ),
}


@pytest.mark.filterwarnings("ignore::crisk.DataWarning")
@pytest.mark.parametrize("name", CALLS)
def test_only_the_columns_in_use_are_computed(name):
    wanted = CALLS[name](DATA)
    close(CALLS[name](with_a_trap()), wanted)
    close(CALLS[name](pyarrow.dataset.dataset(pa.Table.from_pandas(DATA))), wanted)


def test_a_dask_frame_is_computed_in_the_columns_used():
    import dask.dataframe

    table = dask.dataframe.from_pandas(DATA, npartitions=3)
    table["trap"] = table["age"].map(lambda _: 1 / 0, meta=("trap", float))
    close(CALLS["an option"](table), CALLS["an option"](DATA))


def test_a_point_and_a_layout_take_every_column():
    lazy = pl.from_pandas(DATA[["time", "cause", "age", "sex"]]).lazy()
    model = crisk.CoxPH.from_formula("Surv(time, cause) ~ .", lazy, cause="death")
    assert model.exog_names == ["sex[T.M]", "age"]
    assert "sex" in crisk.layouts.split("Surv(time, cause) ~ 1", lazy, [60])


def test_a_misspelling_is_told_of_the_columns_that_were_not_collected():
    with pytest.raises(crisk.DataError, match="Did you mean 'mspike'"):
        crisk.CoxPH.from_formula("Surv(futime, death) ~ mspik", with_a_trap())


def test_a_column_that_was_left_behind_is_given_again():
    fit = crisk.FineGray.from_formula(FORMULA, with_a_trap(), cause="death").fit()
    with pytest.raises(crisk.DataError, match="data="):
        crisk.subgroups(fit, "age", "sex")
    assert len(crisk.subgroups(fit, "age", "sex", data=with_a_trap()).summary_frame()) == 3
