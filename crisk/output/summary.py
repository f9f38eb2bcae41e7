"""A titled set of facts, tables and notes, as text, HTML or LaTeX."""

import csv
import html
import io
import re
import textwrap
from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral, Real

import numpy as np
import pandas as pd

from crisk.output.latex import latex

_HEADINGS = {
    "pvalue": "p",
    "hazard_ratio": "HR",
    "time_ratio": "time ratio",
    "odds_ratio": "odds ratio",
}


def format_p(pvalue: float) -> str:
    """A p-value to four places."""
    return "<0.0001" if pvalue < 1e-4 else f"{pvalue:.4f}"


def format_number(value: float, digits: int = 4) -> str:
    """A number in fixed point, unless that would hide it or run long."""
    if value == 0 or 10.0 ** (1 - digits) <= abs(value) < 1e6 or not np.isfinite(value):
        return f"{value:.{digits}f}"
    return f"{value:.2e}"


def format_ratio(ratio: float, lower: float, upper: float) -> str:
    """A ratio and its interval, with a third decimal if the interval is narrow."""
    if np.isnan(ratio):
        return "NE"
    digits = 3 if upper - lower < 0.1 else 2
    figures = [f"{x:.{digits}f}" if x < 1e3 else f"{x:.0e}" for x in (ratio, lower, upper)]
    return figures[0] if np.isnan(lower) else "{} ({}, {})".format(*figures)


def describe_p(pvalue: float) -> str:
    """A p-value as it reads in a sentence."""
    return "p < 0.0001" if pvalue < 1e-4 else f"p = {pvalue:.4f}"


def describe_test(statistic: float, df: float, pvalue: float) -> str:
    """A chi-square test on one line."""
    return f"chi2 = {statistic:.2f} on {df:g} df, {describe_p(pvalue)}"


def _cell(column: object, value: object) -> str:
    if isinstance(value, bool | Integral) or not isinstance(value, Real):
        return "" if value is None else str(value)
    number = float(value)
    if np.isnan(number):
        return ""
    if column == "pvalue" or str(column).startswith("p, "):
        return format_p(number)
    if column in ("time", "df", "n", "observed") or str(column).startswith("n_"):
        return f"{number:.10g}" if number.is_integer() else f"{number:.6g}"
    return f"{number:.2f}" if column in ("z", "expected") else format_number(number)


def _grid(table: pd.DataFrame, headings: Mapping[str, str]) -> tuple[list[list[str]], list[bool]]:
    """The table as text, headings first, and which columns align left."""
    columns, left = [], []
    if not isinstance(table.index, pd.RangeIndex):
        for level, name in enumerate(table.index.names):
            labels = table.index.get_level_values(level)
            text = [f"{x:g}" if isinstance(x, float) else str(x) for x in labels]
            columns.append(["" if name is None else str(name), *text])
            left.append(True)
    for name, values in table.items():
        columns.append([headings.get(str(name), str(name)), *(_cell(name, x) for x in values)])
        left.append(
            name
            in ("group", "cause", "state", "origin", "level", "note", "time_scale", "adjustment")
        )
    return [list(row) for row in zip(*columns, strict=True)], left


def escape(text: str) -> str:
    """Text for HTML. The span keeps a notebook from reading $...$ in a label as mathematics."""
    return html.escape(text).replace("$", "<span>$</span>")


def _html_row(cells: Sequence[str], left: Sequence[bool], tag: str = "td") -> str:
    sides = ("left" if each else "right" for each in left)
    pairs = zip(sides, map(escape, cells), strict=True)
    return (
        "<tr>" + "".join(f'<{tag} style="text-align:{a}">{b}</{tag}>' for a, b in pairs) + "</tr>"
    )


def csv_text(rows: Iterable[Iterable[object]]) -> str:
    """Rows as CSV. A label that a spreadsheet would run as a formula is led by an apostrophe."""

    def safe(cell: object) -> object:
        risky = isinstance(cell, str) and re.match(r"\s*(?:[=@]|[-+](?![\d.,() %–-]*$))", cell)
        return (
            f"'{cell}" if risky else "" if pd.api.types.is_scalar(cell) and pd.isna(cell) else cell
        )

    csv.writer(file := io.StringIO(), lineterminator="\n").writerows(map(safe, row) for row in rows)
    return file.getvalue()


