"""Text as editors, spreadsheets and scopes save it."""

import codecs
import contextlib
import re
from pathlib import Path

from recordings.model import FormatError

_CONTROLS = re.compile("[\x01-\x08\x0e-\x19\x1b-\x1f]")
_CYRILLIC_WORD = re.compile(rb"(?<![A-Za-z\xc0-\xff])[\xc0-\xff]{2,}+(?![A-Za-z])")
_NOT_CYRILLIC = re.compile(rb"[^\x00-\x7f\x93-\x97\xa0\xa8\xab\xb0\xb5\xb8\xb9\xbb\xc0-\xff]")
_EASTERN = re.compile(rb"[\x80-\xff]{3}|\x81[im]|\xa3\xa8")  # or a full-width bracket
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def encoding_of(head: bytes) -> str:
    """From the first bytes. A wrong guess at a legacy code page costs only words: digits are the same in all."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if len(head) >= 4 and head[1::2].count(0) > len(head) // 3 and not head[::2].count(0):
        return "utf-16-le"
    if len(head) >= 4 and head[::2].count(0) > len(head) // 3 and not head[1::2].count(0):
        return "utf-16-be"
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return _code_page(head)
    return "utf-8"


def _code_page(head: bytes) -> str:
    """Western text has its letters outside ASCII one by one, within words. Other scripts have whole words."""
    if _CYRILLIC_WORD.search(head) and not _NOT_CYRILLIC.search(head):
        return "cp1251"
    for encoding in ("gb2312", "cp932") if _EASTERN.search(head) else ():
        with contextlib.suppress(UnicodeDecodeError):
            codecs.getincrementaldecoder(encoding)().decode(head)
            return encoding
    return "cp1252"


def is_text(head: bytes) -> bool:
    text = head.decode(encoding_of(head), errors="replace")
    # Some scopes pad the cells of a header with zeros.
    return len(_CONTROLS.findall(text)) <= len(text) // 100 + 1 and text.count("\0") <= len(text) // 8


def with_line_feeds(text: str) -> str:
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").replace("\u00a0", " ")


def read_text(path: Path, most_bytes: int) -> str:
    """With every kind of line end turned into a line feed."""
    with path.open("rb") as file:
        data = file.read(most_bytes + 1)
    if len(data) > most_bytes:
        raise FormatError(f"{path} is over the limit of {most_bytes // 1_000_000} MB for this kind of file")
    text = data.decode(encoding_of(data), errors="replace").rstrip("\x1a")
    if "\0" in text:
        raise FormatError(f"{path} is not a text file; save it as plain text")
    return with_line_feeds(text)
