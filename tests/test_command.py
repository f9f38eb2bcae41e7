"""The demo, and what an import loads."""

import subprocess
import sys

from crisk.__main__ import main

FULL, SMALL = "Surv(time, cause) ~ g + x", "Surv(time, cause) ~ x"


def test_demo(capsys):
    assert main(["demo"]) == 0
    printed = capsys.readouterr().out
    for title in (
        "Aalen-Johansen",
        "Gray's test",
        "Cause-specific",
        "Fine-Gray",
        "equal effects",
        "Worst cases",
    ):
        assert title in printed


def test_import_leaves_matplotlib_alone():
    code = "import sys, crisk; sys.exit('matplotlib' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
