"""Fonts for the letters that matplotlib's own lacks. Importing this imports matplotlib."""

import unicodedata
from functools import cache
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.artist import Artist
from matplotlib.text import Text

from crisk.errors import show, warn


@cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # The font was removed, or has only pictures.
        return frozenset()


def _lacking(letters: set[str], family: str) -> set[str]:
    try:
        wanted = font_manager.FontProperties(family=[family])
        path = font_manager.findfont(wanted, fallback_to_default=False)
    except ValueError:
        return letters
    return {letter for letter in letters if ord(letter) not in _letters(path)}


def families_for(text: str, families: list[str]) -> tuple[list[str], set[str]]:
    """`families`, then installed ones for the other letters; and the letters that none has."""
    letters = {x for x in text if not x.isascii() and unicodedata.category(x)[0] != "C"}
    for family in families:
        letters = _lacking(letters, family) if letters else letters
    found = list(families)
    if not letters:
        return found, letters
    upright = (font for font in font_manager.fontManager.ttflist if font.style == "normal")
    # matplotlib's last resort has a box for every letter, and its "cm" fonts are for formulas.
    fonts = [x for x in upright if not x.name.startswith(("Last Resort", "cm"))]
    for font in sorted(fonts, key=lambda x: ("Mono" in x.name, "Sans" not in x.name, x.name)):
        if any(ord(letter) in _letters(font.fname) for letter in letters):
            if (left := _lacking(letters, font.name)) != letters:
                found.append(font.name)
            letters = left
        if not letters:
            break
    return found, letters


def warn_if_lacking(text: str) -> None:
    """Warn of a label that would be drawn with boxes in it."""
    if lacking := families_for(text, mpl.rcParams["font.family"])[1]:
        warn(
            f"No font that matplotlib knows has {show(sorted(lacking))}, so figures show boxes "
            "there. Use other labels, or install a font such as Noto Sans for that script, and "
            f"delete the folder {mpl.get_cachedir()} so that it is found."
        )


def choose(artist: Any) -> None:
    """Give each text within an artist the fonts that its letters need."""
    for text in artist.findobj(Text):
        if not text.get_text().isascii():
            text.set_fontfamily(families_for(text.get_text(), text.get_fontfamily())[0])


class Fallback(Artist):
    """Gives each text of an axes the fonts that it needs, before it is measured or drawn."""

    zorder = -2

    def draw(self, renderer: Any) -> None:
        """Choose the fonts."""
        choose(self.axes)

    def get_tightbbox(self, renderer: Any = None) -> None:
        """Choose them for the layout too."""
        self.draw(renderer)
