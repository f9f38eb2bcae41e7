"""Build the manual into build/site. Any warning, such as a broken link, fails the build.

    pip install -e ".[docs]"
    python docs/site/build.py

The pages are copied with their relative links intact. The README becomes the front page, and its
table of pages the menu.
"""

import re
import shutil
import sys
import tempfile
from pathlib import Path

import reference
from sphinx.cmd.build import build_main

HERE = Path(__file__).parent
ROOT = HERE.parent.parent


def with_menu(text: str, pages: list[str]) -> str:
    """Add to a page the list of the pages under it."""
    return "\n".join([text, "```{toctree}", ":hidden:", "", *pages, "```", ""])


def listed(text: str) -> list[tuple[str, str]]:
    """The title and file of each link that opens a row of a table."""
    return re.findall(r"^\| \[([^]]+)\]\(([^)#]+)\) \|", text, flags=re.MULTILINE)


def stage(source: Path) -> None:
    """Gather what Sphinx reads."""
    code = shutil.ignore_patterns("*.py", "site", "__pycache__", ".*")
    for folder in ("docs", "notebooks"):
        shutil.copytree(ROOT / folder, source / folder, ignore=code)
    notice = Path("crisk/datasets/data/NOTICE")
    (source / notice).parent.mkdir(parents=True)
    shutil.copy(ROOT / notice, source / notice)
    for name, copy in (("README.md", "index.md"), ("notebooks/README.md", "notebooks/README.md")):
        text = (ROOT / name).read_text("utf-8")
        menu = [f"{title} <{file}>" for title, file in listed(text)]
        (source / copy).write_text(with_menu(text, menu), "utf-8")
    index, topics = source / "docs/api.md", reference.write(source / "docs/api")
    table = [f"| [{title}](api/{name}.rst) | {about} |" for name, title, about in topics]
    text = "\n".join([index.read_text("utf-8"), "| Topic | Holds |", "| --- | --- |", *table, ""])
    index.write_text(with_menu(text, [f"api/{name}" for name, *_ in topics]), "utf-8")


def main() -> int:
    """Build from nothing, so that no old page survives."""
    site = ROOT / "build" / "site"
    shutil.rmtree(site, ignore_errors=True)
    with tempfile.TemporaryDirectory() as scratch:
        stage(source := Path(scratch, "source"))
        options = ["-q", "-W", "-c", HERE, "-d", Path(scratch, "cache"), source, site]
        status = build_main([str(each) for each in options])
    print(f"The manual is in {site / 'index.html'}" if status == 0 else "The manual has faults.")
    return status


if __name__ == "__main__":
    sys.exit(main())
