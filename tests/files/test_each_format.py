"""What each format holds that the others do not."""

import datetime as dt
import gzip
import re
import sys
import zipfile
from decimal import Decimal
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pyarrow.parquet as pq
import pyreadstat
import pytest
import xlwt
from writers import WRITERS, read, xls, xlsx

import crisk
from crisk.files import text

FROM_R = Path(__file__).with_name("r")
BOOKS = pytest.mark.parametrize("write", [xlsx, xls])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "a"


@pytest.mark.parametrize("quoting", [0, 1])
@pytest.mark.parametrize("pair", [("420", "0420"), ("410.1", "410.10"), (" 42", "042")])
def test_codes_far_down_a_long_file(pair, quoting, path):
    rows = np.arange(60_000)
    notes = np.where(rows % 999, "plain", 'two\nlines, and a "quote"')
    frame = pd.DataFrame({"note": notes, "x": [f"{k / 7:.2f}" for k in rows], "icd": pair[0]})
    frame.loc[59_000, "icd"] = pair[1]
    path.write_text(frame.to_csv(index=False, quoting=quoting) + "\nTotal,1\n")
    found, said = read(path)
    assert found["icd"].value_counts().to_dict() == {pair[0].strip(): 59_999, pair[1]: 1}
    assert found["x"].dtype == float and "kept 'icd' as text" in said and "'x'" not in said
    assert read(path, dtype={"icd": "number"})[0]["icd"].unique() == [float(pair[0])]


@pytest.mark.parametrize("word", ["n/a", "lost"])
def test_a_word_far_down_does_not_make_codes_of_fixed_decimals(word, path):
    """pandas gives the pieces with no word as 1.5, and the piece with one as '1.50'."""
    path.write_text("a,b,x\n" + "1,2,1.50\n" * 300_000 + f"1,2,{word}\n1,2,2.00\n")
    found, said = read(path, na_values="lost")
    assert found["x"].sum() == 1.5 * 300_000 + 2 and f"'{word}' in 'x' as missing" in said


@pytest.mark.parametrize("extra", [",3", ",3,4"])
def test_a_field_too_many_is_found_wherever_the_pieces_meet(extra, path, monkeypatch):
    monkeypatch.setattr(text, "_CELLS_AT_ONCE", 1)
    for place in (399, 400, 401):
        path.write_text("a,b\n" + "1,2\n" * place + f"1,2{extra}\n" + "1,2\n" * 9)
        with pytest.raises(crisk.DataError, match=f"(Data row {place + 1}|Line {place + 2}) has"):
            crisk.read(path)


def test_arrow_s_own_types(path):
    days = pd.array([dt.date(2020, 1, 1), dt.date(1900, 1, 1)], pd.ArrowDtype(pa.date32()))
    frame = pd.DataFrame({"day": days, "cost": [Decimal("1.5"), Decimal("99.9")]})
    frame["word"] = pd.array(["a", "gone"], pd.ArrowDtype(pa.string()))
    frame["at"] = pd.to_datetime(["2020-01-01", "1900-01-01"], utc=True)
    frame["count"] = pd.array([1, 99], "Int8")
    frame.assign(parts=[[1], [2, 3]]).set_axis([7, 7]).to_parquet(path)
    assert crisk.read(path).index.tolist() == [7, 7]
    found = read(path, na_values=[99.9, 99, "gone", "1900-01-01"])[0].drop(columns="parts")
    assert found.iloc[0].notna().all() and found.iloc[1].isna().all()


def test_numbers_that_were_only_typed_differently(path):
    path.write_text(
        "hgb,d,months\n12,-0.0,003\n12.0,0.0,012\n12.5,+1,120\n.5,1,007\n0.5,1e+00,001\n"
    )
    found, said = read(path)
    assert found.to_dict("list") == {
        "hgb": [12, 12, 12.5, 0.5, 0.5],
        "d": [0, 0, 1, 1, 1],
        "months": [3, 12, 120, 7, 1],
    }
    assert "'12' and '12.0' in 'hgb' as one number" in said and "zeros that lead '003'" in said
    assert read(path, dtype={"months": "text"})[0]["months"][0] == "003"


