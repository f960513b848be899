"""Decoding a file's bytes as text. A code page is detected only where the evidence is clear."""

import codecs
import re
from typing import NamedTuple

from index_pipeline.common.errors import DataError

_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_SAMPLE_BYTES = 200_000
# Signs that a text is not Western European (cp1252): four non-ASCII bytes in a row, a byte that cp1252 does not
# define, or a symbol inside a word where Central European code pages have a letter.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{4}|[\x81\x8d\x8f\x90\x9d]|[\xa3\xa5\xaf\xb3\xb9\xbc\xbe\xbf][a-z]|[a-z][\xb9\xbe]"
)
# A word with no ASCII letter in it, as every Cyrillic or Greek word is.
_FOREIGN_WORD = re.compile(rb"(?<![A-Za-z\x80-\xff])[\xb0-\xff]{2,}(?![A-Za-z])")
_CODE_PAGES = ["cp1250", "cp1251", "cp1252", "cp1253", "cp1255", "cp1256", "cp932", "gbk", "cp949", "cp950"]
# Detection needs this many non-ASCII bytes. The best code page must fit a language this well, and lead the second
# best by this much.
_MIN_NON_ASCII_BYTES = 60
_MIN_LANGUAGE_FIT = 0.3
_MIN_LEAD = 0.2


class Decoded(NamedTuple):
    text: str
    # False if some non-ASCII characters were unreadable. Dates, numbers and ids are ASCII, so they are not affected.
    is_sure: bool = True


def decode(name: str, content: bytes, code_page: str | None = None) -> Decoded:
    """Decode the content of the file `name`. If it is not Unicode, use `code_page`, or else try to detect one."""
    encoding = next((codec for mark, codec in _BYTE_ORDER_MARKS if content.startswith(mark)), "utf-8")
    start = content[:400]
    if encoding == "utf-8" and start.count(0) > len(start) // 3:
        encoding = "utf-16-le" if start[1::2].count(0) > start[::2].count(0) else "utf-16-be"
    is_sure = True
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        if encoding != "utf-8":
            raise DataError(f"{name} breaks off at byte {error.start:,}. Save it again.") from error
        code_page = code_page or _detect_code_page(content[:_SAMPLE_BYTES])
        text = content.decode(code_page or "ascii", errors="replace")
        is_sure = "\ufffd" not in text
    if "\x00" in text.rstrip("\x00"):
        raise DataError(f"{name} is not CSV, Parquet or Excel. Move it out of the data folder.")
    return Decoded(text.lstrip("\ufeff").rstrip("\x00\x1a"), is_sure)


def _is_japanese(words: bytes) -> bool:
    """Return whether the words look like Shift JIS, whose common characters begin with a byte from 0x81 to 0x98."""
    try:
        pairs = [letter.encode("cp932") for letter in words.decode("cp932") if not letter.isascii()]
    except UnicodeError:
        return False
    return len(pairs) > 1 and sum(len(pair) == 2 and 0x81 <= pair[0] <= 0x98 for pair in pairs) >= 0.8 * len(pairs)


def _detect_code_page(sample: bytes) -> str | None:
    """Return the code page that a sample is written in, or None if that is not clear."""
    if not _NOT_WESTERN.search(sample) and not _FOREIGN_WORD.search(sample):
        return "cp1252"
    words = b" ".join(word for word in re.split(rb"[\x00-\x3f]+", sample) if not word.isascii())
    if _is_japanese(words):
        return "cp932"
    if sum(byte > 0x7F for byte in words) < _MIN_NON_ASCII_BYTES:
        return None
    from charset_normalizer import from_bytes

    ranked = sorted(from_bytes(words, cp_isolation=_CODE_PAGES), key=lambda match: -match.coherence)
    fits = [match.coherence for match in ranked] + [0.0, 0.0]
    return ranked[0].encoding if fits[0] >= max(_MIN_LANGUAGE_FIT, fits[1] + _MIN_LEAD) else None
