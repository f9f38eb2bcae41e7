"""A table for a paper, in every format."""

import html
from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd

from crisk.arguments import checked_by
from crisk.arguments.rules import ANY, PATH
from crisk.atomic import one_file, write_whole
from crisk.errors import DataError
from crisk.output import markup, sheets
from crisk.output.grid import Grid
from crisk.output.word import Word


def page(title: str, body: str) -> str:
    """A whole HTML page that needs no other file."""
    return (
        '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
        '<meta name="viewport" content="width=device-width, initial-scale=1">'
        f"<title>{html.escape(title)}</title></head><body>\n{body}\n</body></html>\n"
    )


@checked_by(frame=ANY, grid=ANY, fname=PATH)
class Table:
    """A table for a paper, from `crisk.tables`. It prints as text, and shows in a notebook.

    Attributes
    ----------
    frame : DataFrame
        The numbers, unrounded.
    title : str
    notes : list of str
        The footnotes. Change these two, and every format follows.

    Examples
    --------
    >>> table = crisk.tables.baseline(crisk.datasets.load_mgus2(), ["age", "sex"])
    >>> table.title = "Table 1. The cohort"
    >>> print(table.as_markdown().splitlines()[0])
    **Table 1. The cohort**
    """

    def __init__(self, frame: pd.DataFrame, grid: Grid) -> None:
        self.frame, self.title, self.notes = frame, grid.title, list(grid.notes)
        self._layout = grid

    def as_text(self) -> str:
        """Return plain text."""
        return markup.as_text(grid_of(self))

    def as_html(self) -> str:
        """Return an HTML fragment, with its styles."""
        return f"<style>{markup.STYLE}</style>\n{markup.as_html(grid_of(self))}"

    def as_latex(self) -> str:
        """Return a LaTeX ``table`` that needs no package."""
        return markup.as_latex(grid_of(self))

    def as_markdown(self) -> str:
        """Return a Markdown table."""
        return markup.as_markdown(grid_of(self))

    def save(
        self, path: str | PathLike[str] | None = None, *, fname: str | PathLike[str] | None = None
    ) -> None:
        """Write the table in the format that the file's name ends with.

        Parameters
        ----------
        path, fname : str or Path
            The file, under either name, ending in .docx, .xlsx, .csv, .html, .tex or .md. In Excel
            and CSV each number has a cell of its own, unrounded. CSV has no title or footnotes.
        """
        writers = {
            ".docx": self._as_word,
            ".xlsx": lambda: sheets.as_workbook(grid_of(self)),
            ".csv": lambda: sheets.as_csv(grid_of(self)).encode("utf-8-sig"),
            ".html": lambda: page(self.title, self.as_html()).encode(),
            ".tex": lambda: f"{self.as_latex()}\n".encode(),
            ".md": lambda: f"{self.as_markdown()}\n".encode(),
        }
        file = one_file(fname, path)
        if (suffix := Path(file).suffix.lower()) not in writers:
            raise DataError(f"path={str(file)!r} must end in one of {', '.join(writers)}.")
        write_whole(file, writers[suffix]())

    def _as_word(self) -> bytes:
        document = Word(self.title, [grid_of(self)])
        document.table(grid_of(self))
        return document.content()

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()


def grid_of(table: Table) -> Grid:
    """A table's layout, with its title and notes as they now are."""
    notes = [table.notes] if isinstance(table.notes, str) else table.notes
    return replace(table._layout, title=str(table.title), notes=[*map(str, notes)])