def test_long_identifiers_beside_a_blank(path):
    ids = [12345678901234567, 12345678901234568]
    pq.write_table(pa.table({"id": [*ids, None]}), path)
    assert read(path)[0]["id"][:2].tolist() == [*map(str, ids)]
    path.write_text("id,t\n" + "".join(f"{x},1\n" for x in [*ids, -9]))
    assert read(path)[0]["id"].tolist() == [*ids, -9]
    assert crisk.read(path, dtype={"id": int})["id"].tolist() == [*ids, -9]
    assert read(path, dtype={"id": "number"}, na_values=-9)[0]["id"][:2].tolist() == ids
    found, said = read(path, na_values=-9)
    assert found["id"][:2].tolist() == [*map(str, ids)] and "rounded" in said


def test_codes_that_are_causes_stay_apart():
    rows = {"t": [1, 2, 3], "why": ["0420", "420", "0"]}
    fit = crisk.CumulativeIncidence.from_formula("Surv(t, why) ~ 1", rows, censored="0").fit()
    assert set(fit.incidence()["cause"]) == {"0420", "420"}


@pytest.mark.parametrize("version", [114, 117, 118, 119])
def test_labelled_codes(version, path):
    codes = np.array([1, 2, 3, 1000001, 1000002, 9], "int32")
    frame = pd.DataFrame({"x": np.float32([99.9, 1, 2, 3, 4, 5]), "centre": codes})
    labels = {"centre": {1: "A", 2: "Other", 3: "Other", 9: "unknown"}}
    frame.to_stata(path, write_index=False, value_labels=labels, version=version)
    found, said = read(path, na_values=["unknown", 99.9])
    assert found["centre"][:5].tolist() == ["A", "Other (2)", "Other (3)", "1000001", "1000002"]
    assert found.isna().sum().tolist() == [1, 1] and "'unknown' in 'centre'" in said
    assert read(path, dtype={"centre": "number"})[0]["centre"].tolist() == codes.tolist()


@pytest.mark.parametrize("version", [8, 10])
def test_labels_of_old_stata(version):
    found = crisk.read(FROM_R / f"stata{version}.dta")
    assert found["stage"].dropna().tolist() == ["low", "high", "low"]


def test_declared_missing_codes_are_named(path):
    labels = {"cause": {0: "censored", 1: "death", 8: "emigrated"}}
    frame = pd.DataFrame({"cause": [0.0, 1, 8, 8, 97]})
    missing = {"cause": [8, {"lo": 90, "hi": 99}]}
    pyreadstat.write_sav(frame, str(path), variable_value_labels=labels, missing_ranges=missing)
    found, said = read(path)
    assert found["cause"].isna().sum() == 3 and "'8 = emigrated', '97' in 'cause'" in said

    frame, labels = pd.DataFrame({"cause": [0, 1, "b", "b"]}), {0: "no", 1: "yes", "b": "refused"}
    options = {"variable_value_labels": {"cause": labels}, "missing_user_values": {"cause": ["b"]}}
    pyreadstat.write_dta(frame, str(path), **options)
    found, said = read(path)
    assert found["cause"].isna().sum() == 2 and "'.b = refused' in 'cause'" in said


@pytest.mark.parametrize("form", ["Stata 14", "SPSS", "SAS transport", "Parquet", "R"])
def test_text_in_a_typed_format_is_believed(form, path):
    WRITERS[form](pd.DataFrame({"land": ["NA", "ZA "], "ward": ["12", "7"]}), path)
    found, said = read(path)
    assert found.to_numpy().tolist() == [["NA", "12"], ["ZA", "7"]]
    assert "na_values={'land': 'NA'}" in said
    assert read(path, na_values={"land": "NA"})[0]["land"].isna().tolist() == [True, False]


