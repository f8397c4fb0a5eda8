"""The one place where users' files are opened, decompressed and decoded.

A file may be compressed with gzip, bzip2 or xz, and have any common encoding and line ends. The readers of the
formats see only UTF-8 with line feeds. Here a "piece" is a run of bytes cut anywhere, and a "block" is whole lines.
"""

import bz2
import codecs
import gzip
import io
import lzma
import re
import unicodedata
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from qstore.arguments import argument
from qstore.errors import InputError
from qstore.formats import limits
from qstore.formats.decoding import as_valid_utf8, detect_encoding

# Each key is a regular expression for the first bytes of a compressed file.
_DECOMPRESSORS: dict[bytes, Callable[..., Any]] = {
    rb"\x1f\x8b": gzip.open,
    rb"BZh[1-9]1AY": bz2.open,
    rb"\xfd7zXZ": lzma.open,
}
# The most that is read from a file at once.
_PIECE_BYTES = 2**22
# So much stays in a processor's cache from one operation to the next.
_CACHED_BYTES = 2**18
# Content smaller than this does no harm, however well it compresses.
_RATIO_APPLIES_FROM_BYTES = 2**26
# The search for the top of a table gives up here, in a file of nothing but comments and blank lines.
_MAX_FIRST_LINES = 100_000
# Ctrl-Z, with which DOS programs end a text file.
_DOS_END_OF_FILE = b"\x1a"


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Within the block, turn a failure of the file system or of a decompressor into an InputError about `path`."""
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder. Name the files in it.")
        if path.exists() and not path.is_file():
            raise InputError(f"{path} is a pipe or a device, which cannot be read twice. Save it to a file first.")
        yield
    except FileNotFoundError:
        raise InputError(f"{path}: no such file.") from None
    except PermissionError:
        raise InputError(f"{path}: you have no permission to read it.") from None
    except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
        cause = " ".join(str(error).split())
        raise InputError(f"{path} is damaged or cut short ({cause}). Copy it again.") from None


def first_bytes(path: Path) -> bytes:
    """Return the first eight bytes of a file as it lies on disk, by which binary formats are recognised."""
    with reading(path), path.open("rb") as stream:
        return stream.read(8)


def check_expansion(path: Path, size_bytes: int) -> None:
    """Raise an InputError if `size_bytes` of decompressed content is too much, in all or for a file of this size."""
    limits.DECOMPRESSED_BYTES.check(size_bytes, f"{path} decompresses to")
    if size_bytes > _RATIO_APPLIES_FROM_BYTES:
        limits.COMPRESSION_RATIO.check(size_bytes // path.stat().st_size, f"{path} decompresses to")


def read_bytes(path: Path) -> bytes:
    """Return a whole file, decompressed."""
    return _join_within_limit(_decompressed_pieces(path, _PIECE_BYTES), path)


def read_text(path: Path, encoding: str | None = None) -> str:
    """Return a whole text file with line feeds for line ends, whatever its compression and encoding."""
    data = _join_within_limit(_utf8_pieces(path, encoding, _PIECE_BYTES), path)
    return as_valid_utf8(_with_line_feeds(data), path, first_line=1).decode()


def text_start(path: Path, encoding: str | None = None) -> bytes:
    """Return the first few thousand bytes of a file's text, however long its lines."""
    first_piece = next(_utf8_pieces(path, encoding, 4096), b"")
    return first_piece.removeprefix(codecs.BOM_UTF8)


def first_lines(path: Path, encoding: str | None = None, count: int = 400) -> list[str]:
    """Return the top of a file, down to its `count`th line that is neither blank nor a comment (# or %).

    The blank lines and comments are included, so that item i is line i + 1 of the file.
    """
    lines: list[str] = []
    lines_with_content = 0
    for _, block in text_blocks(path, encoding, block_bytes=2**16):
        for line in block.decode().split("\n")[:-1]:
            lines.append(line)
            if line.lstrip()[:1] not in ("", "#", "%"):
                lines_with_content += 1
            if lines_with_content == count or len(lines) == _MAX_FIRST_LINES:
                return lines
    return lines


def text_blocks(
    path: Path, encoding: str | None = None, block_bytes: int = _PIECE_BYTES
) -> Iterator[tuple[int, bytes]]:
    """Yield a file in blocks of about `block_bytes`, each as the number of its first line (from 1) and its text.

    The text is whole lines of valid UTF-8, each ending in a line feed.
    """
    first_line = 1
    pending = io.BytesIO()  # unlike a list that is joined, it holds the text only once
    for lines in _whole_lines(path, encoding, min(block_bytes, _PIECE_BYTES)):
        pending.write(lines)
        if pending.tell() >= block_bytes:
            block = _checked_block(pending.getvalue(), path, first_line)
            pending = io.BytesIO()
            yield first_line, block
            first_line += _count_lines(block)

    if pending.tell():
        yield first_line, _checked_block(pending.getvalue(), path, first_line)


