"""The examples in the docstrings, the README and docs/ run, and print what they show."""

import doctest
import importlib
import inspect
import pkgutil
import re
from pathlib import Path

import pytest

import crisk

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
MODULES = ["crisk", *(info.name for info in pkgutil.walk_packages(crisk.__path__, "crisk."))]
DOCSTRINGS = [
    test
    for name in MODULES
    for test in doctest.DocTestFinder().find(importlib.import_module(name), globs={"crisk": crisk})
    if test.examples
]


def run(test):
    runner, report = doctest.DocTestRunner(optionflags=doctest.NORMALIZE_WHITESPACE), []
    assert not runner.run(test, out=report.append).failed, "".join(report)


@pytest.mark.parametrize("test", DOCSTRINGS, ids=lambda test: test.name)
def test_docstring(test):
    run(test)


# A Dask cluster leaves its sockets to the garbage collector.
@pytest.mark.filterwarnings(
    "ignore::ResourceWarning", "ignore::pytest.PytestUnraisableExceptionWarning"
)
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text = page.read_text(encoding="utf-8")
    assert "```python" not in text, "Write examples as ```pycon sessions, so that they are run."
    for target in re.findall(r"\]\((?!http)([^)#]+)", text):
        assert (page.parent / target).exists(), target
    sessions = re.sub(r"^```.*$", "", text, flags=re.MULTILINE)
    run(doctest.DocTestParser().get_doctest(sessions, {"crisk": crisk}, page.name, str(page), 0))


def test_every_public_name_has_an_example():
    modules = [
        crisk,
        *(item for name in crisk.__all__ if inspect.ismodule(item := getattr(crisk, name))),
    ]
    public = [getattr(module, name) for module in modules for name in module.__all__]
    assert [
        item for item in public if not inspect.ismodule(item) and ">>>" not in item.__doc__
    ] == []


def test_generated_tables_are_current(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs")
    for page, _, text in importlib.import_module("generate").sections():
        assert text in (ROOT / "docs" / page).read_text("utf-8"), "Run python docs/generate.py."
