"""The bundled sets, and the download, against a server on this machine."""

import io
import threading
from dataclasses import replace
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pandas as pd
import pytest
import xlwt
from helpers import external

import crisk
from crisk.__main__ import main
from crisk.datasets import _external, _files

# Made-up patients, on both sides of every cut point. The last lacks a tumour size.
RAW = pd.DataFrame(
    {
        "patno": [1, 2, 3, 4, 5],
        "stage": [3, 4, 3, 4, 3],
        "rx": ["placebo", "0.2 mg estrogen", "1.0 mg estrogen", "5.0 mg estrogen", "placebo"],
        "dtime": [0, 10, 20, 30, 40],
        "status": [
            "alive",
            "dead - other ca",
            "dead - pulmonary embolus",
            "dead - unknown cause",
            "alive",
        ],
        "age": [74, 75, 79, 80, 60],
        "wt": [100, 99, 80, 79, 90],
        "pf": [
            "normal activity",
            "confined to bed",
            "in bed < 50% daytime",
            "normal activity",
            "normal activity",
        ],
        "hx": [0, 1, 0, 1, 0],
        "hg": [12.0, 11.9, 9.0, 8.9, 13.0],
        "sz": [29, 30, 1, 2, None],
        "sg": [10, 11, 9, 9, 9],
    }
)
RECODED = pd.DataFrame(
    [
        [1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0.0, 3],
        [2, 10, 1, 0, 1, 1, 1, 1, 1, 1, 1, 0.2, 4],
        [3, 20, 2, 1, 1, 1, 1, 0, 1, 0, 0, 1.0, 3],
        [4, 30, 3, 1, 2, 2, 0, 1, 2, 0, 0, 5.0, 4],
    ],
    columns=list(_external._BYAR.sums),
)


def as_xls(frame):
    book, file = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("prostate")
    for row, cells in enumerate([list(frame.columns), *frame.to_numpy().tolist()]):
        for column, cell in enumerate(cells):
            sheet.write(row, column, None if pd.isna(cell) else cell)
    book.save(file)
    return file.getvalue()