def _count_lines(block: bytes) -> int:
    """Return the number of line feeds. NumPy, in runs that fit a cache, is several times faster than `bytes.count`."""
    import numpy as np  # a recipe is read through this module, by commands that need no NumPy

    codes = np.frombuffer(block, np.uint8)
    runs = (codes[start : start + _CACHED_BYTES] for start in range(0, len(codes), _CACHED_BYTES))
    return sum(int(np.count_nonzero(run == ord("\n"))) for run in runs)


def _join_within_limit(pieces: Iterator[bytes], path: Path) -> bytes:
    """Join the pieces of a file, stopping with an InputError as soon as they are too much to hold in memory."""
    kept = []
    total_bytes = 0
    for piece in pieces:
        total_bytes += len(piece)
        limits.WHOLE_FILE_BYTES.check(total_bytes, f"{path} is read whole and holds")
        kept.append(piece)
    return b"".join(kept)


def _decompressed_pieces(path: Path, piece_bytes: int) -> Iterator[bytes]:
    """Yield the content of a file. Its first bytes, and not its name, say whether it is compressed."""
    start = first_bytes(path)
    open_compressed = next((opener for pattern, opener in _DECOMPRESSORS.items() if re.match(pattern, start)), None)
    open_file = open_compressed or open

    with reading(path), open_file(path, "rb") as stream:
        total_bytes = 0
        while piece := stream.read(piece_bytes):
            total_bytes += len(piece)
            if open_compressed:
                check_expansion(path, total_bytes)
            yield piece


def _utf8_pieces(path: Path, stated_encoding: str | None, piece_bytes: int) -> Iterator[bytes]:
    """Yield the content of a file as UTF-8. A file that seems to be UTF-8 already is passed on unchecked."""
    encoding = None
    decoder = None
    try:
        for piece in _decompressed_pieces(path, piece_bytes):
            if encoding is None:
                encoding = detect_encoding(piece, stated_encoding)
                if encoding != "utf-8":
                    decoder = codecs.getincrementaldecoder(encoding)()
            yield decoder.decode(piece).encode() if decoder else piece

        if decoder:
            decoder.decode(b"", final=True)  # raises if the file ends within a character
    except UnicodeError:
        raise InputError(
            f"{path} is not valid {encoding} text. Name its encoding with {argument('encoding')}."
        ) from None


def _with_line_feeds(data: bytes) -> bytes:
    """Replace every kind of line end by a line feed, including the CR CR LF of a file converted for Windows twice."""
    if b"\r" not in data:
        return data
    return data.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")


def _whole_lines(path: Path, encoding: str | None, piece_bytes: int) -> Iterator[bytes | memoryview]:
    """Yield the text of a file in runs of whole lines, each line ending in a line feed."""
    unfinished_line = b""
    for piece in _utf8_pieces(path, encoding, piece_bytes):
        data = unfinished_line + piece

        # A carriage return at the very end may be the first part of a line end, so the last two bytes do not count.
        last_line_end = data.rfind(b"\n") if b"\n" in data else data.rfind(b"\r", 0, -2)
        end = last_line_end + 1
        unfinished_line = data[end:]
        if len(unfinished_line) > limits.LINE_BYTES.value + 2:
            raise limits.LINE_BYTES.error(f"{path} has a line of")

        if end:
            # The view saves a copy where there is nothing to replace.
            yield _with_line_feeds(data[:end]) if b"\r" in data else memoryview(data)[:end]

    if last_line := unfinished_line.rstrip(_DOS_END_OF_FILE):
        yield _with_line_feeds(last_line + b"\n")


def _checked_block(block: bytes, path: Path, first_line: int) -> bytes:
    """Return a block of lines as valid, normalised UTF-8, or raise an InputError that names the line at fault."""
    _check_line_lengths(block, path, first_line)
    if block.isascii() and b"\0" not in block:
        return block

    # One spelling for each accented letter, so that a name typed on a Mac matches the same name typed elsewhere.
    text = as_valid_utf8(block, path, first_line).decode()
    return unicodedata.normalize("NFC", text).encode()


def _check_line_lengths(block: bytes, path: Path, first_line: int) -> None:
    """Raise an InputError for a line that is too long. Striding by the limit saves looking at each line."""
    max_line_bytes = limits.LINE_BYTES.value
    start = 0
    while len(block) - start > max_line_bytes:
        last_line_end = block.rfind(b"\n", start, start + max_line_bytes + 1)
        if last_line_end < 0:
            line = first_line + block.count(b"\n", 0, start)
            raise limits.LINE_BYTES.error(f"{path} line {line} has")
        start = last_line_end + 1
