"""``crisk report`` and ``crisk inspect``."""

import shlex
import subprocess
import sys

import docx
import numpy as np
import pandas as pd
import pytest
from helpers import build

from crisk.__main__ import main

JOB = ["--time", "Months (all)", "--event", "outcome", "--censored", "alive"]


@pytest.fixture
def rows(data):
    names = data["cause"].map({0: "Alive", 1: "relapse", 2: "death", 3: "death"})
    return pd.DataFrame(
        {"Months (all)": data["time"], "Outcome": names, "arm": data["z"], "age": data["x"]}
    )


@pytest.fixture
def file(rows, tmp_path):
    messy = rows.assign(Outcome=rows["Outcome"].mask(rows.index < 9, rows["Outcome"].str.upper()))
    messy.to_csv(tmp_path / "a.csv", index=False, sep=";", decimal=",")
    return str(tmp_path / "a.csv")


def test_report(file, rows, capsys):
    assert main(["report", file, *JOB, "--cause", "Relapse", "--by", "arm", "--adjust", "age"]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    formula, options = "Surv(`Months (all)`, Outcome) ~ arm + age", {"censored": "Alive"}
    ratio = np.exp(build("FineGray", formula, rows, cause="relapse", **options).fit().params["arm"])
    assert f"subdistribution hazard ratio was {ratio:.2f}" in printed
    printed = printed.partition("The same in Python")[0]
    assert "merged the spellings" in printed and "Q(" not in printed and "C(" not in printed


def test_the_suggested_command_runs(file, tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert main(["inspect", file, "--sep", ";"]) == 0
    assert main(shlex.split(capsys.readouterr().out.splitlines()[-1])[1:]) == 0
    document = docx.Document("report.docx")
    assert len(document.inline_shapes) == 4 and "differ by arm" in document.paragraphs[1].text


def test_two_dates_and_one_cause(rows, tmp_path, capsys):
    first = pd.Timestamp("2001-01-01") + pd.to_timedelta(rows.index, "D")
    days = np.ceil(rows["Months (all)"] * 30)
    dated = rows.assign(a=first, b=first + pd.to_timedelta(days, "D"), d=rows["Outcome"] != "Alive")
    dated.to_excel(path := str(tmp_path / "a.xlsx"), index=False)
    assert (
        main(["report", path, "--entry", "a", "--time", "b", "--event", "d", "--formula", "age"])
        == 0
    )
    printed = capsys.readouterr().out
    ratio = np.exp(
        build("CoxPH", "Surv(t, d) ~ age", dated.assign(t=days), cause=None).fit().params
    )
    assert (
        f"{ratio.item():.2f} (" in printed and "Kaplan-Meier" in printed and "Fine" not in printed
    )


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--time", "months", "--event", "outcome"], "'Months (all)'"),
        (JOB[:4], "with --censored,"),
        (JOB[:2], "--event"),
        ([*JOB, "--cause", "x"], "--cause x has no"),
        ([*JOB, "--by", "age"], "--by makes"),
        ([*JOB, "--formula", "age +"], "age +"),
        ([*JOB, "--sheet", "a"], "--sheet."),
        ([*JOB, "--out", "a.pdf"], ".docx"),
        ([*JOB, "--out", "no/such/folder.txt"], "No such file"),
    ],
)
def test_a_mistake_is_one_line(flags, said, file, capsys):
    assert main(["report", file, *flags]) == 2
    printed = capsys.readouterr()
    assert said in printed.err and printed.err.count("\n") == 1 and not printed.out


def test_the_data_file_is_not_written_over(rows, tmp_path):
    rows.to_csv(path := str(tmp_path / "a.txt"), index=False)
    assert main(["report", path, *JOB, "--out", path]) == 2
    assert len(pd.read_csv(path)) == len(rows)


def test_a_closed_pipe_is_silent(file):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-m", "crisk", "inspect", file], **pipes) as job:
        job.stdout.close()
        assert job.stderr.read() == b""


@pytest.mark.parametrize("form", ["parquet", "feather", "folder"])
def test_only_the_columns_named_are_read(form, data, tmp_path, capsys):
    path, flags = (
        tmp_path / "rows",
        ["--time", "TIME", "--event", "cause", "--by", "z", "--adjust", "x"],
    )
    # Had `note` been read, the report would say that it was trimmed.
    rows = data[["time", "cause", "x", "z"]].assign(note=" padded ", weight_kg=70)
    if form == "folder":
        rows.to_parquet(path, partition_cols=["z"])
    else:
        getattr(rows, f"to_{form}")(path)
    assert main(["report", str(path), *flags, "--cause", "1"]) == 0
    out = capsys.readouterr().out
    assert "columns=['time', 'cause', 'x', 'z']" in out and "trimmed" not in out
    assert main(["report", str(path), *flags, "weight_kilo"]) != 0
    assert "Did you mean 'weight_kg'" in capsys.readouterr().err
