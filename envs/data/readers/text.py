"""From a file's bytes to its text. Scenario files come through here too, so no pandas."""

import codecs
import io
import os
import re
import stat
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from evmarkets.envs.core.errors import InputError

MAX_BYTES = 100_000_000
_CHUNK_BYTES = 1 << 16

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
_OTHER_TEXT = {
    rb"version https://git-lfs": "a Git LFS pointer, not the file that it stands for. Fetch that "
    "with `git lfs pull`, or download the raw file",
    rb"(?i)<!doctype html|<html": "a web page (HTML). Download the raw file, or export it as CSV",
    rb"<\?xml|<!--|<[^<>]+xmlns|<[^<>]+>\s*<[^<>]+>[^<>]*<": "XML, which is not read. Export the "
    "data as CSV, or convert it with pandas.read_xml",
    rb'(?s)\{.*"pandapowerNet"': "a pandapower network in JSON, which is not read. Convert it to "
    "a MATPOWER case, and write that with MATPOWER's savecase as a .m file",
}


def user_path(name: str | os.PathLike[str]) -> Path:
    """A path with ~ expanded. Unlike `Path.expanduser`, it leaves a name such as ~draft alone."""
    return Path(os.path.expanduser(name))  # noqa: PTH111


def check_size(subject: str, count: int, unit: str, limit: int, advice: str = "") -> None:
    """Refuse a file, or a part of one, that has more of something than its limit."""
    if count > limit:
        message = f"{subject} has {count:,} {unit}, and the limit is {limit:,}. {advice}"
        raise InputError(message.rstrip())


def read_text(path: Path, *, max_bytes: int = MAX_BYTES) -> str:
    """Decode a text file. Lines of the result end in a bare line feed."""
    with opened(path, max_bytes) as stream:
        data, _ = to_utf8(stream, str(path), max_bytes)
    refuse_other_text(data, str(path))
    return data.decode()


def refuse_other_text(data: bytes, name: str) -> None:
    """Name a format that is text, but that no reader takes."""
    for pattern, kind in _OTHER_TEXT.items():
        if re.match(pattern, data[:1000].lstrip()):
            raise InputError(f"{name}: This is {kind}.")


@contextmanager
def opened(path: Path, max_bytes: int) -> Iterator[IO[bytes]]:
    """A regular file of at most `max_bytes`, open for reading."""
    try:
        status = path.stat()
        if stat.S_ISDIR(status.st_mode):
            raise InputError(f"{path}: This is a folder, not a file.")
        if not stat.S_ISREG(status.st_mode):
            raise InputError(f"{path}: This is a pipe or a device, not a regular file.")
        check_size(f"{path}: The file", status.st_size, "bytes", max_bytes)
        with path.open("rb") as stream:
            yield stream
    except FileNotFoundError:
        raise InputError(f"{path}: No such file.") from None
    except OSError as error:
        raise InputError(f"{path}: The file cannot be read: {error.strerror}.") from None


def to_utf8(
    stream: IO[bytes], name: str, max_bytes: int = MAX_BYTES, chosen: str | None = None
) -> tuple[bytes, bool]:
    """Text as UTF-8 with bare line feeds, and whether its encoding was a guess.

    `name` opens a message. A byte order mark outranks the `chosen` encoding.
    """
    head = stream.read(1000)
    for signature, kind in _NOT_TEXT.items():
        if head.startswith(signature):
            raise InputError(f"{name}: This is {kind}.")
    encoding = _marked_encoding(head)
    try:
        return _recode(stream, name, encoding or chosen or "utf-8", "strict", max_bytes), False
    except UnicodeError:
        if encoding:
            raise InputError(
                f"{name}: The text is not valid {encoding}, so the file is binary, damaged or "
                "cut off. Save it again as UTF-8 text."
            ) from None
        if chosen:
            raise InputError(
                f"{name}: The text is not valid {chosen}. Check the reader option encoding."
            ) from None
    # A few accents among digits are too little to detect a code page from, and a wrong
    # code page changes only letters, never a digit or a separator.
    return _recode(stream, name, "cp1252", "replace", max_bytes), True


def _marked_encoding(head: bytes) -> str | None:
    for marks, encoding in _BYTE_ORDER_MARKS.items():
        if head.startswith(marks):
            return encoding
    # Without a mark, UTF-16 shows in the zero byte beside every Latin letter.
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return encoding
    return None


def _recode(stream: IO[bytes], name: str, encoding: str, errors: str, max_bytes: int) -> bytes:
    """Works in chunks, because a str of a large file can take four times its size."""
    stream.seek(0)
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)(errors), True)
    recoded, chunk = io.BytesIO(), b"?"
    while chunk:
        chunk = stream.read(_CHUNK_BYTES)
        text = decoder.decode(chunk, final=not chunk)
        if "\0" in text:
            raise InputError(f"{name}: This is a binary or damaged file, not text.")
        recoded.write(text.replace("\ufeff", "").encode())  # Joined downloads have a mark each.
        if recoded.tell() > max_bytes:
            raise InputError(
                f"{name}: As UTF-8, the text is past the limit of {max_bytes:,} bytes."
            )
    return recoded.getvalue().rstrip(b"\x1a")  # DOS tools end a file with Ctrl-Z.
