"""Writes are whole, damage is named, and remove_data leaves estimates but no one's values."""

import errno
import io
import os
import pickle
import struct

import numpy as np
import pandas as pd
import pytest
from helpers import TIMES, build, close, external
from saved_results import DATA, FEW, FOLDER, MAKERS, SIMPLE

import crisk


def saved(results, **options):
    results.save(file := io.BytesIO(), **options)
    return file.getvalue()


def bare(results):
    return crisk.load(io.BytesIO(saved(results, remove_data=True)))


@pytest.mark.parametrize("make", [MAKERS["gray_test"], lambda: crisk.report(SIMPLE, DATA)])
def test_a_failed_write_leaves_the_earlier_file(make, tmp_path, monkeypatch):
    def full(_):
        raise OSError(errno.ENOSPC, "No space left on device")

    results, path = make(), tmp_path / "out.html"
    path.write_bytes(b"earlier")
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space.*out.html'"):
        results.save(path)
    assert path.read_bytes() == b"earlier" and list(tmp_path.iterdir()) == [path]


def test_a_write_keeps_links_and_permissions(tmp_path):
    (target := tmp_path / "target").touch(0o600)
    (link := tmp_path / "link").symlink_to(target)
    MAKERS["gray_test"]().save(link)
    assert link.is_symlink() and target.stat().st_mode & 0o777 == 0o600
    assert crisk.load(target).name == "Gray's test"


def test_any_damage_is_refused_by_name(tmp_path):
    good, path = saved(MAKERS["gray_test"]()), tmp_path / "fit.pickle"
    cut = [good[:size] for size in range(0, len(good), 41)]
    flipped = [good[:k] + bytes([good[k] ^ 1]) + good[k + 1 :] for k in range(9, len(good), 37)]
    old = (FOLDER / "format-1" / "gray_test.pickle").read_bytes()[:200]
    for content in [*cut, *flipped, old, b"cause,time\n1,2\n", pickle.dumps({"params": [1]})]:
        path.write_bytes(content)
        with pytest.raises(crisk.DataError, match="fit.pickle"):
            crisk.load(path)


def test_several_results_share_a_stream():
    old = (FOLDER / "format-1" / "logrank_test.pickle").read_bytes()
    file = io.BytesIO(saved(MAKERS["gray_test"]()) + old * 2)
    assert [crisk.load(file).name[:4] for _ in range(3)] == ["Gray", "Log-", "Log-"]


def test_a_report_is_what_its_name_says(tmp_path):
    written = crisk.report("Surv(time, cause) ~ 1", DATA)
    with pytest.raises(crisk.DataError, match="docx"):
        written.save(tmp_path / "report.pdf")
    written.save(tmp_path / "report.txt")
    assert [path.read_text("utf-8") for path in tmp_path.iterdir()] == [written.as_text()]


def test_remove_data_leaves_no_labels_and_no_lone_values(data):
    data = data.rename(index="patient-{}".format).assign(s=(np.arange(len(data)) == 0) * 1)
    data.iloc[0, data.columns.get_indexer(["x", "o", "cause"])] = 1.23456789, 0.7654321, 0
    fit = build("FineGray", "Surv(time, cause) ~ x + offset(o) + strata(s)", data).fit()
    fit.frame = data
    others = data[1:4]
    draws = crisk.bootstrap(fit, lambda each: each.predict(others, 8), **FEW)
    for results in (fit, fit.get_prediction(others, 8), draws):
        content = saved(results, remove_data=True)
        assert not any(
            x in content
            for x in (b"patient-", *map(np.float64.tobytes, data[["x", "o"]].to_numpy()[0]))
        )
    close(bare(fit).predict(others, TIMES), fit.predict(others, TIMES), 1e-12)


def test_robust_curves_outlive_their_rows(data):
    fit = crisk.CumulativeIncidence.from_formula(SIMPLE, data, weights="w").fit()
    km = crisk.KaplanMeier.from_formula(SIMPLE, data, cause=1, cluster="cl").fit()
    for results, names in [
        (fit, ["incidence", "conditional_probability", "one_minus_km"]),
        (km, ["survival", "cumulative_hazard", "quantile", "life_table", "rates", "rate_ratios"]),
    ]:
        for name in names:
            pd.testing.assert_frame_equal(getattr(bare(results), name)(), getattr(results, name)())
    for ask in (lambda f: f.incidence(9, start=2), lambda f: f.time_lost(9)):
        with pytest.warns(crisk.DataWarning, match="remove_data"):
            found = ask(bare(fit))
        close(found["estimate"], ask(fit)["estimate"])
        assert found["se"].isna().all()
    with pytest.warns(crisk.DataWarning, match="p-value needs the rows"):
        bare(km).plot()


def test_state_probabilities_outlive_their_rows():
    states = {"recovered": ("prtime", "prstat"), "failed": ("rfstime", "rfsstat")}
    moves = [("grafted", "recovered"), ("grafted", "failed"), ("recovered", "failed")]
    stays = crisk.layouts.multistate(crisk.datasets.load_ebmt3(), states, moves)
    formula = "Surv(start, stop, to) ~ tcd"
    fit = crisk.MultiState.from_formula(formula, stays, state="state", id="id").fit()
    for ask in (
        lambda f: f.transition_probabilities([100, 500, 9999], start=30),
        lambda f: f.time_in_state([100.5, 500]),
        lambda f: f.time_in_state(500, start=30, origin="recovered"),
    ):
        with pytest.warns(crisk.DataWarning, match="remove_data"):
            found = ask(bare(fit))
        pd.testing.assert_frame_equal(found.iloc[:, :-3], ask(fit).iloc[:, :-3], atol=1e-12)


def test_a_worksheet_with_no_container_is_read(tmp_path):
    def record(code, body=b""):
        return struct.pack("<HH", code, len(body)) + body

    table = external("byar")
    records = [record(0x09, struct.pack("<HH", 7, 0x10)), record(0x42, struct.pack("<H", 1252))]
    for i, row in enumerate([table.columns, *table.to_numpy()]):
        for j, cell in enumerate(row):
            body = struct.pack("<d", cell) if i else bytes([len(cell)]) + cell.encode()
            records.append(record(3 if i else 4, struct.pack("<HH3x", i, j) + body))
    (tmp_path / "byar.xls").write_bytes(b"".join([*records, record(0x0A)]))
    close(crisk.datasets.load_byar(tmp_path / "byar.xls"), table)


@pytest.mark.parametrize("writer", ["to_stata", "to_excel"])
def test_addicts_from_stata_and_excel(tmp_path, writer):
    table = external("addicts")
    getattr(table, writer)(tmp_path / "addicts.xlsx")
    pd.testing.assert_frame_equal(crisk.datasets.load_addicts(tmp_path / "addicts.xlsx"), table)
