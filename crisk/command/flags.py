"""The commands and their flags. Nothing heavy is imported, so that --help answers at once."""

import argparse
from typing import Any, NoReturn

import crisk


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: {message}\nSee: {self.prog} --help\n")


def _times(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",") if part]
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number") from None


class _JoinedWords(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, values: Any, option_string: Any = None) -> None:
        namespace.times = [*(namespace.times or []), *(x for each in values for x in each)]


def _add_file(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "file", help="CSV or other text, Excel, Stata, SAS, SPSS, R, Parquet or Arrow"
    )
    add = command.add_argument_group("reading, where the file leaves it open").add_argument
    add("--sheet", metavar="NAME", help="the sheet, or the data set, if there are several")
    add("--header", type=int, metavar="ROW", help="the row of the names, from 1")
    add("--sep", help="the separator: a character, or 'tab'")
    add("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")
    add("--encoding", help="such as cp1252")
    add("--dayfirst", action=argparse.BooleanOptionalAction, help="is 01/02/2020 in February?")
    many: Any = {"nargs": "+", "action": "extend"}
    add("--na-values", metavar="VALUE", help="more that mean missing: 999, or grade=9", **many)
    add("--dtype", metavar="COLUMN=TYPE", help="text, number, date or category", **many)


def _add_outcome(command: argparse.ArgumentParser) -> None:
    many: Any = {"nargs": "+", "action": "extend"}
    add = command.add_argument_group("the outcome, from a time and an event").add_argument
    add("--time", metavar="COLUMN", help="the length of follow-up, or its last date")
    add("--event", metavar="COLUMN", help="how it ended")
    add(
        "--censored",
        metavar="LABEL",
        help="default: 0 or 'censored'; '' for blanks",
        **many | {"nargs": "*"},
    )
    add = command.add_argument_group("or from dates").add_argument
    add("--origin", metavar="COLUMN", help="the date that is time 0")
    add("--events", metavar="NAME=COLUMN", help="their dates; on one day the first counts", **many)
    add("--last-seen", metavar="COLUMN", help="the date of the last contact")
    add("--end", metavar="DATE", help="the close of the study, as 2015-12-31, or a column")
    add("--causes", metavar="EVENT=COLUMN", help="split an event by a column's labels", **many)
    add(
        "--birth",
        metavar="COLUMN",
        help="the date of birth: age is then the time scale, unless you --adjust entry_age",
    )
    add("--unit", choices=["years", "months", "weeks", "days"], help="default: years")


def _add_analysis(command: argparse.ArgumentParser) -> None:
    many: Any = {"nargs": "+", "action": "extend", "default": []}
    add = command.add_argument_group("who is studied").add_argument
    add("--entry", metavar="COLUMN", help="the time or date of a delayed entry, or the first date")
    add("--start", type=float, metavar="TIME", help="count from this time, among those at risk")
    add("--id", metavar="COLUMN", help="the person, if one may have several rows")
    add("--exclude", metavar="CONDITION", help="such as 'age < 18'", **many)
    add("--weights", metavar="COLUMN", help="sampling or inverse-probability weights")
    add("--impute", type=int, metavar="M", help="impute what is missing, so many times")
    group = command.add_argument_group("the question")
    add, model = group.add_argument, group.add_mutually_exclusive_group().add_argument
    add("--cause", metavar="LABEL", help="the cause of interest; default: each", **many)
    add("--by", metavar="COLUMN", help="the groups to compare")
    model("--adjust", metavar="COLUMN", help="the other covariates", **many)
    model("--formula", help="the model's right side, such as 'arm + ns(age, 3)'")
    add("--strata", metavar="COLUMN", help="give each of its values its own baseline", **many)
    add("--categorical", metavar="COLUMN", help="take its numbers as categories", **many)
    add("--reference", metavar="COLUMN=LEVEL", help="the level to compare with", **many)
    add("--times", nargs="+", type=_times, action=_JoinedWords, help="when to give the incidence")
    add("--label", metavar="COLUMN=TEXT", help="a name to show", **many)


def _add_textbook(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "case",
        nargs="?",
        help="a table such as 'Table 9.9' or 9.9, an id such as ch9.gray-byar, "
        "or a chapter to tally such as ch9; default all",
    )
    add = command.add_mutually_exclusive_group().add_argument
    add("--list", action="store_true", help="list the cases, of all chapters or of the one named")
    add(
        "--out",
        metavar="FILE",
        help="save a table (.docx, .xlsx, .csv, .html, .tex, .md) or a figure (.png, .pdf, .svg)",
    )


def _add_data(command: argparse.ArgumentParser) -> None:
    add = command.add_subparsers(dest="action").add_parser
    add("list", help="show which sets are present; the default")
    fetch = add("fetch", help="download a set, check it and keep it")
    install = add("install", help="check a local file, and keep it as a set")
    for action in (fetch, install):
        action.add_argument("name", help="addicts, byar or myeloma")
    install.add_argument("file", help="the publisher's file, or the recoded table")


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    top = _Parser(prog="crisk", description="Competing-risks survival analysis.")
    top.add_argument("--version", action="version", version=f"crisk {crisk.__version__}")
    add = top.add_subparsers(dest="command", required=True).add_parser
    report = add("report", help="analyse a file, and write it up")
    _add_outcome(report)
    _add_analysis(report)
    _add_file(report)
    _add_file(add("inspect", help="list the columns of a file, and suggest a command"))
    demo = add("demo", help="a full competing-risks analysis of bundled data")
    for command in (report, demo):
        command.add_argument(
            "--out", metavar="FILE", help="save a report: .docx, .html, .md or .txt"
        )
    _add_textbook(add("textbook", help="refit the textbook's printed results"))
    _add_data(add("data", help="list the data sets, and get those that are not bundled"))
    return top
