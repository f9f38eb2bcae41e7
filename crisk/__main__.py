"""The command line: ``python -m crisk demo`` and ``python -m crisk textbook``."""

import argparse
from collections.abc import Sequence

import crisk
from crisk._demo import demo
from crisk.textbook._command import run


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    parser = argparse.ArgumentParser(
        prog="python -m crisk", description="Competing-risks survival analysis."
    )
    parser.add_argument("--version", action="version", version=f"crisk {crisk.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="a full competing-risks analysis of bundled data")
    textbook = commands.add_parser("textbook", help="refit the textbook's printed results")
    textbook.add_argument(
        "case", nargs="?", help="an id such as ch9.table-9.9, or a chapter such as ch9; default all"
    )
    chosen = parser.parse_args(arguments)
    if chosen.command == "textbook":
        return run(chosen.case)
    demo()
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
