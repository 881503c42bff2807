"""A pandas Series or DataFrame as the value of a `*_file` key."""

import hashlib
import sys
from typing import Any, Self

from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.sources import Source
from evmarkets.envs.data.readers.tables.limits import MAX_BYTES, MAX_KEPT_CELLS, MAX_LINES
from evmarkets.envs.data.readers.text import check_size

FRAME = "frame:"


class Frame(Source):
    """A copy as CSV text, which is pickled along and which a run folder keeps."""

    def __init__(self, kind: str, content: bytes) -> None:
        self._content, self.sha256 = content, hashlib.sha256(content).hexdigest()
        self.name, self.recorded = _name(kind), FRAME + self.sha256[:12]

    @classmethod
    def of(cls, kind: str, frame: Any) -> Self:
        from evmarkets.envs.data.readers.tables.frames import csv_text  # loads pandas

        if frame.empty:
            raise InputError(f"{_name(kind)} is empty.")
        check_size(_name(kind), len(frame), "rows", MAX_LINES)
        check_size(_name(kind), frame.size, "cells", MAX_KEPT_CELLS, "Drop columns or rows.")
        content = csv_text(frame).encode(errors="replace")
        check_size(_name(kind), len(content), "bytes as CSV", MAX_BYTES)
        return cls(kind, content)

    def read_bytes(self) -> bytes:
        return self._content


def is_frame(value: Any) -> bool:
    pandas = sys.modules.get("pandas")  # whoever has a frame has imported it
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def _name(kind: str) -> str:
    return f"The {kind} frame"
