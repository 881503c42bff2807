"""Competing EVs: their distance from equilibrium, and what the system pays against the truth."""

from collections.abc import Callable
from typing import Any, ClassVar

import numpy as np

from evmarkets.baselines.competition import Assessed, Game, Standing
from evmarkets.baselines.deviation import Strategies, Strategy, play_together
from evmarkets.baselines.storage.bidder.deviations import Expected, expected, simulated
from evmarkets.envs.core.splits import Split, seeds
from evmarkets.envs.storage.bidder.games import BidderGames
from evmarkets.envs.storage.bidder.parallel import StorageBidderParallelEnv
from evmarkets.envs.storage.fleet import Fleet
from evmarkets.envs.storage.program import best_dispatch


class BidderGame(Game[StorageBidderParallelEnv]):
    figures: ClassVar = {
        "system_cost_over_truthful": "System cost above truthful play",
        "system_cost": "System cost",
        "truthful_system_cost": "Under truthful play",
    }
    controls = ("truthful", "stay-out")

    def copies(self, count: int) -> BidderGames:
        return BidderGames(self.env, count)

    def control(self, name: str, agent: str) -> Strategy:
        env = self.env
        action = env.truthful_action(agent) if name == "truthful" else env.report_action(None)
        return action.astype(np.float64)

    def notes(self) -> list[str]:
        return [
            *super().notes(),
            "Money is for a season. Welfare is what the EVs save of the system cost, less their "
            "costs of missed deadlines.",
        ]

    def assess(
        self,
        strategies: Strategies,
        episodes: int,
        split: Split,
        briefly: bool = False,
        after_episode: Callable[[], object] = lambda: None,
    ) -> Assessed:
        """All figures are expectations where they can be computed, and else means over seasons."""
        env, agents = self.env, self.env.possible_agents
        env.reset(seed=0, options={"split": split})
        truthful = {agent: self.control("truthful", agent) for agent in agents}
        market, honest = expected(env, strategies), expected(env, truthful)
        if market and honest:
            responses = {agent: market.respond(env.place(agent)) for agent in agents}
            (cost, late), (usual, _) = self._expected_costs(market), self._expected_costs(honest)
        else:
            responses = simulated(env, strategies, agents, episodes, split)
            cost, late = self._mean_costs(strategies, episodes, split, after_episode)
            usual, _ = self._mean_costs(truthful, episodes, split)
        standings = {
            agent: Standing(
                best.value, best.gain, best.gain_bound, best.status, best.standard_error
            )
            for agent, best in responses.items()
        }
        figures: dict[str, Any] = dict(zip(self.figures, (cost - usual, cost, usual), strict=True))
        return Assessed(standings, self._cost_without_evs() - cost - late, figures)

    def _cost_without_evs(self) -> float:
        dynamics = self.env.single.dynamics
        nobody = Fleet(0 * dynamics.fleet.tiers_kwh, dynamics.fleet.distributions).outcomes(1)
        return dynamics.scenario.season_days * best_dispatch(dynamics.answers.system, nobody).cost

    def _expected_costs(self, market: Expected) -> tuple[float, float]:
        """A season's system cost, and the EVs' costs of missed deadlines."""
        cost = market.system_cost()
        late = market.days_late * self.env.scenario.missed_deadline_cost
        return self._cost_without_evs() if cost is None else cost, late

    def _mean_costs(
        self,
        strategies: Strategies,
        episodes: int,
        split: Split,
        after_episode: Callable[[], object] = lambda: None,
    ) -> tuple[float, float]:
        without, cost, late = self._cost_without_evs(), 0.0, 0.0
        for seed in seeds(split, episodes):
            steps: list[dict[str, Any]] = []
            play_together(self.env, strategies, seed, steps.append)
            days = [list(infos.values()) for infos in steps[1:]]
            cost += sum(infos[0]["system_cost"] for infos in days) if days else without
            late += sum(info["missed_deadline_cost"] for infos in days for info in infos)
            after_episode()
        return cost / episodes, late / episodes
