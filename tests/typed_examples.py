"""Check the code of the README, the tutorial and the notebooks with pyright, as an editor would.

`.ci/run` calls this. It is no pytest file, since pyright is not among the test dependencies.
"""

import doctest
import json
import re
import subprocess
import sys
import tempfile
from pathlib import Path

ROOT = Path(__file__).parent.parent


def from_page(page):
    sessions = re.sub(r"^```.*$", "", page.read_text("utf-8"), flags=re.MULTILINE)
    return "".join(each.source for each in doctest.DocTestParser().get_examples(sessions))


def from_notebook(notebook):
    cells = json.loads(notebook.read_text("utf-8"))["cells"]
    return "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "code")


def main():
    scripts = {
        page.stem: from_page(page) for page in (ROOT / "README.md", ROOT / "docs/tutorial.md")
    }
    scripts |= {book.stem: from_notebook(book) for book in ROOT.glob("notebooks/*.ipynb")}
    with tempfile.TemporaryDirectory() as folder:
        for name, code in scripts.items():
            Path(folder, f"{name}.py").write_text(f"import crisk\n{code}", "utf-8")
        # A bare expression is how a notebook shows a value.
        settings = {"extraPaths": [str(ROOT)], "reportUnusedExpression": False}
        Path(folder, "pyrightconfig.json").write_text(json.dumps(settings))
        command = [sys.executable, "-m", "pyright", "--pythonpath", sys.executable, "-p", folder]
        return subprocess.run(command, check=False).returncode


if __name__ == "__main__":
    sys.exit(main())
