"""A table as text, HTML, LaTeX or Markdown. Every label stays text."""

import re
import textwrap
import unicodedata

from crisk.output.grid import Grid
from crisk.output.latex import latex
from crisk.output.summary import escape

STYLE = """
.crisk-table { margin: 1.25rem 0; }
.crisk-table .title { font-weight: 600; margin: 0 0 0.4rem; break-after: avoid; }
.crisk-table .scroll { overflow-x: auto; }
.crisk-table table { border-collapse: collapse; border-top: 2px solid; border-bottom: 2px solid; }
.crisk-table thead { border-bottom: 1px solid; }
.crisk-table tr { break-inside: avoid; }
.crisk-table th, .crisk-table td { padding: 0.15rem 0.6rem; text-align: right; }
.crisk-table td { white-space: nowrap; font-variant-numeric: tabular-nums; vertical-align: top; }
.crisk-table thead th { vertical-align: bottom; }
.crisk-table th.label { text-align: left; min-width: 6rem; padding-left: 0; }
.crisk-table tbody th { font-weight: normal; vertical-align: top; }
.crisk-table th.indent { padding-left: 1rem; }
.crisk-table th.section { font-weight: 600; padding-top: 0.5rem; }
.crisk-table th.span div { text-align: center; border-bottom: 1px solid; }
.crisk-table .note { font-size: 0.85em; margin: 0.4rem 0 0; }
@media print { .crisk-table .scroll { overflow: visible; } .crisk-table { font-size: 9pt; } }
"""


def _length(text: str) -> int:
    """How many places of a terminal it takes."""
    wide = sum(unicodedata.east_asian_width(x) in "WF" for x in text)
    return len(text) + wide - sum(unicodedata.combining(x) > 0 for x in text)


def _flat(text: str) -> str:
    return " ".join(text.split())


def as_text(grid: Grid) -> str:
    """Aligned columns between rules."""
    rows = [
        [f"  {_flat(row[0])}" if line.indent else _flat(row[0]), *row[1:]]
        for line, row in zip(grid.lines, grid.body, strict=True)
    ]
    heads = [_flat(head) for head in grid.heads]
    widths = [max(map(_length, column)) for column in zip(heads, *rows, strict=True)]
    above, place = [" " * widths[0]], 1
    for name, count in grid.spans:
        room = sum(widths[place : place + count]) + 2 * (count - 1)
        widths[place] += max(_length(name) - room, 0)
        above.append(_flat(name).center(room + len(name) - _length(name)))
        place += count

    def aligned(row: list[str]) -> str:
        gaps = [" " * (width - _length(x)) for x, width in zip(row, widths, strict=True)]
        right = (gap + text for gap, text in zip(gaps[1:], row[1:], strict=True))
        return "  ".join([row[0] + gaps[0], *right]).rstrip()

    size = sum(widths) + 2 * (len(widths) - 1)
    top = ["  ".join(above).rstrip(), aligned(heads)] if grid.spans else [aligned(heads)]
    notes = textwrap.wrap(" ".join(grid.notes), max(size, 72))
    rule = "=" * size
    return "\n".join([grid.title, rule, *top, "-" * size, *map(aligned, rows), rule, *notes])


def _html_spans(grid: Grid) -> str:
    """The row of upper headings, if there are any."""
    if not grid.spans:
        return ""
    cells = []
    for name, count in grid.spans:
        text = f"<div>{escape(name)}</div>" if name else ""
        cells.append(f'<th class="span" colspan="{count}">{text}</th>')
    return f"<tr><th></th>{''.join(cells)}</tr>"


