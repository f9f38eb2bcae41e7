"""Write a generated table into a page of docs/."""

import re
from pathlib import Path

DOCS = Path(__file__).parent.parent / "docs"


def markdown(header: list[str], rows: list[list[str]]) -> str:
    """Lay out a table."""
    return "\n".join(
        "| " + " | ".join(row) + " |" for row in [header, ["---"] * len(header), *rows]
    )


def write(page: str, name: str, text: str) -> None:
    """Replace what lies between <!-- name --> and <!-- end --> in a page."""
    path = DOCS / page
    pattern = re.compile(rf"(<!-- {re.escape(name)} -->\n).*?(<!-- end -->)", re.DOTALL)
    content, found = pattern.subn(lambda m: f"{m[1]}{text}\n{m[2]}", path.read_text("utf-8"))
    if not found:
        raise LookupError(f"{page} has no <!-- {name} --> section.")
    path.write_text(content, "utf-8")