def half_converted(days, dayfirst):
    """What Excel makes of dates when it expects the other order."""
    form = "%d/%m/%Y" if dayfirst else "%m/%d/%Y"
    return [x.strftime(form) if x.day > 12 else dt.datetime(x.year, x.day, x.month) for x in days]


@BOOKS
@pytest.mark.parametrize("dayfirst", [True, False])
def test_half_converted_dates_are_put_back(write, dayfirst, path):
    days = pd.date_range("2015-01-03", periods=60, freq="11D").as_unit("ns")
    few, none = days.where(np.arange(60) < 3), days.where(days == "2015-02-05")
    columns = [
        [half_converted([x], dayfirst)[0] if pd.notna(x) else None for x in each]
        for each in (days, few, none)
    ]
    write([["seen", "died", "moved"], *map(list, zip(*columns, strict=True))], path)
    found, said = read(path)
    assert found["seen"].equals(pd.Series(days)) and found["died"].equals(pd.Series(few))
    assert "put back the day and the month of 'seen'" in said
    assert (
        found["moved"].dtype.kind == "O" and "may have exchanged" in found.attrs["faults"]["moved"]
    )


def test_dates_that_only_may_be_half_converted_are_left_to_the_user(path):
    firsts = [dt.datetime(2020 + k // 12, 1 + k % 12, 1) for k in range(30)]
    xlsx([["seen", "t"], *([x, 1] for x in [*firsts, "25/01/2020"])], path)
    found, said = read(path)
    assert found["seen"][1] == "2020-02-01" and "dtype={'seen': 'date'}" in said
    assert read(path, dtype={"seen": "date"})[0]["seen"].tolist() == [
        *firsts,
        dt.datetime(2020, 1, 25),
    ]


@pytest.mark.parametrize("form", ["csv", "xlsx", "SPSS", "Parquet"])
@pytest.mark.parametrize("far", [dt.date(9999, 12, 31), dt.date(1583, 1, 1)], ids=str)
def test_dates_centuries_away(form, far, path):
    left = [dt.date(2020, 3, 1), far, dt.date(2020, 1, 11)]
    frame = pd.DataFrame({"came": dt.date(2020, 1, 1), "left": left, "dead": 1})
    if form == "xlsx" and far.year < 1900:
        frame["left"] = [left[0], str(far), left[2]]  # Excel has no such dates.
    WRITERS[form](frame, path)
    found, said = read(path)
    assert found["left"].dt.date.tolist() == left and f"'{far}' in data row 2" in said
    with pytest.raises(crisk.DataError, match=f"na_values={{'left': '{far}'}}"):
        crisk.KaplanMeier.from_formula("Surv(left - came, dead) ~ 1", found)
    for mended in (read(path, na_values={"left": str(far)})[0], found.drop(1)):
        fit = crisk.KaplanMeier.from_formula("Surv(left - came, dead) ~ 1", mended).fit()
        assert fit.survival()["time"].tolist()[-2:] == [10, 60]


@pytest.mark.parametrize("bad", ["30/02/2011", "00/00/0000", "13/13/2011", "02/25/2011", "soon"])
def test_an_impossible_date_blocks_only_its_column(bad, path):
    filled = pd.date_range("2011-01-01", periods=60).strftime("%d/%m/%Y").to_series(range(60))
    frame = pd.DataFrame(
        {"t": range(1, 61), "dead": 1, "filled": filled.mask(filled.index == 7, bad)}
    )
    frame.to_csv(path, index=False)
    found, said = read(path)
    assert f"'{bad}' in data row 8" in said
    crisk.KaplanMeier.from_formula("Surv(t, dead) ~ 1", found).fit()
    with pytest.raises(crisk.DataError, match="data row 8"):
        crisk.KaplanMeier.from_formula("Surv(t, dead) ~ filled", found)
    mended = read(path, na_values={"filled": bad})[0]
    assert mended["filled"].dtype.kind == "M" and mended["filled"].isna().sum() == 1


def test_durations_keep_their_days(path):
    stays = pd.Series(pd.to_timedelta([1, 30, 100], "h").as_unit("ns"))

    def check():
        assert crisk.read(path)["stay"].equals(stays)

    for write, form in ((pyreadstat.write_sav, "TIME8"), (pyreadstat.write_xport, "TIME8")):
        seconds = pd.DataFrame({"stay": stays.dt.total_seconds()})
        write(seconds, str(path), variable_format={"stay": form})
        check()
    for write in (xlsx, xls):
        write([["id", "stay"], *([1, x.to_pytimedelta()] for x in stays)], path)
        check()
    book = openpyxl.Workbook()
    for row in (["id", "stay"], *([1, x / pd.Timedelta(days=1)] for x in stays)):
        book.active.append(row)
        book.active.cell(book.active.max_row, 2).number_format = "h:mm"
    book.save(path)
    check()
    for written in (
        stays.to_frame("stay").to_csv(index_label="id"),
        "id,stay\n1,1:00:00\n2,30:00:00\n3,100:00:00",
    ):
        path.write_text(written)
        check()


def stored_as(path, value):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, content in parts.items():
            archive.writestr(name, re.sub(rb"<v ?/>|<v></v>", b"<v>%d</v>" % value, content))


@pytest.mark.parametrize("value", [0, 4])
def test_formulas_that_were_never_calculated(value, path):
    xlsx([["a", "b", "t"], [1, 5, "=B2-A2"], [3, 7, "=B3-A3"]], path)
    stored_as(path, value)
    if value:
        assert crisk.read(path)["t"].tolist() == [4, 4]
    else:
        with pytest.raises(crisk.DataError, match="C2 was never calculated"):
            crisk.read(path)


def test_old_workbooks_with_merged_cells_hidden_sheets_and_formulas(path):
    book = xlwt.Workbook()
    hidden, sheet = book.add_sheet("lookup"), book.add_sheet("data")
    hidden.visibility = 1
    for k, name in enumerate(["arm", "t", "twice"]):
        sheet.write(0, k, name)
        hidden.write(0, k, name)
        hidden.write(1, k, k)
    sheet.write_merge(1, 2, 0, 0, "A")
    for row in (1, 2):
        sheet.write(row, 1, row)
        sheet.write(row, 2, xlwt.Formula("2*B2"))
    book.save(path)
    found, said = read(path)
    assert found["arm"].tolist() == ["A", "A"]
    assert "hidden sheet(s) 'lookup'" in said and "formulas in column 'C'" in said
    assert len(crisk.read(path, "lookup")) == 1


@pytest.mark.parametrize("version", [5, 8])
def test_a_transport_file_of_two_data_sets(version, path):
    pieces = []
    for name, frame in {"ADSL": {"t": [1.0, 2, 3]}, "ADTTE": {"x": [7.0, 8]}}.items():
        options = {"table_name": name, "file_format_version": version}
        pyreadstat.write_xport(pd.DataFrame(frame), str(path), **options)
        pieces.append(path.read_bytes())
    path.write_bytes(pieces[0] + pieces[1][240:])
    with pytest.raises(crisk.DataError, match=r"'ADSL', 'ADTTE'.*sheet="):
        crisk.read(path)
    assert crisk.read(path, "ADSL").to_dict("list") == {"t": [1, 2, 3]}
    assert crisk.read(path, 1).to_dict("list") == {"x": [7, 8]}


def test_commented_rows_above_the_names(path):
    top = "#Patient\tMonths\n#STRING\tNUMBER\n#1\t1\n"
    path.write_text(top + "PATIENT_ID\tOS_MONTHS\n" + "".join(f"P{k}\t{k}.5\n" for k in range(9)))
    assert list(read(path)[0]) == ["PATIENT_ID", "OS_MONTHS"]
    path.write_text("#id,t\na,1\nb,2\n")
    assert list(crisk.read(path)) == ["#id", "t"]


@pytest.mark.parametrize(
    "words", [["再発", "死亡", "生存"], ["男", "女"], ["打ち切り", "CR後再発"]]
)
def test_shift_jis(words, path):
    frame = pd.DataFrame({"t": range(len(words) * 9), "e": words * 9})
    frame.to_csv(path, index=False, encoding="cp932")
    assert read(path)[0].equals(frame)


def test_r():
    found, said = read(FROM_R / "people.rds", na_values="9999-12-31")
    expected = {
        "id": [1, 2, 3, 4],
        "x": [1.5, np.nan, 3, np.nan],
        "n": [1, np.nan, 3, 4],
        "word": ["é", np.nan, "NA", "b"],
        "stage": pd.Categorical(["low", "high", None, "low"], ["low", "high"]),
        "flag": [True, np.nan, False, True],
        "day": pd.to_datetime(["2020-01-02", None, None, "1960-05-01"]),
        "at": pd.to_datetime(["2020-01-02 10:00", None, "2020-06-02 00:00", "2020-01-03 00:00"]),
        "stay": pd.to_timedelta([1, 30, None, 100], "h"),
        "sex": pd.Categorical(["male", "female", "female", None], ["male", "female"]),
    }
    pd.testing.assert_frame_equal(found, pd.DataFrame(expected))
    assert found.attrs == {"labels": {"x": "The x", "sex": "Sex"}}
    assert "'9 = refused' in 'sex'" in said and "left out 'both'" in said


def test_r_workspaces():
    with pytest.raises(crisk.DataError, match=r"'people', 'visits'.*sheet="):
        crisk.read(FROM_R / "two.RData")
    visits = crisk.read(FROM_R / "two.RData", "visits")
    assert visits["id"].tolist() == [3, 2, 1] and visits.equals(crisk.read(FROM_R / "one.RData"))
    with pytest.raises(crisk.DataError, match="no data frame"):
        crisk.read(FROM_R / "vector.rds")


@pytest.mark.parametrize("form", [x for x in WRITERS if "csv" not in x and x != "spaces"])
def test_a_file_that_is_cut_short_is_damaged(form, path):
    WRITERS[form](
        pd.DataFrame(np.random.default_rng(0).random((500, 3)), columns=list("abc")), path
    )
    path.write_bytes(path.read_bytes()[:-2011])
    if form == "SAS transport":
        assert "cut short" in read(path)[1]
    else:
        with pytest.raises(crisk.DataError, match="damaged"):
            crisk.read(path)


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"**COMPRESSED** **COMPRESSED**", "CPORT"),
        (b"\x1c\0\0\0\0\0\0\0ENCRYPTEDSAV\x15", "password"),
        (b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"), "password"),
        (gzip.compress(b"%PDF-1.5", mtime=0), "PDF"),
    ],
)
def test_a_sound_file_is_refused_for_its_true_cause(content, said, path):
    path.write_bytes(content)
    with pytest.raises(crisk.DataError, match=said) as refusal:
        crisk.read(path)
    assert "damaged" not in str(refusal.value)


@pytest.mark.parametrize(
    ("form", "module"), [("SPSS", "pyreadstat"), ("R", "rdata"), ("Parquet", "pyarrow.parquet")]
)
def test_a_missing_library_is_named(form, module, path, monkeypatch):
    WRITERS[form](pd.DataFrame({"t": [1.0]}), path)
    monkeypatch.setitem(sys.modules, module, None)
    with pytest.raises(crisk.DataError, match=f"pip install {module.partition('.')[0]}$"):
        crisk.read(path)


def test_the_remedies_for_mixed_orders_and_a_wrong_encoding(path):
    path.write_text("a,b\n13/01/2020,01/13/2020\n")
    with pytest.raises(crisk.DataError, match="pass dayfirst=True"):
        crisk.read(path)
    assert [x.kind for x in read(path, dayfirst=True)[0].dtypes] == ["M", "O"]

    pyreadstat.write_xport(pd.DataFrame({"why": ["dXcYs"]}), str(path))
    path.write_bytes(path.read_bytes().replace(b"dXcYs", "décès".encode("latin1")))
    with pytest.raises(crisk.DataError, match="encoding='latin1'"):
        crisk.read(path)
    assert crisk.read(path, encoding="latin1")["why"][0] == "décès"
