"""Compiles kernels with numba, into a cache that notices a change in anything they use.

numba checks only the file of the function itself, and so would go on running the old code of a
callee or a constant in another file, even after an upgrade. Here each module's cache is a folder
named after the text of that module and of all that it imports from evmarkets.
"""

import hashlib
import os
import re
import shutil
import sys
import tempfile
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from platformdirs import user_cache_path

_IMPORT = re.compile(r"^from (evmarkets[\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def kernel(**options: Any) -> Callable[[Any], Any]:
    """A decorator like `numba.njit`. With nowhere to write, each process compiles for itself."""

    def decorate(function: Any) -> Any:
        folder = _cache_folder(function.__module__)
        # numba reads this setting when it wraps a function, and keeps the place.
        users_own, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder)
        try:
            return numba.njit(cache=folder is not None, **options)(function)
        finally:
            numba.config.CACHE_DIR = users_own

    return decorate


@cache
def _cache_folder(module: str) -> Path | None:
    used = [module]
    for name in used:  # the list grows as it is read
        used += [other for other in _imports(name) if other not in used]
    digest = hashlib.sha256("".join(map(_source, used)).encode()).hexdigest()[:16]
    beside = Path(__file__).with_name("__pycache__")
    for base in (Path(os.environ.get("NUMBA_CACHE_DIR") or beside), user_cache_path("evmarkets")):
        folder = Path(base, "kernels", module, digest)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        if base == beside:  # other installations may share the others
            for outdated in set(folder.parent.iterdir()) - {folder}:
                shutil.rmtree(outdated, ignore_errors=True)
        return folder
    return None


def _imports(module: str) -> list[str]:
    """The evmarkets modules that one imports at its top, which are loaded by now."""
    found = []
    for package, names in _IMPORT.findall(_source(module)):
        found += [package, *(f"{package}.{name}" for name in re.findall(r"\w+", names))]
    return [name for name in dict.fromkeys(found) if name in sys.modules]


@cache
def _source(module: str) -> str:
    return Path(str(sys.modules[module].__file__)).read_text("utf-8")
