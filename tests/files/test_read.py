"""A file as people save it gives the frame that was written."""

import gzip
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest

import crisk
from crisk.files import read as reader
from crisk.files import workbooks

SIZE = 30
FRAME = pd.DataFrame(
    {
        "id": range(1, SIZE + 1),
        "seen": pd.date_range("2019-01-03", periods=SIZE, freq="17D").as_unit("ns"),
        "months": np.arange(SIZE) * 1.25 + 0.5,
        "cause": ["décès", "None", "rechute, tôt"] * (SIZE // 3),
        "cost": np.arange(SIZE) * 500.5,
        "hgb": [np.nan, *np.arange(1, SIZE) / 4],
    }
)
CSV = FRAME.to_csv(index=False, lineterminator="\n")
HEAD, *LINES = CSV.splitlines(keepends=True)


def csv(frame=FRAME, **options):
    return frame.to_csv(index=False, lineterminator="\n", **options)


def column(name, change):
    return csv(FRAME.assign(**{name: FRAME[name].map(change)}))


def read(path, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        frame = crisk.read(path, **options)
    assert len(caught) < 2
    return frame, " ".join(str(each.message) for each in caught)


def same(found, expected=FRAME):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False)
    assert [x.kind for x in found.dtypes] == [x.kind for x in expected.dtypes]


ENCODINGS = ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
# Each form, and what the warning must say of it.
TEXTS = {
    "clean": (CSV, ""),
    **{name: (CSV.encode(name), "") for name in ENCODINGS},
    **{name: (CSV.encode(name), "décès") for name in ("cp1252", "mac_roman", "cp850")},
    "a stray byte": (CSV.encode().replace("é".encode(), b"\xe9", 1), "line 2"),
    "padded with zeros": (CSV.replace("None", "None\0"), ""),
    "gzip": (gzip.compress(CSV.encode()), ""),
    "CRLF": (CSV.replace("\n", "\r\n"), ""),
    "CR": (CSV.replace("\n", "\r"), ""),
    "tabs": (csv(sep="\t"), ""),
    "bars": (csv(sep="|"), ""),
    "spaces": (csv(sep=" ", na_rep="NA"), ""),
    "semicolons and decimal commas": (csv(sep=";", decimal=","), ""),
    "commas and quoted decimal commas": (csv(decimal=","), ""),
    "a sep= line": ("sep=;\n" + csv(sep=";"), ""),
    "all quoted": (csv(quoting=1), ""),
    "a title": ("Registry export\nMarch 2020\n\n" + CSV, "2 row(s) above"),
    "a padded title": ("Registry export,,,,,\n,,,,,\n" + CSV, "above the header"),
    "a code fence": (f"```csv\n{CSV}```\n", "footer"),
    "empty rows": (HEAD + "\n".join(LINES) + ",,,,,\n", "1 empty"),
    "a repeated header": (CSV.replace(LINES[9], HEAD + LINES[9]), "repeated header"),
    "a row of units": (HEAD + ",,-,,EUR,g/dL\n" + "".join(LINES), "units"),
    "dashes for units": (HEAD + "-,,-,,-,-\n" + "".join(LINES), "units"),
    "a total": (CSV + "Total,,,,217717.5,\n", "footer"),
    "closing separators": (CSV.replace("\n", ",\n"), ""),
    "padding": (column("cause", lambda x: f"{x}\xa0 "), "trimmed"),
    **{f"missing as {x}": (csv(na_rep=x), x) for x in (".", "n/a", "#N/A", "NULL", "-", "?")},
    "thousands": (column("cost", "{:,.2f}".format), ""),
    "a currency": (column("cost", "${:,.2f}".format), "'$'"),
    "a unit": (column("cost", "{} EUR".format), "'EUR'"),
    "whole numbers with a point": (column("id", float), ""),
    "full-width digits": (CSV.replace(",0.5,", ",０．５,", 1), ""),
    "day first": (csv(date_format="%d/%m/%Y"), "day first"),
    "month first": (csv(date_format="%m/%d/%Y"), "month first"),
    "two-digit years": (csv(date_format="%d.%m.%y"), "two-digit"),
    "SAS dates": (csv(date_format="%d%b%Y"), ""),
    "spelled dates": (csv(date_format="%B %d, %Y"), ""),
    "dates with a clock": (csv(date_format="%Y-%m-%dT%H:%M:%S"), ""),
}


@pytest.mark.parametrize("form", TEXTS)
def test_text(form, tmp_path):
    content, said = TEXTS[form]
    (tmp_path / "a.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    found, message = read(tmp_path / "a.csv")
    same(found)
    assert said in message if said else not message


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp1251", ["Смерть", "рецидив"]),
        ("cp1250", ["úmrtí", "přežití"]),
        ("gbk", ["死亡", "复发"]),
        ("cp932", ["死亡", "打ち切り"]),
        ("cp949", ["사망", "재발"]),
    ],
)
def test_other_scripts(encoding, words, tmp_path):
    frame = pd.DataFrame({"time": [1, 2], "cause": words})
    frame.to_csv(tmp_path / "a.csv", index=False, encoding=encoding)
    found, message = read(tmp_path / "a.csv")
    same(found, frame)
    assert "encoding=" in message


