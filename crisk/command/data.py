"""The data command: which sets are present, and getting those that are not bundled."""

import textwrap
from argparse import Namespace

from crisk import datasets
from crisk.datasets._external import unbundled
from crisk.datasets._files import External, data_folder
from crisk.errors import DataError


def run(chosen: Namespace) -> None:
    """List the sets, or fetch or install one."""
    if chosen.action in (None, "list"):
        _list()
        return
    source = _named(chosen.name)
    if chosen.action == "fetch" and _state(source) == "present":
        print(f"The {source.name} data are already at {source.kept}")
        return
    table = source.download() if chosen.action == "fetch" else source.read(chosen.file)
    source.keep(table)
    print(f"The {source.name} data ({len(table)} rows) are checked, and kept at {source.kept}")


def _bundled() -> list[str]:
    names = (name.removeprefix("load_") for name in datasets.__all__)
    return [name for name in names if name not in unbundled()]


def _named(name: str) -> External:
    if name.lower() in unbundled():
        return unbundled()[name.lower()]
    fault = f"{name} is bundled" if name.lower() in _bundled() else f"There is no data set {name!r}"
    raise DataError(f"{fault}. The sets to fetch or install are {', '.join(unbundled())}.")


def _state(source: External) -> str:
    if not source.kept.is_file():
        return "absent"
    try:
        source.read(source.kept)
    except (DataError, OSError):
        return "damaged"
    return "present"


def _list() -> None:
    print(f"Not bundled, and kept in {data_folder()} (set CRISK_DATA to use another folder):")
    for name, source in unbundled().items():
        ways = [f"crisk data fetch {name}"] if source.urls else []
        ways.append(f"crisk data install {name} FILE")
        state = _state(source)
        remark = f"{source.rows} rows" if state == "present" else ", or ".join(ways)
        print(f"  {name:<9}{state:<9}{remark}")
    print("\nBundled:")
    print(textwrap.indent(textwrap.fill(", ".join(_bundled()), 86), "  "))
    print("\ncrisk.datasets.load_NAME() reads each, and its help gives the columns and the source.")
