"""Text as LaTeX that pdflatex compiles, with no package beyond the standard ones."""

import re
import unicodedata
from itertools import groupby

from crisk.errors import show, warn

_MATHS = {
    "≥": r"\geq",
    "≤": r"\leq",
    "≠": r"\neq",
    "≈": r"\approx",
    "∼": r"\sim",
    "−": "-",
    "∞": r"\infty",
    "√": r"\surd",
    "∆": r"\Delta",
    "∑": r"\sum",
    "∈": r"\in",
    "′": "'",
    "″": "''",
    "⩾": r"\geq",
    "⩽": r"\leq",
    "≧": r"\geq",
    "≦": r"\leq",
    "↔": r"\leftrightarrow",
    "⇒": r"\Rightarrow",
    "⋅": r"\cdot",
    "∙": r"\cdot",
    "∕": "/",
    "ς": r"\varsigma",
    "ϵ": r"\epsilon",
    "ϕ": r"\phi",
    "ϑ": r"\vartheta",
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi o pi rho sigma"
_GREEK += " tau upsilon phi chi psi omega"
for _letter, _name in zip("αβγδεζηθικλμνξοπρστυφχψω", _GREEK.split(), strict=True):
    _MATHS[_letter] = "o" if _name == "o" else f"\\{_name}"
    _MATHS[_letter.upper()] = f"\\{_name.title()}"
_SIGNS = {
    **{sign: f"${code}$" for sign, code in _MATHS.items()},
    # TeX has no names for the capitals that look like Latin ones.
    **dict(zip("ΑΒΕΖΗΙΚΜΝΟΡΤΧ", "ABEZHIKMNOPTX", strict=True)),
    **{mark: "\\" + mark for mark in "&%$#_{}"},
    **{mark: "{" + mark + "}" for mark in "[]*"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
}
# Beyond these, pdflatex knows the Latin letters, with the usual font encodings.
_KNOWN = re.compile(r"[\x00-\u017f\u0218-\u021b–—‘’‚“”„†‡•…‰‹›€™←↑→↓]")


def _script(letter: str) -> tuple[str, str]:
    """Whether a letter is raised or lowered, as LaTeX's command for that; and the plain letter."""
    form = unicodedata.decomposition(letter).partition(" ")[0]
    command = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}.get(form)
    if command is None or letter in "ªº™":
        return "", letter
    return command, unicodedata.normalize("NFKC", letter)


def _plain(letter: str) -> str:
    if letter in _SIGNS:
        return _SIGNS[letter]
    if _KNOWN.fullmatch(letter):
        return letter
    if unicodedata.category(letter) == "Cf":
        return ""
    # A thin space, a Roman numeral or a ligature has a plainer spelling.
    simpler = unicodedata.normalize("NFKC", letter).replace("\u2010", "-")
    return letter if simpler == letter else "".join(map(_plain, simpler))


def latex(text: str) -> str:
    """Text for LaTeX. A script that pdflatex lacks is left as it is, with a warning."""
    pieces = []
    for command, run in groupby(map(_script, unicodedata.normalize("NFC", text)), lambda x: x[0]):
        letters = "".join(_plain(letter) for _, plain in run for letter in plain)
        pieces.append(f"{command}{{{letters}}}" if command else letters)
    written = "".join(pieces)
    if unknown := [x for x in dict.fromkeys(written) if not _KNOWN.fullmatch(x)]:
        warn(
            f"pdflatex has no {show(unknown)}, in {text!r}. Compile it with xelatex or lualatex "
            "and a font that has them, or give another label."
        )
    return written
