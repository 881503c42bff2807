"""Lets `gym.make_vec` take `wrappers` and `vector_kwargs` for a market with a native form."""

from copy import copy
from typing import Any, Self

_WITHHELD = ("vector_kwargs", "wrappers")


class SpecKwargs(dict[str, Any]):
    """A spec's `kwargs`, which hand those two arguments on to the native form.

    Gymnasium refuses them for a native form. But it first looks them up here with `pop`, after the
    mode and with the caller's value as the default. That avoids replacing `gym.make_vec` itself.
    """

    _native = False

    def pop(self, name: str, *default: Any) -> Any:
        value = super().pop(name, *default)
        if name == "vectorization_mode":
            self._native = getattr(value, "value", value) in (None, "vector_entry_point")
        if name in _WITHHELD and self._native and value:
            self[name] = value
            return ()
        return value

    def copy(self) -> Self:
        return copy(self)


class LoopedOnceMade(SpecKwargs):
    """Here the spec of an environment object, which may list wrappers, gives Gymnasium's loop.

    That is what it gave in release 0.3.0, where these markets had no native form.
    """

    _made = False

    def update(self, *others: Any, **keys: Any) -> None:
        self._made = self._made or not self._native  # `gym.make` updates without asking for a mode
        super().update(*others, **keys)

    def pop(self, name: str, *default: Any) -> Any:
        looped = name == "vectorization_mode" and self._made and default == (None,)
        return super().pop(name, *(("sync",) if looped else default))
