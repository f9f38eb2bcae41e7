"""Execute the notebooks; with --write, keep their new outputs.

The Byar notebook is skipped, and counted, if its data cannot be had.
"""

import argparse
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


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="parts of file names; by default all")
    parser.add_argument("--write", action="store_true")
    arguments, ran, skipped = parser.parse_args(), 0, 0
    for path in sorted(Path(__file__).parent.glob("*.ipynb")):
        if arguments.names and not any(name in path.name for name in arguments.names):
            continue
        if "byar" in path.name and not has_byar():
            skipped += 1
            continue
        notebook = nbformat.read(path, as_version=4)
        NotebookClient(notebook, timeout=600, record_timing=False).execute()
        for cell in notebook.cells:
            for output in cell.get("outputs", []):
                if output.get("name") == "stderr":
                    raise SystemExit(f"{path.name} gave a warning:\n{output.text}")
        if arguments.write:
            nbformat.write(notebook, path)
        ran += 1
    print(f"{ran} notebooks ran, {skipped} skipped")


if __name__ == "__main__":
    main()
