"""Time and memory on a cohort shaped like national health records. Linux only.

    python benchmarks/national.py [--write] [--rows N] [--against COMMIT] [job ...]

Each job runs in a process of its own, on one thread. The exit status is 1 if one is over its limit.
With --against, the three fits are also timed at that commit.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import pages
import pandas as pd

import crisk

LEVELS = {"age": 12, "ethnicity": 6, "deprivation": 5, "bmi": 5, "smoking": 4, "diabetes": 4}
LEVELS |= {"kidney": 4, "household": 5}
FLAGS = ["treated", "male", *(f"c{k}" for k in range(21))]
FORMULA = f"Surv(time, cause) ~ {' + '.join([*LEVELS, *FLAGS])} + strata(region)"
YEARS = [365, 730, 1095, 1460, 1825]


def cohort(size: int) -> pd.DataFrame:
    """Five years in whole days, with 2% of one cause and 5% of another. A row takes 35 bytes."""
    truth, rng = np.random.default_rng(99), np.random.default_rng(0)
    columns: dict[str, Any] = {}
    linear = np.zeros((2, size))
    for name, count in LEVELS.items():
        codes = rng.choice(count, size, p=truth.dirichlet(np.full(count, 3.0))).astype("int8")
        effects = np.linspace(-1.2, 1.2, count) if name == "age" else truth.normal(0, 0.2, count)
        linear[0] += effects[codes]
        linear[1] += (0.8 * effects + truth.normal(0, 0.1, count))[codes]
        columns[name] = pd.Categorical.from_codes(codes, [f"{name} {k:02}" for k in range(count)])
    for name in FLAGS:
        common = name in ("treated", "male")
        share = 0.5 if common else np.exp(truth.uniform(np.log(0.002), np.log(0.2)))
        columns[name] = (rng.random(size) < share).astype("int8")
        for each in linear:
            each += columns[name] * truth.normal(0.2, 0.2)
    columns["region"] = pd.Categorical.from_codes(rng.integers(9, size=size), [*"ABCDEFGHI"])
    waits = [np.minimum(rng.exponential(8000, size), 1826)]
    for each, rate in zip(linear, (0.85e-5, 2.3e-5), strict=True):
        waits.append(rng.exponential(np.exp(each.mean() - each) / rate))
    columns["time"] = np.ceil(np.min(waits, axis=0)).astype("int16")
    return pd.DataFrame(columns | {"cause": np.argmin(waits, axis=0).astype("int8")})


def cox(data: pd.DataFrame) -> Any:
    """Cox, with Efron's rule."""
    return crisk.CoxPH.from_formula(FORMULA, data, cause=1, ties="efron").fit()


def causes(data: pd.DataFrame) -> Any:
    """Cox models of both causes."""
    return crisk.CauseSpecificCox.from_formula(FORMULA, data).fit()


def fine_gray(data: pd.DataFrame) -> Any:
    """Fine-Gray."""
    return crisk.FineGray.from_formula(FORMULA, data, cause=1).fit()


# By name: its title, its limit in bytes a row, and the job.
JOBS = {
    "cox": ("Cox, Efron", 200, lambda d: cox(d).bse),
    "cause-specific": ("Cause-specific Cox", 200, lambda d: causes(d).bse),
    "fine-gray": ("Fine-Gray", 200, lambda d: fine_gray(d).bse),
    "test_ph": ("Fine-Gray, `test_ph`", 250, lambda d: fine_gray(d).test_ph()),
    "standardize": (
        "Cause-specific Cox, `standardize` at five times",
        300,
        lambda d: causes(d).standardize("treated", times=YEARS, cause=1).difference(),
    ),
    "whole-curves": (
        "Fine-Gray, `standardize` at about 400 times",
        300,
        lambda d: fine_gray(d).standardize("treated").difference(),
    ),
    "report": (
        "`report`",
        400,
        lambda d: crisk.report(FORMULA, d, by="treated", cause=1).as_html(),
    ),
}
FITS = list(JOBS)[:3]


def _memory(key: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return 1024 * next(int(line.split()[1]) for line in lines if line.startswith(key))


def measure(name: str, file: str) -> None:
    """Print a job's CPU time, its peak memory beyond the frame, and that of the whole process."""
    warnings.simplefilter("ignore")
    data, job = pd.read_pickle(file), JOBS[name][2]
    job(data.head(100_000))  # Imports are not counted.
    Path("/proc/self/clear_refs").write_text("5")
    before, start = _memory("VmRSS"), time.process_time()
    job(data)
    print(json.dumps([time.process_time() - start, _memory("VmHWM") - before, _memory("VmHWM")]))


def run(name: str, file: Path, package: Path | None = None) -> list[float]:
    """Measure a job in a new process, with the crisk that lies in `package` if one is given."""
    env = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    env |= {"PYTHONPATH": str(package)} if package else {}
    command = [sys.executable, __file__, "--measure", str(file), name]
    return json.loads(subprocess.check_output(command, env=env).splitlines()[-1])


def check_out(commit: str, folder: Path) -> Path:
    """Put the package as it was at a commit in a folder."""
    archive = subprocess.check_output(["git", "archive", commit, "crisk"], cwd=pages.DOCS.parent)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def main() -> int:
    """Print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("jobs", nargs="*", default=list(JOBS))
    parser.add_argument("--rows", type=int, default=2_000_000)
    parser.add_argument("--against", metavar="COMMIT")
    parser.add_argument("--write", action="store_true", help="update docs/performance.md")
    parser.add_argument("--measure", help=argparse.SUPPRESS)
    chosen, rows, over = parser.parse_args(), [], False
    if chosen.measure:
        measure(chosen.jobs[0], chosen.measure)
        return 0
    with tempfile.TemporaryDirectory() as folder:
        cohort(chosen.rows).to_pickle(file := Path(folder, "cohort"))
        other = chosen.against and check_out(chosen.against, Path(folder))
        for name in chosen.jobs:
            (title, limit, _), (seconds, extra, peak) = JOBS[name], run(name, file)
            over |= extra / chosen.rows > limit
            cells = f"{seconds:.1f} s", f"{extra / chosen.rows:.0f}", f"{peak / 1e9:.1f} GB"
            rows.append([title, *cells])
            if other and name in FITS:
                print(f"{title}: {seconds / run(name, file, other)[0]:.2f} of the other's time")
    header = [f"{chosen.rows:,} people", "CPU time", "Bytes a row", "Whole process"]
    print(table := pages.markdown(header, rows))
    if chosen.write:
        pages.write("performance.md", f"national {chosen.rows}", table)
    return int(over)


if __name__ == "__main__":
    sys.exit(main())
