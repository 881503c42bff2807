"""Follows an environment while it is scored, and notices unfair or mistaken play."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np

from evmarkets.envs.core.errors import InputError


class Step(NamedTuple):
    """One step as the market saw it."""

    action: Any  # as it came, before clipping
    reward: float
    ended: bool
    info: dict[str, Any]


class Watch:
    """`env` is the market that is scored. Copies of it inherit its mark `_watched`."""

    def __init__(self, env: Any) -> None:
        self.env = env
        self.start: tuple[int | None, str] | None = None  # the latest reset's seed and split
        self.steps: list[Step] = []  # since then
        self.deciding = False  # whether the agent's own code is running
        self.saw_future = False
        self.id = uuid4()  # marks the environments that the agent has reset or forked

    @contextmanager
    def watching(self) -> Iterator[None]:
        token, self.env._watched = ACTIVE.set(self), True
        try:
            yield
        finally:
            ACTIVE.reset(token)
            self.env._watched = False

    def started(self, env: Any, seed: int | None, split: str) -> None:
        if env is self.env:
            self._refuse_if_deciding("resets")
            self.start, self.steps = (seed, split), []
        else:
            env._watched, env._simulated_for = False, self.id

    def stepped(self, env: Any, step: Step) -> None:
        if env is self.env:
            self._refuse_if_deciding("steps")
            self.steps.append(step)
        else:
            self.saw_future = True

    def check_conversion(self, env: Any, helper: str, action: Any, *args: Any, **kw: Any) -> None:
        """Refuse an action that an idle environment worked out for another day or other keys."""
        idle = not (env is self.env or env._watched or env._simulated_for == self.id)
        if idle and self.deciding and isinstance(self.env, type(env)):
            wanted = getattr(self.env, helper)(*args, **kw)
            if np.shape(wanted) != np.shape(action) or not np.allclose(wanted, action, atol=1e-7):
                raise InputError(
                    f"It calls {helper} on an environment of its own, whose day or keys are not "
                    "those being scored, so the action means other prices here. Pass that "
                    "environment to score in place of the id."
                )

    def _refuse_if_deciding(self, verb: str) -> None:
        if self.deciding:
            raise InputError(f"It {verb} the environment that is being scored. Use its fork().")


ACTIVE: ContextVar[Watch | None] = ContextVar("watch", default=None)


def checked_while_scored(helper: Callable[..., Any]) -> Callable[..., Any]:
    """For an environment's methods that turn natural units into an action."""

    @wraps(helper)
    def checked(env: Any, *arguments: Any, **keywords: Any) -> Any:
        return _checked_call(helper, env, arguments, keywords)

    return checked


def _checked_call(helper: Callable[..., Any], env: Any, arguments: Any, keywords: Any) -> Any:
    """Apart from `checked`, which is pickled with the class of a script, as `ACTIVE` cannot be."""
    action = helper(env, *arguments, **keywords)
    if watch := ACTIVE.get():
        watch.check_conversion(env, helper.__name__, action, *arguments, **keywords)
    return action
