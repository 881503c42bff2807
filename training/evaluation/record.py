"""Records an agent's episodes, as a table or as a Minari dataset."""

import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np
import pandas as pd

from evmarkets.baselines.rollout import play
from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.market import MarketEnv
from evmarkets.envs.core.splits import Split
from evmarkets.training.evaluation.models import wrappers_of
from evmarkets.training.evaluation.score import Player, remarks
from evmarkets.training.evaluation.setting import Setting
from evmarkets.training.files import write_text
from evmarkets.training.progress import progress_bars

FORMAT_VERSION = 1
MAX_CELLS = 50_000_000


class Recorder(gym.Wrapper):
    """Keeps each step as the market saw it. It sits below the user's wrappers."""

    def __init__(self, market: MarketEnv) -> None:
        super().__init__(market)
        self.market = market
        self.rows: list[dict[str, Any]] = []
        self.episodes: list[dict[str, Any]] = []

    def reset(self, *, seed: int | None = None, options: Any = None) -> Any:
        observation, info = self.market.reset(seed=seed, options=options)
        self.episodes.append(defaultdict(list, seed=seed, observations=[observation]))
        return observation, info

    def step(self, action: Any) -> Any:
        market, episode = self.market, self.episodes[-1]
        seen, decided = market.observed(), market.decided(action)
        result = observation, reward, ended, _, info = market.step(action)
        clipped = np.clip(np.asarray(action, np.float32), -1, 1)
        place = {
            "episode": len(self.episodes) - 1,
            "seed": episode["seed"],
            "step": len(episode["rewards"]),
        }
        self.rows.append(
            place
            | ({"day": info["day"]} if "day" in info else {})
            | _prefixed("observed", seen)
            | _prefixed("decided", decided)
            | {"reward": reward, "terminated": ended}
            | {name: float(info[name]) for name in market.accounts}
        )
        if len(self.rows) * len(self.rows[0]) > MAX_CELLS:
            raise InputError(
                f"The table would have over {MAX_CELLS:,} cells. Record fewer episodes."
            )
        parts = {"observations": observation, "actions": clipped, "rewards": reward}
        for name, value in (parts | {"terminations": ended, "truncations": False}).items():
            episode[name].append(value)
        return result


def record(
    setting: Setting,
    player: Player,
    episodes: int,
    split: Split,
    out: Path | None,
    minari_id: str | None,
    progress: bool,
) -> pd.DataFrame:
    if out and out.exists():
        raise InputError(f"{out} exists already. Choose another --out.")
    if minari_id is not None:
        _check_minari(minari_id)
    recorder, env = Recorder(setting.market), player.env
    with progress_bars(progress) as bars, _below_wrappers(env, recorder) as recorded:
        bar = bars.add_task("episodes", total=episodes)
        played = play(recorded, player.policy, episodes, split, lambda: bars.advance(bar))
    table = pd.DataFrame(recorder.rows)
    notes = setting.market.caveats + remarks(player, played)
    about = {"agent": player.name, "episodes": episodes, "split": split, "notes": notes}
    table.attrs.update({"format_version": FORMAT_VERSION, **setting.task.header(), **about}.items())
    if out:
        out.parent.mkdir(parents=True, exist_ok=True)
        write_text(out, table.to_csv(index=False))
    if minari_id is not None:
        _write_minari(minari_id, setting, recorder, table.attrs)
    return table


@contextmanager
def _below_wrappers(env: gym.Env, recorder: Recorder) -> Iterator[gym.Env]:
    wrappers = list(wrappers_of(env))
    if not wrappers:
        yield recorder
        return
    wrappers[-1].env = recorder
    try:
        yield env
    finally:
        wrappers[-1].env = recorder.market


def _prefixed(prefix: str, values: dict[str, float]) -> dict[str, float]:
    return {f"{prefix}_{name}": value for name, value in values.items()}


def _check_minari(dataset_id: str) -> None:
    try:
        import h5py  # noqa: F401
        import minari
        from minari.dataset.minari_dataset import parse_dataset_id
    except ImportError:
        raise InputError(
            '--minari needs Minari. In a clone, run: pip install ".[minari]"'
        ) from None
    try:
        parse_dataset_id(dataset_id)
    except (TypeError, ValueError):
        raise InputError(
            f"A Minari id looks like market/optimal-v0, unlike {dataset_id!r}."
        ) from None
    if dataset_id in minari.list_local_datasets():
        raise InputError(f"The Minari dataset {dataset_id} exists already. Choose another id.")


def _write_minari(dataset_id: str, setting: Setting, recorder: Recorder, about: Any) -> None:
    import minari
    from minari.data_collector import EpisodeBuffer

    task, options = setting.task, {"split": about["split"]}
    buffers = [
        EpisodeBuffer(
            seed=each["seed"],
            options=options,
            **{name: np.array(values) for name, values in each.items() if name != "seed"},
        )
        for each in recorder.episodes
    ]
    # The stored spec must be JSON, and make the same scenario without the user's TOML file.
    spec = replace(
        gym.spec(task.entry.id), kwargs={"scenario": task.extends, **task.changed_keys()}
    )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Minari asks for an author, an address and a link
        minari.create_dataset_from_buffers(
            dataset_id,
            buffers,
            env=spec,
            algorithm_name=about["agent"],
            description=f"{about['agent']} in {task.entry.id}, on {about['split']} episodes.",
        )
