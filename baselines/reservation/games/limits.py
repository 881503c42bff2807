"""The sizes that a game may have."""

from numbers import Integral, Real

from evmarkets.envs.core.errors import InputError

MAX_SERVERS = 100
MAX_RATE = 100.0


def check_number(name: str, value: object, low: float, high: float, whole: bool = False) -> None:
    kind = Integral if whole else Real
    if isinstance(value, bool) or not isinstance(value, kind) or not low <= float(value) <= high:
        what = "a whole number" if whole else "a number"
        raise InputError(f"{name} must be {what} from {low:g} to {high:g}, not {value!r:.80}.")
