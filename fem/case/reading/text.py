"""The one place where users' text files are decoded."""

import codecs
import re
from pathlib import Path

_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def read_bytes(path: Path, ceiling: int) -> bytes:
    """A file's content. Raises ValueError with the cause and the mend."""
    try:
        if path.exists() and not path.is_file():
            raise ValueError(f"{path} is not a file")
        if path.stat().st_size > ceiling:
            raise ValueError(f"{path} is larger than the limit of {ceiling / 1e6:g} MB for this kind of file")
        return path.read_bytes()
    except FileNotFoundError:
        raise ValueError(f"there is no file {path}; paths are relative to the case file") from None
    except OSError as error:
        raise ValueError(f"{path} cannot be read: {error.strerror}") from None


def _code_page(data: bytes) -> str:
    """Cyrillic words are whole runs of high bytes; Western accents stand beside plain letters."""
    words = re.findall(rb"[A-Za-z\xc0-\xd6\xd8-\xf6\xf8-\xff]+", data)
    cyrillic = sum(len(word) for word in words if min(word) > 127)
    western = sum(1 for word in words if min(word) < 128 < max(word))
    return "cp1251" if cyrillic > western else "cp1252"


def decode(data: bytes) -> str:
    """Text with plain line ends, from UTF-8, UTF-16, UTF-32, Windows-1251 or Windows-1252."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:2000].count(0) > len(data[:2000]) / 8:
        encoding = "utf-16-le" if data[1:2000:2].count(0) > data[:2000:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode(encoding, errors="replace")
        if text.count("\ufffd") * 3 > sum(letter > "\x7f" for letter in text):  # more than a stray byte
            text = data.decode(_code_page(data), errors="replace")
    if "\0" in text.rstrip("\0"):
        raise ValueError("this is not a text file; save it as plain text (TOML for a case, CSV for a table)")
    return re.sub("\r+\n|[\r\x85\u2028]", "\n", text.replace("\ufeff", "")).rstrip("\0\x1a")


def read_text(path: Path, ceiling: int) -> str:
    data = read_bytes(path, ceiling)
    try:
        return decode(data)
    except ValueError as error:
        raise ValueError(f"{path.name}: {error}") from None
