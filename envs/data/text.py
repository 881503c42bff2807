"""From a file's bytes to its text. Scenario files come through here too, so no pandas."""

import codecs
import os
import stat
from pathlib import Path

from evmarkets.envs.errors import InputError

# Ten years of 15-minute ENTSO-E prices take 30 MB.
MAX_BYTES = 100_000_000

# UTF-32 comes first because its little-endian mark begins with that of UTF-16.
_BYTE_ORDER_MARKS = {
    (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE): "utf-32",
    (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE): "utf-16",
    (codecs.BOM_UTF8,): "utf-8",
}
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a zip archive. Save the sheet as CSV, or unpack the archive",
    b"\xd0\xcf\x11\xe0": "an Excel workbook. Save the sheet as CSV",
    b"\x1f\x8b": "a gzip archive. Unpack it first",
    b"%PDF": "a PDF document, not a text file",
}


def user_path(name: str | os.PathLike[str]) -> Path:
    """A path with ~ expanded. Unlike `Path.expanduser`, it leaves a name such as ~draft alone."""
    return Path(os.path.expanduser(name))  # noqa: PTH111


def read_text(path: Path, *, max_bytes: int = MAX_BYTES) -> str:
    """Decode a text file. Lines of the result end in a bare line feed."""
    data = _read_bytes(path, max_bytes)
    for signature, kind in _NOT_TEXT.items():
        if data.startswith(signature):
            raise InputError(f"{path}: This is {kind}.")
    try:
        text = _decode(data)
    except UnicodeDecodeError as error:
        raise InputError(
            f"{path}: Byte {error.start} is not valid {error.encoding}, so the file is binary, "
            "damaged or cut off. Save it again as UTF-8 text."
        ) from None
    if "\0" in text:
        raise InputError(f"{path}: This is a binary or damaged file, not text.")
    # Joined downloads carry a byte-order mark each, and DOS tools end a file with Ctrl-Z.
    return text.replace("\ufeff", "").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _read_bytes(path: Path, max_bytes: int) -> bytes:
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
        return path.read_bytes()
    except FileNotFoundError:
        raise InputError(f"{path}: No such file.") from None
    except OSError as error:
        raise InputError(f"{path}: The file cannot be read: {error.strerror}.") from None


def _decode(data: bytes) -> str:
    for marks, encoding in _BYTE_ORDER_MARKS.items():
        if data.startswith(marks):
            return data.decode(encoding)
    # Without a mark, UTF-16 shows in the zero byte beside every Latin letter.
    head = data[:1000]
    for zeros, encoding in ((head[1::2], "utf-16-le"), (head[::2], "utf-16-be")):
        if zeros.count(0) > 0.8 * len(zeros):
            return data.decode(encoding)
    try:
        return data.decode("utf-8")
    except UnicodeDecodeError:
        # A few accents among digits are too little to detect a code page from, and a wrong
        # code page changes only letters, never a digit or a separator.
        return data.decode("cp1252", errors="replace")
