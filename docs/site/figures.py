"""Draw the manual's figures from the code beside them: ``python docs/site/figures.py``.

A page's examples run in order, and each image that it shows is saved from the latest `ax`. The
picture of the report needs Chromium.
"""

import contextlib
import doctest
import re
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from PIL import Image

import crisk

DOCS = Path(__file__).resolve().parent.parent


def photograph(page: Path, image: Path) -> None:
    """Save the top of a web page."""
    flags = ["--headless", "--no-sandbox", "--hide-scrollbars", "--window-size=860,590"]
    flags += ["--disable-background-networking", f"--screenshot={image}"]
    subprocess.run(["chromium", *flags, page.resolve().as_uri()], check=True, capture_output=True)


def draw(page: Path) -> None:
    """Run one page, and save its images in 256 colours."""
    names: dict[str, Any] = {"crisk": crisk}
    pieces = r"```pycon\n(.*?)```|\]\((figures/[\w-]+\.png)\)"
    for code, file in re.findall(pieces, page.read_text("utf-8"), flags=re.DOTALL):
        for example in doctest.DocTestParser().get_examples(code):
            exec(example.source, names)
        if not file:
            continue
        if file == "figures/report.png":
            photograph(Path("report.html"), DOCS / file)
        else:
            np.ravel(names.pop("ax"))[0].figure.savefig(DOCS / file, dpi=110)
            plt.close("all")
        Image.open(DOCS / file).convert("RGB").quantize().save(DOCS / file, optimize=True)


if __name__ == "__main__":
    plt.switch_backend("agg")
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder):
        for name in ("tutorial.md", "gallery.md"):
            draw(DOCS / name)
