"""Keeps in a run folder the pandas frames that the run was trained on, as CSV files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.scenario import Scenario
from evmarkets.envs.data.readers.tables.limits import MAX_BYTES
from evmarkets.envs.data.readers.text import opened
from evmarkets.envs.data.sampling.frame import FRAME, Frame
from evmarkets.training.files import replacing


def keep_frames(scenario: Scenario, folder: Path) -> None:
    for key, data in scenario.data_files().items():
        if isinstance(data, Frame):
            with replacing(_place(folder, key)) as file:
                file.write(data.read_bytes())


def kept_frames(
    keys: Mapping[str, Any], sha256: Mapping[str, str], folder: Path
) -> dict[str, Frame]:
    """The frames that a record's scenario keys name."""
    frames = {}
    for key in filter(str.isidentifier, sha256):
        if str(keys.get(key)).startswith(FRAME):
            with opened(path := _place(folder, key), MAX_BYTES) as file:
                frames[key] = Frame(key.removesuffix("_file"), file.read())
            if frames[key].sha256 != sha256[key]:
                raise InputError(f"{path} is damaged: it is not the data that the run began with.")
    return frames


def _place(folder: Path, key: str) -> Path:
    return folder / f"{key}.csv"
