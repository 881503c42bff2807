"""A dataset as the value of a `*_file` key."""

import hashlib
from typing import Self

from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.sources import DATASET, Source
from evmarkets.envs.data.datasets.catalogue import Dataset


class Named(Source):
    """Nothing is downloaded until its bytes are needed."""

    def __init__(self, dataset: Dataset, content: bytes | None = None) -> None:
        self.dataset, self._content, self.sha256 = dataset, content, dataset.sha256
        self.name = self.recorded = DATASET + dataset.name

    def read_bytes(self) -> bytes:
        from evmarkets.envs.data.datasets.cache import fetch  # loads filelock

        content = fetch(self.dataset).read_bytes() if self._content is None else self._content
        if hashlib.sha256(content).hexdigest() != self.sha256:
            raise InputError(f"{self}: The copy of {self.dataset.file} has the wrong checksum.")
        return content

    def holding(self, content: bytes) -> Self:
        return type(self)(self.dataset, content)
