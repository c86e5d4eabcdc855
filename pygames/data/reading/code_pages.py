"""Decode a file's text, and judge whether Windows' Western code page was a safe guess."""

import codecs
import re
from collections.abc import Iterable

from pygames.core.errors import DataError
from pygames.data.reading.sheet import Sheet

_BYTE_ORDER_MARKS = {  # UTF-32's first, since it begins as UTF-16's does
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# cp1252, with its five unused bytes passed through, so that every byte can be recovered.
_WESTERN = "".join(bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(256))
# What the Central European page writes alike, and what Spanish and Portuguese put before a vowel.
_SURE = re.compile(r"[\0-\x7fáâäçéëíîóôöúüß€°§]|ñ(?=[aeiouáéíóú])|[ãõ](?=[eo])|’s\b", re.IGNORECASE)
# Letters and punctuation. Other pages' letters may become signs, and then stand inside words.
_POSSIBLE = re.compile(r"[\0-\x7fÀ-ÖØ-öø-ÿŒœŠš’]|[€£°ºª²§–—“”«»®\xa0](?![a-zà-ÿ])")
_OTHER_ALPHABET = re.compile(r"[^\0-\x7f]{3}")


def decode(content: bytes, encoding: str | None) -> tuple[str, bool]:
    """The text, and whether its code page had to be guessed."""
    try:
        return content.decode(encoding or "utf-8"), False
    except UnicodeError as error:
        if encoding:
            raise DataError(
                f"The file is not valid {encoding} ({error}). Give another encoding=; or, if that "
                "one is right, the file is damaged."
            ) from None
        return codecs.charmap_decode(content, "strict", _WESTERN)[0], True


def as_utf8(content: bytes, encoding: str | None) -> tuple[bytes, bool]:
    """A text file's bytes as UTF-8, and whether its code page had to be guessed."""
    marked = next(
        (name for mark, name in _BYTE_ORDER_MARKS.items() if content.startswith(mark)), None
    )
    encoding, is_guessed = marked or encoding or _unmarked_utf16(content[:4096]), False
    if encoding or not content.isascii():
        text, is_guessed = decode(content, encoding)
        content = text.replace("\ufeff", "").encode()  # joined files have a mark at each seam
    if (zero := content.find(0)) >= 0:
        line = content.count(b"\n", 0, zero) + 1
        raise DataError(
            f"The file has a zero byte on line {line:,}, so it is neither text nor a Stata, Excel, "
            "Matlab or Parquet file. If it is text, remove the byte or give encoding=. If it is "
            "from R, SAS or SPSS, export it there as CSV; or load it, and pass the DataFrame."
        )
    return content.rstrip(b"\x1a"), is_guessed  # DOS ended a file with Ctrl-Z


def _unmarked_utf16(start: bytes) -> str | None:
    """Digits and separators leave every other byte zero."""
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) <= len(start) / 8 + 4 * min(even, odd):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def check_code_page(sheet: Sheet, what: str, cells: Iterable[object]) -> None:
    """If cp1252 was guessed, judge the words that it makes of these cells, which are `what`.

    Words that other pages would spell alike get a note, plausible ones a warning, and garbled ones
    an error.
    """
    texts = [c for c in cells if isinstance(c, str) and not c.isascii()] if sheet.is_guessed else []
    if not texts:
        return
    saved = {text: bytes(map(_WESTERN.index, text)) for text in texts}
    for content in saved.values():
        if "\ufffd" not in (unicode := content.decode(errors="replace")):
            raise DataError(
                f"The file seems to mix UTF-8, as in {unicode!r}, with another encoding or stray "
                f"bytes, and {what} depends on it. Save it again as UTF-8; or, if it is all in "
                "one code page, give encoding=."
            )
    unsure = [text for text in texts if _SURE.sub("", text) or _OTHER_ALPHABET.search(text)]
    if not unsure:
        sheet.notes.append(f"The file is not UTF-8; {what} was read as cp1252: {texts[0]!r}.")
        return
    from charset_normalizer import from_bytes

    garbled = next((t for t in unsure if _POSSIBLE.sub("", t) or _OTHER_ALPHABET.search(t)), None)
    guesses = [match.encoding for match in from_bytes(b"\n".join(list(saved.values())[:1000]))]
    pages = ["cp1252", "cp1250", "cp1251", "cp1254", "cp850", "mac_roman", *guesses[:2]]
    readings: dict[str, str] = {}
    for page in pages:
        reading = saved[garbled or unsure[0]].decode(page, "replace")
        if "\ufffd" not in reading or not readings:
            readings.setdefault(reading, page)
    note = (
        f"The file is not UTF-8 and does not name its code page, on which {what} depends. It reads "
        + ", ".join(f"{text!r} with encoding={page!r}" for text, page in readings.items())
    )
    if garbled:
        raise DataError(
            f"{note}. Give the right encoding=. If none is, the name was garbled before it was "
            "saved, and encoding='latin-1' reads it as it stands."
        )
    sheet.warn(f"{note}. The first is used; give encoding= to confirm or change that.")