def workbook(path, change=lambda sheet: None, **options):
    with pd.ExcelWriter(path, engine="openpyxl") as book:
        FRAME.to_excel(book, sheet_name="export", index=False, **options)
        change(book.sheets["export"])
    return path


def as_text(sheet):
    for (cell,) in sheet["C2:C31"]:
        cell.value = str(cell.value)


def second_sheet(sheet, state="visible", rows=1):
    other = sheet.parent.create_sheet("notes", 0)
    other.sheet_state = state
    for _ in range(rows):
        other.append(["made by", "the registry"])


BOOKS = {
    "clean": {},
    "a title": {"startrow": 3, "change": lambda sheet: sheet.cell(1, 1, "Registry export")},
    "an empty margin": {"startrow": 2, "startcol": 2},
    "numbers as text": {"change": as_text},
    "errors": {"na_rep": "#N/A"},
    "a footnote": {"change": lambda sheet: sheet.cell(34, 1, "Source: the registry")},
    "a sheet of notes": {"change": second_sheet},
    "a hidden sheet": {"change": lambda sheet: second_sheet(sheet, "hidden", 5)},
}


@pytest.mark.parametrize("form", BOOKS)
def test_workbooks(form, tmp_path):
    same(read(workbook(tmp_path / "a.xlsx", **BOOKS[form]))[0])


def test_merged_cells_are_filled_down(tmp_path):
    found, message = read(workbook(tmp_path / "a.xlsx", lambda sheet: sheet.merge_cells("D2:D4")))
    assert found["cause"][:4].tolist() == ["décès"] * 4 and "merged" in message


def test_old_excel(tmp_path):
    sheet = (book := pytest.importorskip("xlwt").Workbook()).add_sheet("a")
    frame = FRAME[["id", "months", "cause"]]
    for row, cells in enumerate([frame.columns, *frame.to_numpy().tolist()]):
        for k, cell in enumerate(cells):
            sheet.write(row, k, cell)
    book.save(tmp_path / "a.xls")
    same(read(tmp_path / "a.xls")[0], frame)


def test_several_sheets(tmp_path):
    path = workbook(tmp_path / "a.xlsx", lambda sheet: second_sheet(sheet, rows=5))
    with pytest.raises(crisk.DataError, match=r"'notes', 'export'.*sheet="):
        crisk.read(path)
    same(crisk.read(path, "export"))
    same(crisk.read(path, 1))


@pytest.mark.parametrize("kind", ["dta", "sav"])
def test_labels(kind, tmp_path):
    frame = pd.DataFrame({"stage": [3.0, 1.0, 2.0, np.nan], "age": [50.0, 61, 72, 999]})
    values = {"stage": {1: "low", 2: "mid", 3: "high"}, "age": {999: "unknown"}}
    write = getattr(pytest.importorskip("pyreadstat"), f"write_{kind}")
    write(frame, str(tmp_path / "a"), column_labels=["Stage", None], variable_value_labels=values)
    found, message = read(tmp_path / "a")
    assert found["stage"].cat.categories.tolist() == ["low", "mid", "high"]
    assert found["stage"].cat.codes.tolist() == [2, 0, 1, -1]
    assert found.attrs["labels"] == {"stage": "Stage"} and "999 = unknown" in message


def test_sas_transport_and_parquet(tmp_path):
    frame = FRAME[["months", "hgb"]]
    write = pytest.importorskip("pyreadstat").write_xport
    write(frame, str(tmp_path / "a.xpt"), column_labels=["Months", "Haemoglobin"])
    same(found := crisk.read(tmp_path / "a.xpt"), frame)
    assert found.attrs["labels"]["hgb"] == "Haemoglobin"
    FRAME.to_parquet(tmp_path / "a.parquet")
    same(crisk.read(tmp_path / "a.parquet"))


