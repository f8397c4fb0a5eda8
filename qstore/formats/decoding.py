"""Finding the character encoding of a text file, and mending text that is almost UTF-8."""

import codecs
import re
from pathlib import Path

from qstore.arguments import argument
from qstore.errors import InputError

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_ENCODING_OF_BYTE_ORDER_MARK = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8",
}
# A declaration of UTF-8 or UTF-16 is passed over, since the bytes themselves show which of them a file is in.
_XML_DECLARATION = re.compile(rb"\s*<\?xml[^>]*encoding=[\"']((?!utf)[\w-]+)", re.IGNORECASE)

# Python's "surrogateescape" decodes a stray byte, which is one that is not valid UTF-8, as code point 0xDC00 + byte.
_STRAY_TO_WINDOWS_1252 = {
    0xDC00 + byte: bytes([byte]).decode("cp1252", "ignore") or chr(byte) for byte in range(128, 256)
}
_STRAY = "[\udc80-\udc9f\udca1-\udcff]"  # any but 0xA0, the no-break space
_MULTI_BYTE = "[\x80-\ud7ff]"
_IN_NO_WESTERN_WORD = "[\udc81\udc83\udc8d\udc8f\udc90\udc9d]"
# The signs of another code page: three stray bytes in a row, one beside a multi-byte character, or one that no
# Western word has. It is slow to compile and seldom needed, so it stays text.
_NOT_WESTERN = f"{_STRAY}{{3}}|{_STRAY}{_MULTI_BYTE}|{_MULTI_BYTE}{_STRAY}|{_IN_NO_WESTERN_WORD}"


def detect_encoding(start: bytes, stated: str | None) -> str:
    """Return Python's name for the encoding of a file that begins with the bytes `start`.

    A byte-order mark decides first, then the encoding that the user `stated`, then an XML declaration. Failing
    those the file is UTF-16 if most of its even or odd bytes are zero, and otherwise UTF-8.
    """
    for mark, encoding in _ENCODING_OF_BYTE_ORDER_MARK.items():
        if start.startswith(mark):
            return encoding

    if stated:
        return _codec_name(stated)
    if declaration := _XML_DECLARATION.match(start):
        return _codec_name(declaration[1].decode())

    # In UTF-16, one of the two bytes of each ASCII character is zero.
    even_bytes = start[0:400:2]
    odd_bytes = start[1:400:2]
    if odd_bytes.count(0) > len(odd_bytes) / 2 > even_bytes.count(0):
        return "utf-16-le"
    if even_bytes.count(0) > len(even_bytes) / 2 > odd_bytes.count(0):
        return "utf-16-be"
    return "utf-8"


def _codec_name(encoding: str) -> str:
    try:
        "a".encode(encoding)  # also refuses codecs that are not text encodings, such as base64
    except (LookupError, ValueError):
        raise InputError(f"{encoding!r} is not an encoding. Try utf-8, utf-16, latin-1, cp1251 or gbk.") from None
    return codecs.lookup(encoding).name


def as_valid_utf8(data: bytes, path: Path, first_line: int) -> bytes:
    """Return `data` as valid UTF-8 without byte-order marks.

    Bytes that are not UTF-8 are read as Windows-1252. If they look like another code page, or the data are binary,
    the InputError names the line, counting from `first_line`.
    """
    if b"\0" in data:
        line = first_line + data.count(b"\n", 0, data.index(0))
        raise InputError(f"{path} line {line} holds binary data, not text. Is it the right file, and is it whole?")
    if data.isascii():
        return data

    try:
        data.decode()
    except UnicodeDecodeError:
        text = data.decode(errors="surrogateescape")
        if not_western := re.search(_NOT_WESTERN, text):
            line = first_line + text.count("\n", 0, not_western.start())
            raise InputError(
                f"{path} line {line} is neither UTF-8 nor Western European text. Save it as UTF-8, "
                f"or name its encoding with {argument('encoding')} (such as cp1251, gbk or shift_jis)."
            ) from None
        data = text.translate(_STRAY_TO_WINDOWS_1252).encode()
    return data.replace(codecs.BOM_UTF8, b"")
