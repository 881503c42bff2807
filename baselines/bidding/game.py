"""Competing stations: their distance from equilibrium, and their profit against acting as one."""

import copy
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import numpy as np

from evmarkets.baselines.bidding.bilevel import best_action, day_key
from evmarkets.baselines.bidding.deviations import ResidualMarket, respond
from evmarkets.baselines.bidding.mechanisms import BASELINES, NO_MONEY
from evmarkets.baselines.competition import Assessed, Game, Standing, weakest
from evmarkets.baselines.deviation import BestResponse, Strategies, Strategy, act, reset_all
from evmarkets.envs.bidding.auction import SOLD_MW
from evmarkets.envs.bidding.env import StationBiddingEnv
from evmarkets.envs.bidding.games import StationGames
from evmarkets.envs.bidding.parallel import StationBiddingParallelEnv
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.splits import Split, seeds
from evmarkets.envs.core.statistics import standard_error


class _Day(NamedTuple):
    market: StationBiddingEnv  # before the auction
    actions: Floats  # (stations, entries)
    profits: Floats  # (stations,)
    infos: list[dict[str, Any]]


class _Plays:
    """Every station takes the action of a baseline that acts for them all."""

    def __init__(self, name: str, env: StationBiddingParallelEnv) -> None:
        self._baseline = BASELINES.make(name, env.single)

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = True,
    ) -> tuple[Any, None]:
        return np.array(self._baseline.act(), np.float32), None


class StationGame(Game[StationBiddingParallelEnv]):
    figures: ClassVar = {
        "share_of_joint_optimum": "Share of the joint optimum",
        "profit": "Stations' profit",
        "owners_bill": "Owners' bill",
        "price_per_mwh": "Mean price per MWh",
        "later_profit_change": "Later profit after a deviation",
    }
    controls = ("bilevel", "match-tariff", "no-stations")

    def copies(self, count: int) -> StationGames:
        return StationGames(self.env, count)

    def control(self, name: str, agent: str) -> Strategy:
        return _Plays(name, self.env)

    def notes(self) -> list[str]:
        notes = [
            "Money is a mean per day. The joint optimum is the profit of bilevel on the same days: "
            "the best action that we find for all stations as one, so a share can pass 1."
        ]
        if self.env.repeat_days > 1:
            notes.append(
                "A one-day deviation is what is measured: a gain is that of the day itself, "
                "against the rivals' offers of that day. It leaves out their replies on later "
                "days, so it is no distance from an equilibrium of the repeated game."
            )
        return super().notes() + notes

    def assess(
        self,
        strategies: Strategies,
        episodes: int,
        split: Split,
        briefly: bool = False,
        after_episode: Callable[[], object] = lambda: None,
    ) -> Assessed:
        """Gains are those of each day as it was played, or `briefly` of each episode's last day."""
        known: dict[object, list[BestResponse]] = {}
        days: list[_Day] = []
        responses, changes, at_random = [], [], False
        for seed in seeds(split, episodes):
            played, again = (self._play(strategies, seed, split) for _ in range(2))
            pairs = zip(played, again, strict=True)
            at_random |= any((one.actions != other.actions).any() for one, other in pairs)
            for number in range(len(played) - 1 if briefly else 0, len(played)):
                days.append(day := played[number])
                if (key := (day_key(day.market), day.actions.tobytes())) not in known:
                    known[key] = [
                        respond(ResidualMarket(day.market, day.actions, station))
                        for station in range(len(day.actions))
                    ]
                responses.append(known[key])
                if number < len(played) - 1 and not at_random:
                    changes.append(self._later(strategies, seed, split, played, number, known[key]))
            after_episode()

        differ = at_random or self.env.scenario.days_vary
        agents = {
            agent: _standing([day[place] for day in responses], episodes, differ, at_random)
            for place, agent in enumerate(self.env.possible_agents)
        }
        figures = _figures(days)
        if self.env.repeat_days > 1 and not briefly:
            figures["later_profit_change"] = None if at_random else float(np.mean(changes))
        return Assessed(agents, _mean(days, "welfare"), figures)

    def _play(
        self, strategies: Strategies, seed: int, split: Split, first: list[Floats] | None = None
    ) -> list[_Day]:
        """One episode. The actions in `first` replace the strategies' own on the first days."""
        env, days, states = self.env, list[_Day](), dict.fromkeys(self.env.possible_agents)
        seen, _ = env.reset(seed=seed, options={"split": split})
        reset_all(strategies)
        while env.agents:
            actions = np.zeros((env.num_agents, len(env.action_names)))
            for row, agent in zip(actions, env.agents, strict=True):
                action, states[agent] = act(strategies[agent], seen[agent], states[agent], not days)
                row[:] = env.checked_action(agent, action)
            if first and len(days) < len(first):
                actions = first[len(days)]
            market = copy.copy(env.single)
            seen, profits, _, _, infos = env.step(dict(zip(env.agents, actions, strict=True)))
            days.append(_Day(market, actions, np.array([*profits.values()]), [*infos.values()]))
        return days

    def _later(
        self,
        strategies: Strategies,
        seed: int,
        split: Split,
        played: list[_Day],
        number: int,
        responses: list[BestResponse],
    ) -> float:
        """What deviating on one day changes in a station's later profit, summed over stations."""
        change = 0.0
        for station, best in enumerate(responses):
            first = [day.actions.copy() for day in played[: number + 1]]
            first[-1][station] = best.response
            pairs = list(zip(self._play(strategies, seed, split, first), played, strict=True))
            change += sum((new.profits - old.profits)[station] for new, old in pairs[number + 1 :])
        return change


def _standing(
    responses: list[BestResponse], episodes: int, differ: bool, at_random: bool
) -> Standing:
    values, gains, bounds, statuses = zip(
        *((best.value, best.gain, best.gain_bound, best.status) for best in responses), strict=True
    )
    return Standing(
        mean_return=float(np.mean(values)),
        gain=float(np.mean(gains)),
        gain_bound=None if None in bounds else float(np.mean(bounds)),
        status="hindsight" if at_random else weakest(statuses),
        standard_error=standard_error(np.reshape(gains, (episodes, -1)).mean(1))
        if differ
        else None,
    )


def _figures(days: list[_Day]) -> dict[str, float | None]:
    profit = float(np.mean([day.profits.sum() for day in days]))
    joint = float(np.mean([day.market.outcome_of(best_action(day.market)).profit for day in days]))
    revenue, sold_mwh = (
        float(np.mean([sum(info[name] for info in day.infos) for day in days]))
        for name in ("revenue", "station_mwh")
    )
    return {
        "share_of_joint_optimum": profit / joint if joint > NO_MONEY else None,
        "profit": profit,
        "owners_bill": _mean(days, "owners_bill"),
        "price_per_mwh": revenue / sold_mwh if sold_mwh > SOLD_MW else None,
    }


def _mean(days: list[_Day], account: str) -> float:
    """Of an account that is the whole market's."""
    return float(np.mean([day.infos[0][account] for day in days]))
