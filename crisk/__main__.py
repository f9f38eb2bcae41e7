"""The command line: ``python -m crisk demo``."""

import argparse
from collections.abc import Sequence

import crisk
from crisk._demo import demo


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status."""
    parser = argparse.ArgumentParser(
        prog="python -m crisk", description="Competing-risks survival analysis."
    )
    parser.add_argument("--version", action="version", version=f"crisk {crisk.__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    commands.add_parser("demo", help="a full competing-risks analysis of bundled data")
    parser.parse_args(arguments)
    demo()
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
