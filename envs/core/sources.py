"""Data that a `*_file` key holds in place of a path."""

import hashlib
import os
from abc import ABC, abstractmethod
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

DATASET = "dataset:"


class Source(ABC):
    """Bytes that are the same on every machine. It never changes, and `str` gives its `name`."""

    name: str  # for messages
    recorded: str  # for results and run folders
    sha256: str

    @abstractmethod
    def read_bytes(self) -> bytes: ...

    def holding(self, content: bytes) -> Self:
        """The same source for a machine that has no copy of it, given what `read_bytes` gave."""
        return self

    def __str__(self) -> str:
        return self.name

    def __repr__(self) -> str:
        return f"<{self.recorded}>"

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Source) and self._identity == other._identity

    def __hash__(self) -> int:
        return hash(self._identity)

    @property
    def _identity(self) -> tuple[str, str]:
        return self.name, self.sha256


def dataset_name(value: Any) -> str | None:
    """NAME, if the value is "dataset:NAME"."""
    text = os.fspath(value) if isinstance(value, os.PathLike) else value
    is_named = isinstance(text, str) and text.startswith(DATASET)
    return text.removeprefix(DATASET) if is_named else None


def sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def data_hashes(files: Mapping[str, Path | Source]) -> dict[str, str]:
    return {
        name: sha256(data) if isinstance(data, Path) else data.sha256
        for name, data in files.items()
    }
