"""One table, written in every format, reads back as one frame under every option."""

import datetime

import numpy as np
import pandas as pd
import pytest
from writers import WRITERS, read

import crisk

SIZE = 40
OPEN_END = pd.Timestamp(2199, 12, 31)


def table(seed):
    rng = np.random.default_rng(seed)

    def spoilt(values, *marks):
        values = values.tolist()
        for place, mark in zip(rng.permutation(SIZE), [*marks, *marks], strict=False):
            values[place] = mark
        return pd.Series(values)

    days = pd.Timestamp(2001, 1, 1) + pd.to_timedelta(rng.integers(0, 5000, SIZE), "D")
    return pd.DataFrame(
        {
            "id": np.arange(SIZE) + 2000,
            "age": spoilt(rng.integers(9, 12, SIZE), 999, 9),
            "grade": spoilt(rng.integers(1, 4, SIZE), 9, np.nan),
            "hgb": spoilt(rng.integers(80, 160, SIZE) / 10, 99.9, 999.0, -1.0, np.nan),
            "arm": spoilt(rng.choice(["new", "old", "None"], SIZE), "unknown", "999", np.nan),
            "icd": spoilt(rng.choice(["4100", "389"], SIZE), "0420", "420"),
            "seen": spoilt(days, OPEN_END, pd.NaT).astype("datetime64[ns]"),
            "stamp": days.strftime("%Y%m%d").astype(int),
            "typed": spoilt(days.strftime("%d/%m/%Y"), "25/12/2010"),
        }
    )


def without(frame, **marks):
    return frame.assign(
        **{name: frame[name].mask(frame[name].isin(x)) for name, x in marks.items()}
    )


def of_999(frame):
    return without(frame, age=[999], hgb=[999], arm=["999"])


# The options, what they do to the table, and the columns that the note must name.
OPTIONS = {
    "none": ({}, lambda x: x, []),
    "a number": ({"na_values": 999}, of_999, ["age", "hgb", "arm"]),
    "a float": ({"na_values": 999.0}, of_999, ["age", "hgb", "arm"]),
    "a number as text": ({"na_values": ["999"]}, of_999, ["age", "hgb", "arm"]),
    "a fraction and a sign": (
        {"na_values": ["99.90", -1]},
        lambda x: without(x, hgb=[99.9, -1]),
        ["hgb"],
    ),
    "a word": ({"na_values": "unknown"}, lambda x: without(x, arm=["unknown"]), ["arm"]),
    "by column": ({"na_values": {"grade": 9}}, lambda x: without(x, grade=[9]), ["grade"]),
    "both ways": (
        {"na_values": [999, {"GRADE": [9]}]},
        lambda x: without(of_999(x), grade=[9]),
        ["age", "grade"],
    ),
    "a date": ({"na_values": "2199-12-31"}, lambda x: without(x, seen=[OPEN_END]), ["seen"]),
    "a date object": (
        {"na_values": {"seen": datetime.date(2199, 12, 31)}},
        lambda x: without(x, seen=[OPEN_END]),
        ["seen"],
    ),
    "text": ({"dtype": {"id": "text"}}, lambda x: x.astype({"id": str}), []),
    "str": ({"dtype": {"id": str}}, lambda x: x.astype({"id": str}), []),
    "number": ({"dtype": {"icd": "number"}}, lambda x: x.astype({"icd": int}), []),
    "category": ({"dtype": {"grade": "category"}}, lambda x: x.astype({"grade": "category"}), []),
    "nullable": ({"dtype": {"grade": "Int64"}}, lambda x: x.astype({"grade": "Int64"}), []),
    "date": (
        {"dtype": {"stamp": "date"}},
        lambda x: x.assign(stamp=pd.to_datetime(x["stamp"].astype(str))),
        ["stamp"],
    ),
    "a type and a mark": (
        {"dtype": {"age": "category"}, "na_values": {"age": 999}},
        lambda x: without(x, age=[999]).astype({"age": "category"}),
        ["age"],
    ),
}


def kinds(frame):
    """Formats store numbers in widths of their own, which are kept."""
    return [{"f": "i"}.get(x.kind, x.kind) + str(x == "category") for x in frame.dtypes]


def cells(frame):
    return frame.astype(object).where(frame.notna(), None).to_numpy().tolist()


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("form", WRITERS)
def test_one_table_is_one_frame(form, seed, tmp_path):
    frame = table(seed)
    WRITERS[form](frame, tmp_path / "a")
    frame["typed"] = pd.to_datetime(frame["typed"], dayfirst=True)
    for name, (options, change, touched) in OPTIONS.items():
        found, said = read(tmp_path / "a", dayfirst=True, **options)
        expected = change(frame)
        assert list(found) == list(expected) and kinds(found) == kinds(expected), name
        assert cells(found) == cells(expected), name
        assert all(f"in {column!r} as" in said for column in touched), (name, said)


@pytest.mark.parametrize("form", ["csv", "French csv", "Parquet", "R"])
def test_an_open_bound_is_a_number(form, tmp_path):
    frame = pd.DataFrame({"left": [1.5, 2, 3], "right": [2.5, np.inf, 1e20]})
    WRITERS[form](frame, tmp_path / "a")
    assert crisk.read(tmp_path / "a").equals(frame)


@pytest.mark.parametrize("form", WRITERS)
def test_options_that_cannot_be_met_are_refused_in_every_format(form, tmp_path):
    WRITERS[form](table(0), tmp_path / "a")
    for options, said in (
        ({"na_values": {"grad": 9}}, "na_values= names 'grad'.*Did you mean 'grade'"),
        ({"dtype": {"grad": "text"}}, "dtype= names 'grad'"),
        ({"dtype": {"arm": "number"}}, "'arm' has .* not numbers"),
        ({"dtype": {"arm": "date"}}, "'arm' has .* not dates"),
        ({"dtype": {"seen": "number"}}, "'seen' has .* not numbers"),
        ({"dtype": {"hgb": int}}, "'hgb' has .* int64 cannot hold"),
        ({"dtype": {"id": "int8"}}, "'id' has .* int8 cannot hold"),
        ({"dtype": {"id": "words"}}, "not one of 'text'"),
    ):
        with pytest.raises(crisk.DataError, match=said):
            crisk.read(tmp_path / "a", **options)
    assert "found no 7 in 'grade'" in read(tmp_path / "a", na_values={"grade": 7})[1]


@pytest.mark.parametrize("form", WRITERS)
@pytest.mark.parametrize(
    "codes",
    [
        ["0420", "420", "389"],
        ["410.1", "410.10", "389"],
        ["250", "250.0", "389.5"],
        ["12E3", "12000", "389"],
        ["12345678901234567", "12345678901234568", np.nan],
    ],
    ids=lambda codes: codes[0],
)
def test_codes_stay_codes(form, codes, tmp_path):
    frame = pd.DataFrame({"icd": codes * 2, "t": np.arange(6)})
    WRITERS[form](frame, tmp_path / "a")
    assert cells(read(tmp_path / "a")[0]) == cells(frame)
