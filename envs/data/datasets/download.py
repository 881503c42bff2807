"""Downloads a dataset with pooch, which keeps a file only if its checksum is right."""

from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

import pooch
import requests
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TextColumn

from evmarkets.envs.data.datasets.catalogue import Dataset

_PATIENCE_S = 30  # for each answer of the server, not for the whole file
_CHUNK_BYTES = 1 << 15


class DownloadError(Exception):
    """Its text is a clause that names the cause."""


class _Measured:
    """A file that reports its size, and refuses to grow past a limit."""

    def __init__(self, file: IO[bytes], limit: int, report: Callable[[int], None]) -> None:
        self._file, self._limit, self._report = file, limit, report
        self.flush = file.flush

    def write(self, chunk: bytes) -> None:
        if self._file.tell() + len(chunk) > self._limit:
            raise DownloadError(f"the server sent more than its {self._limit:,} bytes")
        self._file.write(chunk)
        self._report(self._file.tell())


def download(dataset: Dataset, folder: Path, progress: bool) -> Path:
    """Write the dataset's file into a folder. Raises `DownloadError`."""
    bars = Progress(
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        DownloadColumn(),
        console=Console(stderr=True, quiet=not progress),
        disable=not progress,
        redirect_stdout=False,
    )
    bar = bars.add_task(f"Downloading {dataset.name}", total=dataset.bytes)
    over_http = pooch.HTTPDownloader(chunk_size=_CHUNK_BYTES, timeout=_PATIENCE_S)

    def downloader(url: str, name: Any, *_: Any) -> None:
        # pooch's temporary file is private, and a cache may serve several users.
        Path(name).unlink()
        with Path(name).open("wb") as file:
            measured = _Measured(file, dataset.bytes, lambda n: bars.update(bar, completed=n))
            over_http(url, measured, None)
            if file.tell() < dataset.bytes:
                raise DownloadError(
                    f"the download ended after {file.tell():,} of {dataset.bytes:,} bytes"
                )

    logger = pooch.get_logger()
    disabled, logger.disabled = logger.disabled, True  # it would name the temporary folder
    try:
        with bars:
            pooch.retrieve(dataset.url, dataset.sha256, dataset.file, folder, downloader=downloader)
    except requests.RequestException as error:
        raise DownloadError(_cause(error)) from None
    except ValueError:
        raise DownloadError("the download had the wrong checksum, so it was not kept") from None
    finally:
        logger.disabled = disabled
    return folder / dataset.file


def _cause(error: requests.RequestException) -> str:
    if error.response is not None:
        return f"the server answered {error.response.status_code} {error.response.reason}"
    if isinstance(error, requests.exceptions.ChunkedEncodingError):
        return "the download was cut short"
    return f"the server could not be reached ({type(error).__name__})"
