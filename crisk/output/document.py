"""A report: sections of tables and figures, as text or as one HTML file."""

import base64
import html
import textwrap
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

from crisk.arguments import checked_by
from crisk.arguments.rules import PATH
from crisk.atomic import write_whole
from crisk.errors import DataError
from crisk.output.summary import Summary, escape

_OTHER_FORMATS = {".doc", ".docx", ".odt", ".rtf", ".pdf", ".tex", ".xls", ".xlsx", ".csv", ".pptx"}

_STYLE = """
.crisk-report { max-width: 52rem; margin: 0 auto; font: 15px/1.5 system-ui, sans-serif; }
.crisk-report h2 { margin: 2rem 0 0.5rem; font-size: 1.25rem; }
.crisk-report table { border-collapse: collapse; margin: 1rem 0; }
.crisk-report thead { border-top: 2px solid; border-bottom: 1px solid; }
.crisk-report thead + tbody { border-bottom: 2px solid; }
.crisk-report th, .crisk-report td { padding: 0.15rem 0.7rem; font-variant-numeric: tabular-nums; }
.crisk-report img { width: 100%; max-width: 40rem; display: block; margin: 1rem 0; }
.crisk-report .warning { border-left: 4px solid #E69F00; padding-left: 0.8rem; }
"""


@dataclass(frozen=True)
class Section:
    """A summary, and its figures as (description, PNG)."""

    summary: Summary
    figures: Sequence[tuple[str, bytes]] = ()


@dataclass(frozen=True, repr=False)
class Report:
    """What `report` returns. It prints as text, and shows with its figures in a notebook.

    Attributes
    ----------
    title : str
    warnings : list of str
        Everything that the analyses warned of.
    methods : str
        A paragraph that states what was used.

    Examples
    --------
    >>> written = crisk.report("Surv(time, cause) ~ 1", crisk.datasets.load_follic())
    >>> written.as_html().startswith("<!DOCTYPE html>")
    True
    """

    title: str
    _sections: list[Section]
    warnings: list[str]
    methods: str

    def as_text(self) -> str:
        """Return plain text, without the figures."""
        cautions = [textwrap.fill(f"Warning: {each}", 88) for each in self.warnings]
        tables = [section.summary.as_text() for section in self._sections]
        return "\n\n".join(
            [self.title, *cautions, *tables, "Methods\n" + textwrap.fill(self.methods, 88)]
        )

    def as_html(self) -> str:
        """Return a whole HTML page that needs no other file."""
        head = (
            '<meta charset="utf-8"><meta name="viewport" '
            f'content="width=device-width"><title>{html.escape(self.title)}</title>'
        )
        return (
            "<!DOCTYPE html>\n<html "
            f'lang="en"><head>{head}</head><body>\n{self._repr_html_()}\n</body></html>\n'
        )

    @checked_by(fname=PATH)
    def save(self, fname: str | PathLike[str]) -> None:
        """Write `as_html` to a file; or `as_text`, if its name ends in ``.txt``."""
        suffix = Path(fname).suffix.lower()
        if suffix in _OTHER_FORMATS:
            raise DataError(f"A report cannot be saved as {suffix}. Name the file .html or .txt.")
        write_whole(fname, (self.as_text() if suffix == ".txt" else self.as_html()).encode())

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        parts = [
            f"<style>{_STYLE}</style>",
            '<div class="crisk-report">',
            f"<h1>{escape(self.title)}</h1>",
        ]
        parts += [f'<p class="warning">{escape(each)}</p>' for each in self.warnings]
        for section in self._sections:
            parts += [f"<h2>{escape(section.summary.title)}</h2>", *section.summary._html_body()]
            for description, png in section.figures:
                source = f"data:image/png;base64,{base64.b64encode(png).decode()}"
                parts.append(f'<img alt="{html.escape(description)}" src="{source}">')
        return "\n".join([*parts, "<h2>Methods</h2>", f"<p>{escape(self.methods)}</p>", "</div>"])
