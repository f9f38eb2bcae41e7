"""A report: sections of paragraphs, tables and figures, as text, HTML or Word."""

import base64
import html
import textwrap
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import TypeAlias

from crisk.arguments import checked_by
from crisk.arguments.rules import PATH
from crisk.atomic import write_whole
from crisk.errors import DataError
from crisk.output import markup
from crisk.output.grid import Grid
from crisk.output.summary import escape
from crisk.output.table import page
from crisk.output.word import Word

_OTHER_FORMATS = {".doc", ".odt", ".rtf", ".pdf", ".tex", ".xls", ".xlsx", ".csv", ".pptx"}

_STYLE = """
.crisk-report { max-width: 52rem; margin: 0 auto; padding: 0 0.5rem; }
.crisk-report { font: 15px/1.5 system-ui, sans-serif; overflow-wrap: break-word; }
.crisk-report h1 { font-size: 1.6rem; line-height: 1.2; }
.crisk-report h2 { margin: 2rem 0 0.5rem; font-size: 1.25rem; break-after: avoid; }
.crisk-report figure { margin: 1.25rem 0; break-inside: avoid; }
.crisk-report figcaption { font-weight: 600; }
.crisk-report img { width: 100%; max-width: 42rem; display: block; }
.crisk-report .warning { border-left: 4px solid #E69F00; padding-left: 0.8rem; }
@media (max-width: 30rem) { .crisk-report table { font-size: 12px; } }
@media (max-width: 30rem) { .crisk-report td, .crisk-report thead th { padding: 2px 4px; } }
@media print { .crisk-report { font-size: 10.5pt; } .crisk-table { break-inside: avoid; } }
"""


@dataclass(frozen=True)
class Figure:
    """A caption and a PNG."""

    title: str
    png: bytes


Part: TypeAlias = str | Grid | Figure


@dataclass(frozen=True)
class Section:
    """A heading, and what stands under it."""

    title: str
    parts: Sequence[Part]


def check_name(fname: str | PathLike[str]) -> str:
    """The suffix of a file that a report can be saved to."""
    if (suffix := Path(fname).suffix.lower()) in _OTHER_FORMATS:
        raise DataError(f"A report cannot be saved as {suffix}. Name it .html, .docx or .txt.")
    return suffix


def _html(part: Part) -> str:
    if isinstance(part, Figure):
        source = f"data:image/png;base64,{base64.b64encode(part.png).decode()}"
        image = f'<img alt="{html.escape(part.title)}" src="{source}">'
        return f"<figure>{image}<figcaption>{escape(part.title)}</figcaption></figure>"
    if isinstance(part, Grid):
        return markup.as_html(part)
    return f"<p{' class=warning' * part.startswith('Warning: ')}>{escape(part)}</p>"


@dataclass(frozen=True, repr=False)
class Report:
    """What `report` returns. It prints as text, and shows with its figures in a notebook.

    Attributes
    ----------
    title : str
    warnings : list of str
        What the analyses warned of.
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

    def _contents(self) -> list[Section]:
        """All the sections, with the warnings after the first, and tables and figures numbered."""
        count: Counter[str] = Counter()

        def numbered(part: Part) -> Part:
            if isinstance(part, str):
                return part
            count[kind := "Table" if isinstance(part, Grid) else "Figure"] += 1
            return replace(part, title=f"{kind} {count[kind]}. {part.title}")

        first, *rest = (Section(x.title, [*map(numbered, x.parts)]) for x in self._sections)
        opening = Section(first.title, [*first.parts, *(f"Warning: {x}" for x in self.warnings)])
        return [opening, *rest, Section("Methods", [self.methods])]

    def as_text(self) -> str:
        """Return plain text, without the figures."""
        blocks = [self.title]
        for section in self._contents():
            blocks += [f"\n{section.title}\n{'-' * len(section.title)}"] * bool(section.title)
            blocks += [
                textwrap.fill(part, 88) if isinstance(part, str) else markup.as_text(part)
                for part in section.parts
                if not isinstance(part, Figure)
            ]
        return "\n\n".join(blocks)

    def as_html(self) -> str:
        """Return a whole HTML page that needs no other file."""
        return page(self.title, self._repr_html_())

    def _as_word(self) -> bytes:
        sections = self._contents()
        grids = [part for section in sections for part in section.parts if isinstance(part, Grid)]
        document = Word(self.title, grids)
        document.paragraph(self.title, "Heading 1")
        for section in sections:
            if section.title:
                document.paragraph(section.title, "Heading 2")
            for part in section.parts:
                if isinstance(part, Figure):
                    document.figure(part.title, part.png)
                elif isinstance(part, Grid):
                    document.table(part)
                else:
                    document.paragraph(part)
        return document.content()

    @checked_by(fname=PATH)
    def save(self, fname: str | PathLike[str]) -> None:
        """Write Word if the name ends in ``.docx``, text if in ``.txt``, and otherwise HTML."""
        if (suffix := check_name(fname)) == ".docx":
            write_whole(fname, self._as_word())
        else:
            write_whole(fname, (self.as_text() if suffix == ".txt" else self.as_html()).encode())

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        parts = [f"<style>{markup.STYLE}{_STYLE}</style>", '<div class="crisk-report">']
        parts.append(f"<h1>{escape(self.title)}</h1>")
        for section in self._contents():
            parts += [f"<h2>{escape(section.title)}</h2>"] * bool(section.title)
            parts += map(_html, section.parts)
        return "\n".join([*parts, "</div>"])