class Summary:
    """What ``summary()`` returns. It prints as text and shows as a table in a notebook.

    Attributes
    ----------
    title : str
    facts : dict
        The counts and the conventions, by heading.
    tables : list of DataFrame
        The numbers, unrounded.
    notes : list of str

    Examples
    --------
    >>> data = crisk.datasets.load_mgus2()
    >>> summary = crisk.CoxPH.from_formula("Surv(futime, death) ~ age", data).fit().summary()
    >>> summary.facts["Events"]
    '963'
    >>> "tabular" in summary.as_latex()
    True
    """

    def __init__(
        self,
        title: str,
        facts: dict[str, str],
        tables: Sequence[pd.DataFrame],
        notes: Sequence[str] = (),
        headings: Mapping[str, str] | None = None,
    ) -> None:
        self.title, self.facts, self.notes = title, facts, list(notes)
        self.tables = [table for table in tables if len(table)]
        self._headings = _HEADINGS | dict(headings or {})

    def as_text(self) -> str:
        """Return plain text."""
        pad = max(map(len, self.facts), default=0) + 2
        facts = [f"{key + ':':{pad}}{value}" for key, value in self.facts.items()]
        sections = [facts] if facts else []
        for rows, left in (_grid(table, self._headings) for table in self.tables):
            widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
            form = "  ".join(f"{{:{'><'[a]}{w}}}" for a, w in zip(left, widths, strict=True))
            sections.append([form.format(*row).rstrip() for row in rows])
        width = max([60, *(len(line) for lines in sections[bool(facts) :] for line in lines)])
        width = max([width, *(min(len(line), 100) for line in facts)])
        body = f"\n{'-' * width}\n".join("\n".join(lines) for lines in sections)
        notes = [textwrap.fill(note, width) for note in self.notes]
        return "\n".join([self.title, "=" * width, body, "=" * width, *notes])

    def as_html(self) -> str:
        """Return an HTML fragment, with every label escaped."""
        title = f"<p><strong>{escape(self.title)}</strong></p>"
        return "\n".join(['<div class="crisk">', title, *self._html_body(), "</div>"])

    def _html_body(self) -> list[str]:
        parts = []
        if self.facts:
            parts += [
                "<table>",
                *(_html_row(f, [True, True]) for f in self.facts.items()),
                "</table>",
            ]
        for (head, *rows), left in (_grid(table, self._headings) for table in self.tables):
            parts += [f"<table><thead>{_html_row(head, left, 'th')}</thead><tbody>"]
            parts += [*(_html_row(cells, left) for cells in rows), "</tbody></table>"]
        return parts + [f"<p>{escape(note)}</p>" for note in self.notes]

    def as_latex(self) -> str:
        """Return LaTeX tables that need no package, with every label escaped."""

        def tabular(rows: Sequence[Sequence[str]], left: Sequence[bool], headed: bool) -> str:
            lines = [" & ".join(map(latex, row)) + r" \\" for row in rows]
            if headed:
                lines.insert(1, r"\hline")
            opening = r"\begin{tabular}{" + "".join("rl"[each] for each in left) + "}"
            return "\n".join([opening, r"\hline", *lines, r"\hline", r"\end{tabular}"])

        parts = [r"\textbf{" + latex(self.title) + "}"]
        if self.facts:
            parts.append(tabular(list(self.facts.items()), [True, True], headed=False))
        parts += [tabular(*_grid(table, self._headings), headed=True) for table in self.tables]
        return "\n\n".join(parts + [latex(note) for note in self.notes])

    def as_csv(self) -> str:
        """Return comma-separated text: the title, facts, unrounded tables and notes."""
        rows: list[Sequence[object]] = [[self.title], *self.facts.items()]
        for table in self.tables:
            labelled = not isinstance(table.index, pd.RangeIndex)
            heads = [name or "" for name in table.index.names] if labelled else []
            flat = table.set_axis(range(table.shape[1]), axis=1).rename_axis(
                [None] * table.index.nlevels
            )
            cells = flat.reset_index(drop=not labelled).astype(object).to_numpy()
            rows += [[], [*heads, *table.columns], *cells]
        return csv_text([*rows, *([[]] if self.notes else []), *([note] for note in self.notes)])

    def __repr__(self) -> str:
        return self.as_text()

    def _repr_html_(self) -> str:
        return self.as_html()