@pytest.fixture
def publisher(monkeypatch, tmp_path):
    """A loopback server in place of the publisher, with the made-up patients as the data."""
    release = threading.Event()

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            server.requests += 1
            if self.path == "/copy.csv":
                self.send_response(200 if server.copy else 404)
                self.end_headers()
                self.wfile.write(server.copy)
                return
            if server.content is None:
                release.wait(5)
                return
            self.send_response(server.code)
            self.send_header("Content-Length", str(len(server.content) + server.lost))
            self.end_headers()
            self.wfile.write(server.content)

        def log_message(self, *args):
            pass

    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.requests, server.code, server.lost, server.content = 0, 200, 0, as_xls(RAW)
    server.copy = b""
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    urls = [f"http://127.0.0.1:{server.server_port}/{x}" for x in ("prostate.xls", "copy.csv")]
    monkeypatch.setattr(
        _external,
        "_BYAR",
        replace(_external._BYAR, urls=urls, rows=4, sums=RECODED.sum().to_dict()),
    )
    monkeypatch.setattr(_files, "_TIMEOUT_SECONDS", 0.5)
    monkeypatch.setenv("CRISK_DATA", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.delenv("CRISK_OFFLINE")
    yield server
    release.set()
    server.shutdown()
    server.server_close()


def test_a_download_is_recoded_and_kept(publisher, tmp_path):
    for _ in range(2):
        pd.testing.assert_frame_equal(crisk.datasets.load_byar(), RECODED)
    assert publisher.requests == 1
    assert [file.name for file in (tmp_path / "cache").iterdir()] == ["byar.csv"]


FAULTS = [
    ({"code": 404}, FileNotFoundError),
    ({"lost": 10}, FileNotFoundError),
    ({"content": None}, FileNotFoundError),
    ({"content": b"<html>Moved</html>"}, crisk.DataError),
    ({"content": as_xls(RAW.assign(dtime=1))}, crisk.DataError),
]


@pytest.mark.parametrize("fault", [fault for fault, _ in FAULTS])
def test_the_second_source_stands_in_for_the_first(publisher, fault):
    vars(publisher).update(fault, copy=RAW.to_csv(index=False).encode())
    for _ in range(2):
        pd.testing.assert_frame_equal(crisk.datasets.load_byar(), RECODED)
    assert publisher.requests == 2


def test_the_second_source_is_checked_too(publisher, tmp_path):
    publisher.code, publisher.copy = 404, RAW.assign(dtime=1).to_csv(index=False).encode()
    with pytest.raises(FileNotFoundError, match=r"prostate.xls.*404.*copy.csv does not hold"):
        crisk.datasets.load_byar()
    assert not (tmp_path / "cache").exists()


@pytest.mark.parametrize("fault, error", FAULTS)
def test_a_bad_download_leaves_nothing(publisher, tmp_path, fault, error):
    vars(publisher).update(fault)
    with pytest.raises(error, match="Get them from"):
        crisk.datasets.load_byar()
    assert not (tmp_path / "cache").exists()


def test_offline_says_where_to_get_the_file_and_where_to_put_it(publisher, monkeypatch):
    monkeypatch.setenv("CRISK_OFFLINE", "1")
    with pytest.raises(FileNotFoundError, match=r"prostate.xls.*crisk data.*cache.byar.csv"):
        crisk.datasets.load_byar()
    assert publisher.requests == 0


def test_local_copies_with_labels_or_codes(publisher, tmp_path):
    coded = RAW.assign(status=[1, 6, 5, 10, 1], rx=[1, 2, 3, 4, 1], pf=[1, 4, 2, 1, 1])
    coded.to_csv(tmp_path / "coded.csv", index=False)
    RAW.to_csv(tmp_path / "text.csv", index=False)
    labels = {"status": dict(enumerate(_external._STATUS, start=1))}
    coded.to_stata(tmp_path / "old.dta", value_labels=labels)
    coded.to_stata(tmp_path / "new.dta", value_labels=labels, version=118)
    for name in ("coded.csv", "text.csv", "old.dta", "new.dta"):
        pd.testing.assert_frame_equal(crisk.datasets.load_byar(tmp_path / name), RECODED)
    assert publisher.requests == 0


def test_the_authors_addicts_file_is_downloaded_and_parsed(publisher, monkeypatch):
    table = pd.DataFrame(
        [[1, 2, 1, 30, 0, 55], [2, 1, 0, 400, 1, 60]], columns=list(_external._ADDICTS.sums)
    )
    source = replace(
        _external._ADDICTS, urls=_external._BYAR.urls[:1], rows=2, sums=table.sum().to_dict()
    )
    monkeypatch.setattr(_external, "_ADDICTS", source)
    publisher.content = (
        b"! a note of just six words\r\n/nr=2\r\n  1 2 1  30 0 55\r\n  2 1 0 400 1 60\r\n"
    )
    for _ in range(2):
        pd.testing.assert_frame_equal(crisk.datasets.load_addicts(), table)
    with pytest.raises(FileNotFoundError, match="no address"):
        crisk.datasets.load_myeloma()
    assert publisher.requests == 1


def state(name, capsys):
    capsys.readouterr()
    assert main(["data"]) == 0
    return capsys.readouterr().out.partition(f"  {name} ")[2].split()[0]


def test_the_command_fetches_once_and_replaces_a_damaged_copy(publisher, tmp_path, capsys):
    assert state("byar", capsys) == "absent" and publisher.requests == 0
    assert main(["data", "fetch", "byar"]) == main(["data", "fetch", "byar"]) == 0
    assert state("byar", capsys) == "present" and publisher.requests == 1
    (tmp_path / "cache" / "byar.csv").write_text("id\n1\n")
    assert state("byar", capsys) == "damaged"
    assert main(["data", "fetch", "byar"]) == 0
    pd.testing.assert_frame_equal(crisk.datasets.load_byar(), RECODED)


def test_the_command_installs_only_the_right_file(publisher, tmp_path, capsys):
    RAW.to_csv(tmp_path / "right.csv", index=False)
    RAW.assign(dtime=1).to_csv(tmp_path / "wrong.csv", index=False)
    assert main(["data", "install", "byar", str(tmp_path / "right.csv")]) == 0
    assert main(["data", "install", "byar", str(tmp_path / "wrong.csv")]) == 2
    assert "other sums in 'time'" in capsys.readouterr().err
    RAW.drop(columns="sz").to_csv(tmp_path / "wrong.csv", index=False)
    assert main(["data", "install", "byar", str(tmp_path / "wrong.csv")]) == 2
    assert "a column is missing (['sz'])" in capsys.readouterr().err
    pd.testing.assert_frame_equal(crisk.datasets.load_byar(), RECODED)
    assert publisher.requests == 0


@pytest.mark.parametrize(
    "arguments, message",
    [
        ("fetch byar", "CRISK_OFFLINE"),
        ("fetch myeloma", "no address"),
        ("fetch mgus2", "is bundled"),
        ("fetch bayr", "addicts, byar, myeloma"),
        ("install byar nowhere.csv", "nowhere.csv: No such file"),
    ],
)
def test_the_command_refuses_in_words(publisher, monkeypatch, capsys, arguments, message):
    monkeypatch.setenv("CRISK_OFFLINE", "1")
    assert main(["data", *arguments.split()]) == 2
    assert message in capsys.readouterr().err and publisher.requests == 0


def test_the_command_fails_if_it_cannot_keep_the_download(publisher, tmp_path, capsys):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert main(["data", "fetch", "byar"]) == 2
    assert "cache" in capsys.readouterr().err


def test_the_authors_addicts_file():
    addicts, raw = external("addicts"), _files.data_folder() / "addicts.dat"
    assert addicts["status"].sum() == 150
    if raw.exists():
        pd.testing.assert_frame_equal(crisk.datasets.load_addicts(raw), addicts)


def test_the_published_file_gives_the_textbooks_table():
    byar, raw = external("byar"), _files.data_folder() / "prostate_raw.csv"
    assert byar["cause"].value_counts().to_dict() == {0: 139, 1: 149, 2: 139, 3: 56}
    if raw.exists():
        pd.testing.assert_frame_equal(crisk.datasets.load_byar(raw), byar)
