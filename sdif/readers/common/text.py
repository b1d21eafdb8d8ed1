"""Bytes to text, for every kind of input file."""

import codecs
import os
import re
import unicodedata

from sdif.model import limits
from sdif.model.errors import InputError, Problem, did_you_mean

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_STRAY = re.compile("[\udc80-\udcff]")
_INVISIBLE = re.compile("[\ufeff\u200b-\u200f\u2060\u00ad\u202a-\u202e]")

# The endings of the files that are read as tables.
TABLES = (".csv", ".tsv", ".tab", ".xlsx", ".xlsm", ".xls", ".ods", ".parquet")


def read_bytes(file: str, most: int | None = None) -> bytes:
    """The content of a file. Raises `InputError` if it cannot be read, or is past the limit, or the `most` bytes."""
    most = most or limits.FILE_BYTES
    try:
        with open(file, "rb") as stream:
            too_large = os.fstat(stream.fileno()).st_size > most
            data = b"" if too_large else stream.read(most + 1)
    except FileNotFoundError:
        folder, name = os.path.split(file)
        beside = os.listdir(folder or ".") if os.access(folder or ".", os.R_OK) else []
        hint = did_you_mean(name if "." in name else name + ".eqn", beside)
        raise InputError(Problem(f"there is no such file{hint}", file)) from None
    except OSError as error:
        raise InputError(Problem(f"cannot read this file: {error.strerror}", file)) from None
    if too_large or len(data) > most:
        raise InputError(Problem(f"this file is past the limit of {most // 10**6} MB", file, 1))
    return data


def decode(data: bytes, file: str, encoding: str | None = None) -> str:
    """The text: by its byte-order mark, else as UTF-16 or UTF-8, with Windows-1252 for bytes that are neither."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), encoding)
    if encoding is None and data[:400].count(0) > len(data[:400]) // 4:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"'{encoding}' is not a known encoding") from None
    except UnicodeDecodeError as error:
        if encoding:
            line = data[: error.start].count(b"\n") + 1
            raise InputError(Problem(f"this file is damaged, or is not {encoding} text", file, line)) from None
        # A file that two editors have saved may be partly in each.
        text = _STRAY.sub(_windows_letter, data.decode("utf-8", "surrogateescape"))
    text = clean(text)
    if "\0" in text:
        line = text.count("\n", 0, text.index("\0")) + 1
        raise InputError(Problem("this is not a text file: it holds zero bytes", file, line))
    return text


def _windows_letter(stray: re.Match[str]) -> str:
    return bytes([ord(stray[0]) - 0xDC00]).decode("cp1252", "replace")


def doubts(data: bytes, encoding: str | None) -> tuple[str, ...]:
    """A warning if the text is in an old code page, and does not look like a western language."""
    if (
        encoding
        or data.isascii()
        or b"\0" in data
        or not re.search("[\udc80-\udcff]{3}", data.decode("utf-8", "surrogateescape"))
    ):
        return ()
    return ("this file is not UTF-8, and was read as Windows-1252; if names look wrong, give --encoding",)


def clean(text: str) -> str:
    """One kind of line end, one spelling of each accented letter, and no invisible marks."""
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n").rstrip("\x1a\0")
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", re.sub("[\x85\u2028\u2029]", "\n", _INVISIBLE.sub("", text)))
