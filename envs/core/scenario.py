"""Scenarios: a market's keys, read from a shipped name or a user's TOML file."""

import json
import os
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any, ClassVar, Literal, Self, get_args, get_origin

from evmarkets.envs.core.errors import InputError, unknown
from evmarkets.envs.core.registry import CONFIGS, DEFAULT_SCENARIO, find
from evmarkets.envs.core.settings import Settings
from evmarkets.envs.data.readers.text import read_text, user_path

FORMAT_VERSION = 1
MAX_FILE_BYTES = 1_000_000


class Scenario(Settings):
    """The keys of one environment. Its defaults are the `paper` scenario.

    A key that ends in `_file` names one of the user's data files.
    """

    env_name: ClassVar[str]
    env_version: ClassVar[int] = 0

    @classmethod
    def env_id(cls) -> str:
        return f"evmarkets/{cls.env_name}-v{cls.env_version}"

    @classmethod
    def load(cls, source: "ScenarioSource" = None, /, **overrides: Any) -> Self:
        """Read a shipped scenario by name, a TOML file or a loaded scenario, then override keys."""
        if isinstance(source, Scenario) and source.env_id() != cls.env_id():
            raise InputError(f"This is a scenario of {source.env_id()}, not of {cls.env_id()}.")
        if isinstance(source, cls):
            if not overrides:
                return source
            values = source.model_dump()
        elif source is None or isinstance(source, str | os.PathLike):
            values = cls._read(os.fspath(DEFAULT_SCENARIO if source is None else source))
        else:
            raise InputError(
                f"A scenario is a name or the path of a TOML file, not {source!r:.80}. "
                "Pass single keys as keyword arguments."
            )
        return cls.checked(merge(values, _anchor_files(overrides, Path.cwd())))

    def __hash__(self) -> int:
        # Baselines cache their plans by scenario, and reader options hold a dict.
        return hash(tuple(value for _, value in self if not isinstance(value, Settings)))

    @property
    def days_vary(self) -> bool:
        """False only if every episode is the same, so that one tells all about a policy."""
        return True

    def data_files(self) -> dict[str, Path]:
        """The data files in use, by key."""
        return {name: path for name, path in self if name.endswith("_file") and path is not None}

    @classmethod
    def keys_table(cls) -> dict[str, dict[str, str]]:
        """Each key's default, unit, range, source and description, as text."""
        defaults = cls().model_dump(mode="json", exclude_none=True)
        table = {}
        for name, field in cls.model_fields.items():
            about: Any = field.json_schema_extra
            limits = [
                f"{sign} {getattr(limit, kind):,.10g}"
                for kind, sign in (("ge", "≥"), ("gt", ">"), ("le", "≤"))
                for limit in field.metadata
                if hasattr(limit, kind)
            ]
            choices = get_args(field.annotation) if get_origin(field.annotation) is Literal else ()
            table[name] = {
                "default": "unset" if defaults.get(name) is None else json.dumps(defaults[name]),
                "range": ", ".join([*limits, *choices]),
                "description": field.description or "",
                **about,
            }
        return table

    @classmethod
    def _read(cls, source: str) -> dict[str, Any]:
        shipped = find(cls.env_id()).scenarios
        if source in shipped:
            return read_toml(CONFIGS / cls.env_name / f"{source}.toml")
        path = user_path(source)
        if not (path.suffix or path.is_file() or len(path.parts) > 1):
            raise unknown("scenario", source, shipped)

        values = read_toml(path)
        base = values.pop("extends", DEFAULT_SCENARIO)
        if base not in shipped:
            raise InputError(f"{path}: {unknown('scenario to extend', base, shipped)}")
        values = merge(cls._read(base), _anchor_files(values, path.parent))
        cls.checked(values, origin=str(path))
        return values


ScenarioSource = str | os.PathLike[str] | Scenario | None


def read_toml(path: Path) -> dict[str, Any]:
    """The keys of a settings file, once its format version has been checked."""
    try:
        values = tomllib.loads(read_text(path, max_bytes=MAX_FILE_BYTES))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}.") from None
    if not values:
        raise InputError(f"{path} sets no keys.")
    check_format(path, values.pop("format_version", FORMAT_VERSION), FORMAT_VERSION)
    return values


def check_format(path: Path, found: Any, supported: int) -> None:
    if str(found) != str(supported):
        raise InputError(
            f"{path} has format_version {found!r}, and this release of evmarkets reads version "
            f"{supported}. A newer release may open it."
        )


def merge(base: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    """`base` with `changes` applied. Tables are merged key by key."""
    merged = dict(base)
    for name, value in changes.items():
        both_tables = isinstance(value, Mapping) and isinstance(merged.get(name), Mapping)
        merged[name] = merge(merged[name], value) if both_tables else value
    return merged


def _anchor_files(values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """Make data paths absolute, so that workers and stored runs find the same files."""
    return {
        name: (folder / user_path(value)).resolve()
        if name.endswith("_file") and isinstance(value, str | os.PathLike)
        else value
        for name, value in values.items()
    }