@pytest.mark.parametrize(
    ("text", "options", "first"),
    [
        ("a,b\n01/02/2020,1\n03/04/2021,2\n", {"dayfirst": True}, pd.Timestamp(2020, 2, 1)),
        ("a,b\n01/02/2020,1\n03/04/2021,2\n", {"dayfirst": False}, pd.Timestamp(2020, 1, 2)),
        ('a,b\n"1,234",1\n"2,500",2\n', {"decimal": "."}, 1234),
        ('a,b\n"1,234",1\n"2,500",2\n', {"decimal": ","}, 1.234),
        ("a;b\n1.234;1\n25;2\n", {"decimal": ","}, 1234),
        ("a,b\nyears,kg\n1,2\n3,4\n5,6\n", {"header": 1}, 1),
    ],
)
def test_what_is_ambiguous_names_its_argument(text, options, first, tmp_path):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(crisk.DataError, match=f"{next(iter(options))}="):
        crisk.read(tmp_path / "a.csv")
    assert read(tmp_path / "a.csv", **options)[0]["a"][0] == first


@pytest.mark.parametrize(
    ("content", "said"),
    [
        (b"", "empty"),
        (HEAD.encode(), "no rows"),
        (b"1,2\n3,4\n5,6\n", "holds values"),
        (b"a,b\n1,2\n3,4,5\n6,7\n", "more fields"),
        (b'a,b\n1,"2\n3,4\n', "quote"),
        (b"a,b\n13/01/2020,1\n01/13/2020,2\n", "day first"),
        (b"<html><table>", "HTML"),
        (b"PK\x03\x04 cut short", "damaged"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR\x00\x00\x01\x00\x00", "not text"),
    ],
)
def test_what_cannot_be_read_says_why(content, said, tmp_path):
    (tmp_path / "a.csv").write_bytes(content)
    with pytest.raises(crisk.DataError, match=f"a.csv.*{said}"):
        crisk.read(tmp_path / "a.csv")


def test_a_dirty_number_stays_text_and_is_named(tmp_path):
    (tmp_path / "a.csv").write_text(CSV.replace(",1.75,", ",about 2,"), "utf-8")
    found, message = read(tmp_path / "a.csv")
    assert found["months"][1] == "about 2" and "'about 2'" in message


def test_faults_far_down_a_long_file(tmp_path):
    """pandas types such a file piece by piece."""
    rows = np.arange(300_000)
    frame = pd.DataFrame({"id": [f"p{k}" for k in rows], "code": "007", "x": rows / 8, "y": "1.5"})
    frame.loc[299_000, ["id", "code", "y"]] = ["p ", "A12", "n/a"]
    (tmp_path / "a.csv").write_text(csv(frame) + "Total,,1,1\n")
    found, message = read(tmp_path / "a.csv")
    same(found[["code", "x"]], frame[["code", "x"]])
    assert found["y"].sum() == 1.5 * 299_999 and found["id"][299_000] == "p"
    assert "'n/a' in 'y'" in message and "1 footer" in message


def test_more_missing_values_and_an_option_without_use(tmp_path):
    found = read(workbook(tmp_path / "a.xlsx"), na_values=[2, "None"])[0]
    assert found[["id", "cause"]].isna().sum().tolist() == [1, 10]
    with pytest.raises(crisk.DataError, match="sep="):
        crisk.read(tmp_path / "a.xlsx", sep=";")


def test_a_formula_without_a_value_is_refused(tmp_path):
    path = workbook(tmp_path / "a.xlsx", lambda sheet: sheet.cell(2, 3, "=A2*2"))
    with pytest.raises(crisk.DataError, match="C2"):
        crisk.read(path)


def test_limits_on_size(tmp_path, monkeypatch):
    book = openpyxl.Workbook()
    book.active["A1"], book.active["XFD5000"] = "a", 1
    book.save(tmp_path / "wide.xlsx")
    with pytest.raises(crisk.DataError, match="50 million"):
        crisk.read(tmp_path / "wide.xlsx")
    monkeypatch.setattr(workbooks, "MAX_UNPACKED", 1e6)
    with zipfile.ZipFile(workbook(tmp_path / "a.xlsx"), "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", b" " * 2_000_000)
    with pytest.raises(crisk.DataError, match="unpacks"):
        crisk.read(tmp_path / "a.xlsx")
    monkeypatch.setattr(reader, "MAX_BYTES", 1e5)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1,2\n" * 50_000))
    with pytest.raises(crisk.DataError, match="limit"):
        crisk.read(tmp_path / "a.gz")
