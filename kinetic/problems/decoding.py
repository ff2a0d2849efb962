"""From a file's bytes to the texts that they may stand for."""

import codecs
import re

LOST = "\ufffd"
"""Stands for bytes that are not UTF-8."""

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# Code pages, with the bytes of their everyday letters. The narrower range comes first.
_CODE_PAGES = {
    "cp949": rb"(?:[\xb0-\xc8][\xa1-\xfe]){2,}|[\xb0-\xc8][\xa1-\xfe](?= [\xb0-\xc8])",  # Korean
    "euc_jp": rb"(?:[\xa1\xa4\xa5\xb0-\xcf][\xa1-\xfe]){3,}",
    "gbk": rb"(?:[\xa1\xa3\xa6\xb0-\xd7][\xa1-\xfe]){2,}",
    "cp932": rb"(?<![a-z])(?:[\x81-\x83\x88-\x98][\x40-\xfc])+(?![a-z])",  # Shift JIS
    "cp950": rb"(?:[\xa1\xa4-\xc6][\x40-\x7e\xa1-\xfe]){2,}",  # Big5
    "cp1252": rb"(?<![\xc0-\xff])[\xc0-\xff]{1,2}(?![\xc0-\xff])|[\x80-\xbf]",  # Western
    "cp1251": rb"[\x80-\xff]+",  # Cyrillic
}


def unicode_text(data: bytes) -> str:
    """The text in UTF-8, -16 or -32, with LOST for what is not."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in data[:2]:  # UTF-16 without a mark
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    return data.decode(encoding, errors="replace")


def legacy_texts(data: bytes) -> dict[str, str]:
    """The text in each code page that can hold it, the likeliest first."""
    texts = {}
    for page in sorted(_CODE_PAGES, key=lambda page: _unusual_bytes(data, page)):
        try:
            texts[page] = data.decode(page)
        except UnicodeDecodeError:
            continue
    return texts


def _unusual_bytes(data: bytes, page: str) -> int:
    return sum(byte > 127 for byte in re.sub(_CODE_PAGES[page], b"", data))