def as_html(grid: Grid) -> str:
    """A fragment for `STYLE`, which scrolls sideways on a narrow screen."""
    heads = "".join(f'<th scope="col">{escape(head)}</th>' for head in grid.heads[1:])
    parts = [f'<div class="crisk-table"><p class="title">{escape(grid.title)}</p>']
    parts += ['<div class="scroll"><table><thead>' + _html_spans(grid)]
    parts += [f'<tr><th class="label">{escape(grid.corner)}</th>{heads}</tr></thead><tbody>']
    for line in grid.lines:
        if not line.cells:
            kind = f'class="label section" colspan="{len(grid.heads)}"'
        elif line.indent:
            kind = 'class="label indent" scope="row"'
        else:
            kind = 'class="label" scope="row"'
        cells = "".join(f"<td>{escape(cell.text)}</td>" for cell in line.cells)
        parts.append(f"<tr><th {kind}>{escape(line.label)}</th>{cells}</tr>")
    notes = f'<p class="note">{escape(" ".join(grid.notes))}</p>' if grid.notes else ""
    return "\n".join([*parts, f"</tbody></table></div>{notes}</div>"])


def as_latex(grid: Grid) -> str:
    """A float that needs no package. A wide one is set smaller, and its labels wrap."""
    first, *others = grid.widths()
    others = [max(a, len(b)) for a, b in zip(others, grid.heads[1:], strict=True)]
    taken = sum(others) + 2 * len(others)
    sizes = [(r"\small", 74), (r"\footnotesize", 81), (r"\scriptsize", 90)]
    size, room = next((x for x in sizes if taken + min(first, 20) <= x[1]), sizes[-1])
    share = max(1 - taken / room, 0.15)
    label = "l" if first <= share * room else rf"p{{{share:.2f}\linewidth}}"
    spans, rules, place = [""], "", 2
    for name, count in grid.spans:
        spans.append(rf"\multicolumn{{{count}}}{{c}}{{{latex(_flat(name))}}}")
        if name:
            rules += rf"\cline{{{place}-{place + count - 1}}}"
        place += count
    rows = [" & ".join(spans) + r" \\ " + rules] if rules else []
    rows += [" & ".join(latex(_flat(head)) for head in grid.heads) + r" \\ \hline"]
    for line in grid.lines:
        text, cells = latex(_flat(line.label)), [latex(cell.text) for cell in line.cells]
        if line.indent:
            text = r"\quad " + text
        if label != "l":
            text = r"\raggedright\hangindent=1em " + text
        section = rf"\multicolumn{{{len(grid.heads)}}}{{l}}{{\textbf{{{latex(line.label)}}}}}"
        rows.append((" & ".join([text, *cells]) if cells else section) + r" \\")
    return "\n".join(
        [
            r"\begin{table}[htbp]",
            rf"\caption{{{latex(_flat(grid.title))}}}",
            rf"\medskip\centering{size}\setlength{{\tabcolsep}}{{4pt}}"
            r"\renewcommand{\arraystretch}{1.15}",
            rf"\begin{{tabular}}{{{label}{'r' * len(others)}}}",
            *[r"\hline", *rows, r"\hline", r"\end{tabular}", ""],
            rf"\smallskip\parbox{{\linewidth}}{{\scriptsize {latex(_flat(' '.join(grid.notes)))}}}",
            r"\end{table}",
        ]
    )


def markdown_text(text: str) -> str:
    """Text in which nothing is read as Markdown."""
    escaped = re.sub(r"[\\`*_\[\]|$~#]", r"\\\g<0>", _flat(text))
    # Before a digit, as in <0.001, neither sign can belong to a tag.
    return re.sub(r"&|[<>](?!\d)", lambda mark: escape(mark[0]), escaped)


def flat_heads(grid: Grid) -> list[str]:
    """The headings on one line."""
    return [grid.corner, *(f"{x.span}: {x.title}" if x.span else x.title for x in grid.columns)]


def as_markdown(grid: Grid) -> str:
    """A pipe table."""
    rows = [[*map(markdown_text, flat_heads(grid))], [":--", *["--:"] * len(grid.columns)]]
    for line, row in zip(grid.lines, grid.body, strict=True):
        label, *cells = map(markdown_text, row)
        if not line.cells:
            label = f"**{label}**"
        elif line.indent:
            label = f"&emsp;{label}"
        rows.append([label, *cells])
    table = "\n".join(f"| {' | '.join(row)} |" for row in rows)
    title, notes = markdown_text(grid.title), markdown_text(" ".join(grid.notes))
    return f"**{title}**\n\n{table}\n\n{notes}".strip()
