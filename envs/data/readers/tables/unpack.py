"""From a file to the delimited texts in it, through archives, workbooks, JSON and Parquet."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO

from evmarkets.envs.core.errors import InputError
from evmarkets.envs.data.readers.tables.limits import MAX_BYTES, MAX_DEPTH, MAX_MEMBERS
from evmarkets.envs.data.readers.tables.parquet import parquet_as_csv
from evmarkets.envs.data.readers.tables.records import json_as_csv
from evmarkets.envs.data.readers.tables.sheets import sheets_as_csv
from evmarkets.envs.data.readers.text import opened, refuse_other_text, to_utf8

_NO_DATA = {".pdf", ".doc", ".docx", ".htm", ".html", ".md", ".png", ".jpg", ".xml", ".xsd"}


@dataclass(frozen=True)
class Part:
    """A whole file, a member of an archive or a sheet, as delimited UTF-8 text."""

    name: str
    data: bytes
    kind: str = "file"
    unread: tuple[str, ...] | None = None
    """For JSON and Parquet, the fields that `data` lacks."""
    guessed_encoding: bool = False
    lists: tuple[str, ...] = ()
    """The lists of JSON that are joined in `data`."""


Unpack = Callable[[Path, str | None, bool], tuple[list[Part], list[str]]]


def unpack(path: Path, encoding: str | None, is_log: bool) -> tuple[list[Part], list[str]]:
    """The parts of a file, told apart by their content, and the names of the documents in it."""
    unpacker = _Unpacker(path, encoding, is_log)
    with opened(path, MAX_BYTES) as stream:
        try:
            return list(unpacker.parts(stream, "", 0)), unpacker.documents
        except (zipfile.BadZipFile, gzip.BadGzipFile, zlib.error, EOFError) as error:
            raise InputError(f"{path}: The archive is damaged or cut off ({error}).") from None
        except NotImplementedError as error:
            raise InputError(f"{path}: {error}. Unpack the archive first.") from None


class _Unpacker:
    def __init__(self, path: Path, encoding: str | None, is_log: bool) -> None:
        self._path, self._encoding, self._is_log = path, encoding, is_log
        self.documents: list[str] = []
        self._bytes = self._members = 0

    def parts(self, stream: IO[bytes], name: str, depth: int) -> Iterator[Part]:
        origin = f"{self._path}, file {name!r}" if name else str(self._path)
        if depth > MAX_DEPTH:
            raise InputError(f"{origin}: Archives are nested more than {MAX_DEPTH} deep.")
        signature = stream.read(4)
        stream.seek(0)
        if signature.startswith(b"\x1f\x8b"):
            yield from self.parts(self._gunzip(stream), name, depth + 1)
        elif signature in (b"PK\x03\x04", b"PK\x05\x06"):
            yield from self._unzip(io.BytesIO(stream.read()) if depth else stream, name, depth)
        elif signature == b"PAR1":
            data, unread = parquet_as_csv(io.BytesIO(stream.read()) if depth else stream, origin)
            self._count(len(data))
            yield Part(name, data, unread=tuple(unread))
        else:
            data, guessed = to_utf8(stream, origin, MAX_BYTES, self._encoding)
            stream.close()  # Frees what gzip unpacked.
            if not name:  # A member without a table does not spoil the others.
                refuse_other_text(data, origin)
            if re.match(rb'\s*(\[\s*)?\{\s*"', data):
                data, unread, lists = json_as_csv(data, origin, self._is_log)
                yield Part(
                    name, data, unread=tuple(unread), guessed_encoding=guessed, lists=tuple(lists)
                )
            else:
                yield Part(name, data, guessed_encoding=guessed)

    def _count(self, size: int, members: int = 0) -> None:
        self._bytes += size
        self._members += members
        if self._bytes > MAX_BYTES:
            raise InputError(
                f"{self._path}: Unpacked, the file has more than the limit of {MAX_BYTES:,} bytes."
            )
        if self._members > MAX_MEMBERS:
            raise InputError(
                f"{self._path}: It holds more than the limit of {MAX_MEMBERS:,} files."
            )

    def _gunzip(self, stream: IO[bytes]) -> IO[bytes]:
        """Measures before it keeps anything, as the size in a gzip trailer may be wrong."""
        with gzip.GzipFile(fileobj=stream) as unpacked:
            while chunk := unpacked.read(1 << 20):
                self._count(len(chunk))
            size = unpacked.tell()
            unpacked.seek(0)
            return io.BytesIO(unpacked.read(size))

    def _unzip(self, stream: IO[bytes], name: str, depth: int) -> Iterator[Part]:
        prefix = f"{name}/" if name else ""
        with zipfile.ZipFile(stream) as archive:
            members = sorted(archive.infolist(), key=lambda member: member.filename)
            # zipfile never unpacks more than a member declares.
            self._count(sum(member.file_size for member in members), len(members))
            if any(member.flag_bits & 1 for member in members):
                raise InputError(f"{self._path}: The archive has a password. Unpack it first.")
            if {"xl/workbook.bin", "mimetype"} & set(archive.namelist()):
                raise InputError(f"{self._path}: Save this kind of workbook as xlsx or CSV.")
            if "xl/workbook.xml" in archive.namelist():
                for sheet, data in sheets_as_csv(archive, stream, str(self._path)):
                    yield Part(prefix + sheet, data, "sheet")
                return
            for member in members:
                inner = PurePosixPath(member.filename)
                if inner.suffix.lower() in _NO_DATA:
                    self.documents.append(prefix + member.filename)
                elif not (member.is_dir() or inner.name[:1] == "."):
                    with archive.open(member) as unpacked:
                        yield from self.parts(unpacked, prefix + member.filename, depth + 1)
