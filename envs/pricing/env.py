"""`StationPricing-v0`: a charging station quotes a menu of contracts to each arriving driver."""

from datetime import date
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from evmarkets.envs.core.arrays import Floats, Observation
from evmarkets.envs.core.market import MarketEnv
from evmarkets.envs.core.scenario import ScenarioSource
from evmarkets.envs.core.splits import Split
from evmarkets.envs.pricing.config import PricingScenario
from evmarkets.envs.pricing.contracts import Contract, ContractGrid
from evmarkets.envs.pricing.drivers import Driver, Utilities
from evmarkets.envs.pricing.markup import MarkupScale
from evmarkets.envs.pricing.menu import Menu
from evmarkets.envs.pricing.observation import observation_ranges, observe
from evmarkets.envs.pricing.sampler import EpisodeSampler
from evmarkets.envs.pricing.station import Station

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Visit(NamedTuple):
    """What became of one arrival. A driver who signs nothing has no contract."""

    driver: Driver | None
    turned_away: bool = False
    contract: Contract | None = None
    price: float = 0.0
    marginal_cost: float = 0.0
    utility: float = 0.0


class StationPricingEnv(MarketEnv[PricingScenario]):
    """Menu-based pricing with vehicle-to-grid service, after Ghosh and Aggarwal.

    A step is one arrival. The driver sees a price for every contract (energy, stay, extra
    battery use), and signs the one with the highest surplus unless that is negative.

    Action: four numbers in [-1, 1] that set the markup over each contract's exact marginal cost:
    a constant, and rates per kWh, per hour of stay and per kWh of extra use. Zero is no markup.
    `action_for` gives the action for rates in money.

    Observation: the time, the arriving EV's level, the station's load and the coming prices
    (see `observation_names`). The driver's desired energy and preferred stay are hidden.

    Reward: price less marginal cost. Over a day the rewards sum to the payments, less the grid
    bill, plus the bill of a station that served nobody.

    Start: midnight, with no EV parked. `reset` takes the options `split` ("training",
    "selection" or "evaluation") and `day` (a date in `prices_file`, or else `solar_file`).

    End: after the last arrival, once the station has served all parked EVs. A day without
    arrivals is a single step that earns nothing.
    """

    scenario_class = PricingScenario
    reset_options = ("split", "day")
    accounts = ("revenue", "cost", "surplus", "welfare", "accepted", "turned_away")

    def __init__(
        self, scenario: ScenarioSource = None, render_mode: str | None = None, **overrides: Any
    ) -> None:
        super().__init__(scenario, render_mode, **overrides)
        self.sampler = EpisodeSampler(self.scenario)
        self.scenario = self.sampler.scenario
        self._warn(self.sampler.caveats)
        self.grid = ContractGrid(self.scenario)
        self.utilities = Utilities(self.scenario, self.grid)
        self.markup_scale = MarkupScale(
            self.scenario, self.grid, self.utilities, self.sampler.largest_price_per_kwh
        )
        self._menu: Menu | None = None
        self._declare(
            ["constant", "per_kwh", "per_stay_hour", "per_extra_use_kwh"],
            observation_ranges(self.scenario),
        )

    def action_for(
        self,
        constant: float,
        per_kwh: float = 0.0,
        per_stay_hour: float = 0.0,
        per_extra_use_kwh: float = 0.0,
    ) -> NDArray[np.float32]:
        """The action that sets these markup rates, in money."""
        return self.markup_scale.action((constant, per_kwh, per_stay_hour, per_extra_use_kwh))

    @property
    def driver(self) -> Driver | None:
        """The driver who waits for a quote. Only a clairvoyant may read the private fields."""
        drivers = self.day.drivers
        return drivers[len(self.visits)] if len(self.visits) < len(drivers) else None

    def menu(self) -> Menu:
        """The waiting driver's marginal costs. Baselines share it with the step that follows."""
        if self._menu is None:
            assert self.driver is not None
            self._menu = Menu(self.station.plans(), self.grid, self.driver.level_kwh)
        return self._menu

    def _start(self, split: Split, day: date | str | None = None) -> dict[str, Any]:
        wanted = None if day is None else self.sampler.checked_date(day)
        self.day = self.sampler.draw(split, self.np_random, wanted)
        self.station = Station(self.scenario, self.day)
        self.visits: list[Visit] = []
        self._empty_station_cost = self.station.plan.cost
        self._wait_for_driver()
        return {"day": str(self.day.date)} if self.day.date else {}

    def _advance(self, action: Floats) -> tuple[float, bool, dict[str, Any]]:
        visit = self._quote(self.driver, action) if self.driver else Visit(None)
        self.visits.append(visit)
        self._wait_for_driver()
        info = {
            "revenue": visit.price,
            "cost": visit.marginal_cost,
            "surplus": visit.utility - visit.price,
            "welfare": visit.utility - visit.marginal_cost,
            "accepted": visit.contract is not None,
            "turned_away": visit.turned_away,
            **(visit.contract or Contract(0, 0, 0))._asdict(),
        }
        ended = self.driver is None
        if ended:
            info["grid_cost"] = self.station.grid_cost
            info["empty_station_cost"] = self._empty_station_cost
        return visit.price - visit.marginal_cost, ended, info

    def _quote(self, driver: Driver, action: Floats) -> Visit:
        menu, utilities = self.menu(), self.utilities.of(driver)
        markups = self.grid.markups(self.markup_scale.rates(action))
        index = menu.choose(utilities - markups)
        if index is None:
            return Visit(driver, turned_away=menu.no_free_spot)
        price = float(menu.costs[index] + markups[index])
        cost = self.station.admit(menu.plans_after(index))
        return Visit(driver, False, self.grid[index], price, cost, float(utilities[index]))

    def _wait_for_driver(self) -> None:
        """Run the station up to the next arrival, or else to the horizon."""
        self._menu = None
        driver = self.driver
        hour = int(driver.arrival_hours) if driver else len(self.day.prices_per_kwh)
        while self.station.hour < hour:
            self.station.finish_hour()

    def _observation(self) -> Observation:
        return self._bounded(observe(self.station, self.driver))

    def _describe(self) -> str:
        from evmarkets.envs.pricing.render import describe

        return describe(self)

    def figure(self) -> "Figure":
        from evmarkets.envs.pricing.render import draw_day

        return draw_day(self)
