"""The command line: ``crisk``, or ``python -m crisk``."""

import io
import os
import sys
from argparse import Namespace
from collections.abc import Sequence

from crisk.command.flags import parser
from crisk.errors import DataError
from crisk.remedies import at_the_command


def _run(chosen: Namespace) -> int:
    # The commands load pandas and statsmodels, which --help and --version do without.
    from crisk.command import data, demo, inspect, report
    from crisk.textbook._command import run

    if chosen.command == "textbook":
        return run(chosen.case, listing=chosen.list, out=chosen.out)
    commands = {"report": report.run, "inspect": inspect.run, "demo": demo.run, "data": data.run}
    with at_the_command():
        commands[chosen.command](chosen)
    return 0


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and return the exit status: 2 for a mistake in it or in the file."""
    chosen = parser().parse_args(arguments)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        status = _run(chosen)
        sys.stdout.flush()
    except BrokenPipeError:
        # Python flushes once more as it exits.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except (DataError, OSError) as error:
        from crisk.command.wording import with_flags

        named = isinstance(error, OSError) and error.filename
        message = f"{error.filename}: {error.strerror}." if named else str(error)  # type: ignore[union-attr]
        print(f"crisk: {with_flags(' '.join(message.splitlines()))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    return status


if __name__ == "__main__":
    raise SystemExit(main())
