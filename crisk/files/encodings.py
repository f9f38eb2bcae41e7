"""From the bytes of a text file to UTF-8."""

import codecs
import re
from collections.abc import Iterator

from crisk.errors import DataError

_MARKED = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# How many bytes, on each side of the first that is not UTF-8, the encoding is judged by.
_SAMPLE = 1 << 16
_WESTERN = set("àáâãäåæçèéêëìíîïñòóôõöøùúûüÿßœ°µ±²³€£§–—‘’“”«»…·×\xa0")
_CENTRAL = set("áäąćčďéęěíłńňóöőřśšťúůüűýźżžăâîşţ")
_UNLIKELY = re.compile(r"[^\x00-\x7f]{4}|[a-z][À-Þ]|[a-z][–—“”«»…‘§][a-z]")
_SHIFT_JIS = re.compile(rb"[A-Z]*(?:[\x81-\x83\x88-\x98][\x40-\x7e\x80-\xfc])+[A-Z]*")
# What the words look like in each code page, for files with too few of them for statistics.
_SCRIPTS = {
    "cp1251": r"([А-Яа-яЁё][а-яё]*( |$))+",
    "cp932": r"(?=.*[ぁ-ヶ])[ -~ぁ-ヿ一-鿿、。]+",
    "euc_kr": r"[ -~가-힣]+",
    "gb2312": r"[ -~一-鿿，。（）]+",
}


def _legacy(content: bytes) -> str | None:
    """The first code page that gives likely words; else charset-normalizer's guess."""
    found = re.findall(rb"[A-Za-z]*[\x80-\xff][@-~\x80-\xff]*", content)
    words = b" ".join(list(dict.fromkeys(found))[:2000])
    # No other code page keeps to the bytes that Shift-JIS has for kana and the common kanji.
    japanese = [word for word in words.split() if _SHIFT_JIS.fullmatch(word)]
    if len(japanese) > 0.8 * len(words.split()):
        return "cp932"
    latin = {"cp1252": _WESTERN, "cp1250": _CENTRAL, "mac_roman": _WESTERN, "cp850": _WESTERN}
    for encoding, letters in latin.items() if re.search(rb"[A-Za-z]", words) else ():
        text = words.decode(encoding, "replace")
        if {x.lower() for x in text if not x.isascii()} <= letters and not _UNLIKELY.search(text):
            return encoding
    if all(len(word) == 1 for word in words.split()):
        return "cp1252"
    for encoding, script in _SCRIPTS.items() if len(words) < 1000 else ():
        if re.fullmatch(script, words.decode(encoding, "replace")):
            return encoding
    from charset_normalizer import from_bytes

    return getattr(from_bytes(words).best(), "encoding", None)


def _declared(content: bytes) -> str | None:
    """What a byte-order mark shows, or the zeros of UTF-16 without one."""
    marked = next((name for mark, name in _MARKED.items() if content.startswith(mark)), None)
    even, odd = content[:400:2].count(0), content[1:400:2].count(0)
    if marked is None and abs(even - odd) > len(content[:400]) / 4:
        return "utf-16-le" if odd > even else "utf-16-be"
    return marked


def _pieces(content: bytes, encoding: str) -> Iterator[str]:
    """Decode piece by piece, which is quicker for a large file."""
    decoder = codecs.getincrementaldecoder(encoding)()
    for first in range(0, len(content), _SAMPLE):
        try:
            yield decoder.decode(content[first : first + _SAMPLE], first + _SAMPLE >= len(content))
        except UnicodeDecodeError as error:
            error.start += first
            raise


def _recoded(content: bytes, encoding: str) -> bytes:
    try:
        "".encode(encoding)
        return b"".join(map(str.encode, _pieces(content, encoding)))
    except LookupError:
        raise DataError(f"encoding={encoding!r} is not known.") from None
    except UnicodeError:
        raise DataError(f"Its text is not in {encoding}. Name its encoding=.") from None


def _guessed(content: bytes, first: int, notes: list[str]) -> bytes:
    """Text that is not UTF-8 at its byte `first`."""
    near = content[max(first - _SAMPLE, 0) : first + _SAMPLE]
    runs = set(re.findall(rb"[\x80-\xff]+", near))
    valid = sum("\ufffd" not in run.decode(errors="replace") for run in runs)
    if 3 * valid >= len(runs) and re.search(rb"[\xc2-\xc5\xd0\xd1\xe2-\xe9][\x80-\xbf]", near):
        line = content.count(b"\n", 0, first) + 1
        notes.append(f"read the bytes that are not UTF-8 as cp1252, from line {line}")
        stray = {0xDC00 + k: bytes([k]).decode("cp1252", "replace") for k in range(128, 256)}
        return content.decode(errors="surrogateescape").translate(stray).encode()
    if not (guess := _legacy(near)):
        raise DataError("Its text cannot be decoded. Name its encoding=.")
    word = re.search(r"\w*[^\x00-\x7f]\w*", near.decode(guess, "ignore"))
    # A few words of Chinese are also valid Korean.
    other = "encoding='gbk' for Chinese" if guess == "euc_kr" else "encoding="
    notes.append(f"read it as {guess}, which gives {word and word[0]!r} (if wrong, pass {other})")
    return _recoded(content, guess)


def as_utf8(content: bytes, encoding: str | None, notes: list[str]) -> bytes:
    """The text in UTF-8, without byte-order marks or the zeros that pad fixed-width fields."""
    encoding = encoding or _declared(content)
    if not encoding and re.search(rb"[\x01-\x08\x0e-\x19].{0,20}\x00|^\x00", content[:4096], re.S):
        raise DataError("It is not text, nor a file of Excel, Stata, SAS, SPSS, R or Parquet.")
    if encoding:
        content = _recoded(content, encoding)
    elif not content.isascii():
        try:
            all(_pieces(content, "utf-8"))
        except UnicodeDecodeError as error:
            content = _guessed(content, error.start, notes)
    while content.startswith(codecs.BOM_UTF8):
        content = content[3:]
    return content.replace(b"\x00", b"")
