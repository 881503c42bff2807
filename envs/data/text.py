"""From a file's bytes to its text. Scenario files come through here too, so no pandas."""

import codecs
import io
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from evmarkets.envs.errors import InputError

MAX_BYTES = 100_000_000
_CHUNK_CHARACTERS = 1 << 20

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}
_NOT_TEXT: dict[bytes | tuple[bytes, ...], str] = {
    b"PK\x03\x04": "a workbook or a zip archive. Save the sheet as CSV, or unpack the archive",
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook. Save it as xlsx or CSV",
    b"\x1f\x8b": "a gzip archive. Unpack it first",
    (b"7z\xbc\xaf", b"Rar!\x1a", b"\xfd7zXZ", b"BZh9"): "an archive. Unpack it first",
    b"PAR1": "a Parquet file. Save it as CSV",
    b"%PDF": "a PDF document, not a text file",
}


def user_path(name: str | os.PathLike[str]) -> Path:
    """A path with ~ expanded. Unlike `Path.expanduser`, it leaves a name such as ~draft alone."""
    return Path(os.path.expanduser(name))  # noqa: PTH111


def read_text(path: Path, *, max_bytes: int = MAX_BYTES) -> str:
    """Decode a text file. Lines of the result end in a bare line feed."""
    with opened(path, max_bytes) as stream:
        return to_utf8(stream, str(path)).decode()


@contextmanager
def opened(path: Path, max_bytes: int) -> Iterator[IO[bytes]]:
    """A regular file of at most `max_bytes`, open for reading."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: This is a folder, not a file.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: This is a pipe or a device, not a regular file.")
        if status.st_size > max_bytes:
            raise InputError(
                f"{path}: The file has {status.st_size:,} bytes, and the limit is {max_bytes:,}."
            )
        with path.open("rb") as stream:
            yield stream
    except FileNotFoundError:
        raise InputError(f"{path}: No such file.") from None
    except OSError as error:
        raise InputError(f"{path}: The file cannot be read: {error.strerror}.") from None


def to_utf8(stream: IO[bytes], name: str) -> bytes:
    """Text in any usual encoding as UTF-8 with bare line feeds. `name` opens a message."""
    head = stream.read(1000)
    for signature, kind in _NOT_TEXT.items():
        if head.startswith(signature):
            raise InputError(f"{name}: This is {kind}.")
    encoding = _marked_encoding(head)
    try:
        return _recode(stream, name, encoding or "utf-8", "strict")
    except UnicodeError:
        if encoding:
            raise InputError(
                f"{name}: The text is not valid {encoding}, so the file is binary, damaged or "
                "cut off. Save it again as UTF-8 text."
            ) from None
    # A few accents among digits are too little to detect a code page from, and a wrong
    # code page changes only letters, never a digit or a separator.
    return _recode(stream, name, "cp1252", "replace")


def _marked_encoding(head: bytes) -> str | None:
    for marks, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside every Latin letter.
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    return None


def _recode(stream: IO[bytes], name: str, encoding: str, errors: str) -> bytes:
    """Works in chunks, because a str of a large file can take four times its size."""
    stream.seek(0)
    text, recoded = io.TextIOWrapper(stream, encoding, errors), io.BytesIO()
    try:
        while chunk := text.read(_CHUNK_CHARACTERS):
            if "\0" in chunk:
                raise InputError(f"{name}: This is a binary or damaged file, not text.")
            # Joined downloads carry a byte-order mark each.
            recoded.write(chunk.replace("\ufeff", "").encode())
    finally:
        text.detach()
    return recoded.getvalue().rstrip(b"\x1a")  # DOS tools end a file with Ctrl-Z.
