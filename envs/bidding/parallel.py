"""`StationBidding` with each station as an agent."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evmarkets.envs.bidding.auction import accounts
from evmarkets.envs.bidding.env import StationBiddingEnv, StationBiddingV1Env
from evmarkets.envs.core.arrays import Flags, Floats, Observation
from evmarkets.envs.core.parallel import MarketParallelEnv


class StationBiddingParallelEnv(MarketParallelEnv[StationBiddingEnv]):
    """Stations compete for the same fleets at every bus, and pay the same nodal prices.

    Action and observation: those of `StationBiddingEnv`. A station posts the nearest offer and bid
    within its own range, and its share is of its own power.

    Reward: the station's sales less its wholesale purchases, its own terms of (1a).

    End: after one step.
    """

    single_class = StationBiddingEnv
    role = "station"

    def action_for(
        self, offers_per_mwh: ArrayLike, shares: ArrayLike = 1.0, bids_per_mwh: ArrayLike = np.inf
    ) -> NDArray[np.float32]:
        """Any station's action that posts these today, as in `StationBiddingEnv`."""
        return self.single.action_for(offers_per_mwh, shares, bids_per_mwh)

    def _count(self) -> int:
        return len(self.scenario.offer_ranges)

    def _start(self) -> None:
        self._seen = np.tile(self.single._observation(), (self._count(), 1))

    def _advance(self, actions: Floats) -> tuple[list[dict[str, Any]], Flags]:
        self.single.outcome = outcome = self.single.outcome_of(actions)
        market = accounts(self.single.grid, self.single.day, outcome)
        own = {
            "revenue": outcome.revenue,
            "cost": outcome.cost,
            "station_mwh": outcome.station_mw,
            "deviation_mwh": outcome.deviation_mw,
        }
        self._infos: list[dict[str, Any]] = [
            {name: float(amounts[..., station].sum()) for name, amounts in own.items()}
            for station in range(len(actions))
        ]
        infos = [
            market | info | {"lmp_per_mwh": outcome.cleared.lmp.copy()} for info in self._infos
        ]
        return infos, np.ones(len(actions), np.bool_)

    def _observations(self) -> Observation:
        return self._seen

    def _state(self, observations: Observation) -> Observation:
        return observations[0].copy()  # all stations see the same

    def render(self) -> Any:
        """The market as in `StationBiddingEnv`. The text adds a line for each station."""
        shown = super().render()
        if self.render_mode == "ansi" and not self.agents:
            for agent, info in zip(self.possible_agents, self._infos, strict=True):
                shown += (
                    f"{agent} sells {info['station_mwh']:,.2f} MWh, "
                    f"profit {info['revenue'] - info['cost']:z,.2f}\n"
                )
        return shown


class StationBiddingV1ParallelEnv(StationBiddingParallelEnv):
    """The same game with the limit (3f) on what each station sells at a bus."""

    single_class = StationBiddingV1Env
