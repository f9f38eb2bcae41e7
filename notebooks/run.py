"""Execute the notebooks; with --write, keep their new outputs.

The Byar notebook runs on the bundled data that stand in, and on its own data if they can be had.
"""

import argparse
import os
import tempfile
from pathlib import Path

import nbformat
from nbclient import NotebookClient

import crisk


def has_byar():
    try:
        crisk.datasets.load_byar()
    except FileNotFoundError:
        return False
    return True


def execute(path, **variables):
    notebook = nbformat.read(path, as_version=4)
    NotebookClient(notebook, timeout=600, record_timing=False).execute(env=os.environ | variables)
    for cell in notebook.cells:
        for output in cell.get("outputs", []):
            if output.get("name") == "stderr":
                raise SystemExit(f"{path.name} gave a warning:\n{output.text}")
    return notebook


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="parts of file names; by default all")
    parser.add_argument("--write", action="store_true")
    arguments = parser.parse_args()
    for path in sorted(Path(__file__).parent.glob("*.ipynb")):
        if arguments.names and not any(name in path.name for name in arguments.names):
            continue
        if "byar" in path.name:
            with tempfile.TemporaryDirectory() as empty:
                execute(path, CRISK_DATA=empty, CRISK_OFFLINE="1")
            print(f"{path.name} ran on bundled data")
            if not has_byar():
                continue
        notebook = execute(path)
        if arguments.write:
            nbformat.write(notebook, path)
        print(f"{path.name} ran")


if __name__ == "__main__":
    main()
