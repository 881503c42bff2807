"""`StationPricing-v0`: a charging station quotes a menu of contracts to each arriving driver."""

from datetime import date
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from evmarkets.envs.core.arrays import Floats, Observation
from evmarkets.envs.core.market import MarketEnv
from evmarkets.envs.core.scenario import ScenarioSource
from evmarkets.envs.core.splits import Split
from evmarkets.envs.pricing.belief import Belief
from evmarkets.envs.pricing.config import PricingScenario
from evmarkets.envs.pricing.contracts import Contract, MenuContracts
from evmarkets.envs.pricing.day import PricingDay
from evmarkets.envs.pricing.drivers import Driver, Utilities, Visit
from evmarkets.envs.pricing.hidden import redraw_day
from evmarkets.envs.pricing.markup import ACTIONS, MARKUPS, MarkupScale
from evmarkets.envs.pricing.menu import Menu
from evmarkets.envs.pricing.observation import (
    Scales,
    in_natural_units,
    observation_ranges,
    observe,
)
from evmarkets.envs.pricing.render import PricingRecord, describe, draw_day
from evmarkets.envs.pricing.sampler import EpisodeSampler
from evmarkets.envs.pricing.station import Station

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_NOBODY = Visit(None)


class StationPricingEnv(MarketEnv[PricingScenario]):
    """Menu-based pricing with vehicle-to-grid service, after Ghosh and Aggarwal.

    A step is one arrival. The driver sees a price for every contract (energy, stay, extra
    battery use), and signs the one with the highest surplus unless that is negative.

    Action: four numbers in [-1, 1] that set the markup over each contract's exact marginal cost:
    a constant, and rates per kWh, per hour of stay and per kWh of extra use. Zero is no markup.
    `action_for` gives the action for rates in money.

    Observation: the time, the arriving EV's level, the station's load and the coming prices
    (see `observation_names`). The driver's desired energy and preferred stay are hidden, and so
    is the day's factor on utility under `utility_spread`.

    Reward: price less marginal cost. Over a day the rewards sum to the payments, less the grid
    bill, plus the bill of a station that served nobody.

    Start: midnight, with no EV parked. `reset` takes the options `split` ("training",
    "selection" or "evaluation") and `day` (a date in `prices_file`, or else `solar_file`).

    End: after the last arrival, once the station has served all parked EVs. A day without
    arrivals is a single step that earns nothing.

    Args:
        scenario: "paper", "congested", "v2g", "look-ahead", "unknown-demand", or a TOML file. By
            default, "paper".
        render_mode: "rgb_array", "ansi" or None.
        **overrides: Scenario keys to change.

    Attributes:
        markup_scale: Turns actions into markup rates. Its `units` are the four rates' units.

    Raises:
        InputError: If the scenario, a key, a data file or the render mode is wrong.

    Example:
        >>> env = gym.make("evmarkets/StationPricing-v0", scenario="congested")
        >>> observation, info = env.reset(seed=0)
        >>> observation, reward, ended, _, info = env.step(np.zeros(4))
        >>> abs(reward) < 1e-6, ended
        (True, False)
    """

    scenario_class = PricingScenario
    reset_options = ("split", "day")
    accounts: tuple[str, ...] = ("revenue", "cost", "surplus", "welfare", "accepted", "turned_away")

    def __init__(
        self, scenario: ScenarioSource = None, render_mode: str | None = None, **overrides: Any
    ) -> None:
        super().__init__(scenario, render_mode, **overrides)
        self.sampler = EpisodeSampler(self.scenario)
        self.scenario = self.sampler.scenario
        self._warn(self.sampler.caveats)
        self.contracts = MenuContracts(self.scenario)
        self.utilities = Utilities(self.scenario, self.contracts)
        self.markup_scale = MarkupScale(self.utilities, self.sampler.largest_price_per_kwh)
        self._menu: Menu | None = None
        self.scales = Scales.of(self.scenario, float(self.sampler.rates["training"].max()))
        # A driver's surplus would give the day's hidden factor away.
        self._withheld = ("surplus", "welfare") if self.scenario.utility_spread > 1 else ()
        self.accounts = tuple(name for name in self.accounts if name not in self._withheld)
        self._declare(list(ACTIONS), observation_ranges(self.scenario))

    def action_for(
        self,
        constant: float,
        per_kwh: float = 0.0,
        per_stay_hour: float = 0.0,
        per_extra_use_kwh: float = 0.0,
    ) -> NDArray[np.float32]:
        """The action that sets these markup rates, in money.

        A rate beyond the action's range is cut to it. The action is rounded down, so a driver who
        would just accept these rates still does.

        Args:
            constant: Added to the price of every contract.
            per_kwh: Added for each kWh that the contract buys or sells.
            per_stay_hour: Added for each hour of its stay.
            per_extra_use_kwh: Added for each kWh of its extra battery use.

        Returns:
            An action for `step`, of shape (4,).

        Example:
            >>> env = gym.make("evmarkets/StationPricing-v0").unwrapped
            >>> action = env.action_for(1.5, per_kwh=0.1)
            >>> env.markup_scale.rates(action).round(4).tolist()
            [1.5, 0.1, 0.0, 0.0]
        """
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
            self._menu = Menu(self.station.plans(), self.contracts, self.driver.level_kwh)
        return self._menu

    def observed(self) -> dict[str, float]:
        """The time in hours, the EV's level and the station's load in kWh, and prices per kWh."""
        return in_natural_units(self.station, self.driver, self._last_visit(), self.markup_scale)

    def _start(self, split: Split, day: date | str | None = None) -> dict[str, Any]:
        return self._begin(self.sampler.draw(split, self.np_random, day))

    def _begin(self, day: PricingDay) -> dict[str, Any]:
        self._take_up(day)
        self.station = Station(day, self.sampler.empty_plan(day))
        self.visits: list[Visit] = []
        self._empty_station_cost = self.station.plan.cost
        self._wait_for_driver()
        return {"day": str(self.day.date)} if self.day.date else {}

    def _take_up(self, day: PricingDay) -> None:
        self.day, self._menu = day, None
        if self.scenario.utility_spread > 1:
            self.utilities = Utilities(self.scenario, self.contracts, day.utility_factor)

    def _advance(self, action: Floats) -> tuple[float, bool, dict[str, Any]]:
        visit = self._quote(self.driver, action) if self.driver else _NOBODY
        self.visits.append(visit)
        self._wait_for_driver()
        info, ended = self._info_of(visit), self.driver is None
        if ended:
            info["grid_cost"] = float(self.station.grid_cost)
            info["empty_station_cost"] = float(self._empty_station_cost)
        return visit.price - visit.marginal_cost, ended, info

    def _idle_info(self) -> dict[str, Any]:
        return self._info_of(_NOBODY)

    def _info_of(self, visit: Visit) -> dict[str, Any]:
        info = {
            "revenue": visit.price,
            "cost": visit.marginal_cost,
            "surplus": visit.utility - visit.price,
            "welfare": visit.utility - visit.marginal_cost,
            "accepted": visit.contract is not None,
            "turned_away": visit.turned_away,
            **(visit.contract or Contract(0, 0, 0))._asdict(),
            "grid_cost": 0.0,  # these two are the whole day's, and are set at its last step
            "empty_station_cost": 0.0,
        }
        for name in self._withheld:
            del info[name]
        return info

    def _decided(self, action: Floats) -> dict[str, float]:
        return dict(zip(MARKUPS, self.markup_scale.rates(action).tolist(), strict=True))

    def _redraw(self) -> None:
        cost_before = self.station.plan.cost
        rng, factor = self.np_random, self.day.utility_factor
        if self.scenario.utility_spread > 1:
            belief = Belief(self.scenario, self.contracts, self.markup_scale)
            belief.learn(self.visits, self.day.prices_per_kwh)
            factor = belief.draw(rng)
        redraw_day(self.station, len(self.visits), factor, self.sampler, self.split, rng)
        self._take_up(self.station.day)
        # Past rewards stand, so the new solar's worth goes here, and the day's accounts balance.
        self._empty_station_cost += self.station.plan.cost - cost_before

    def _unchanging(self) -> list[Any]:
        fixed = self.sampler, self.contracts, self.utilities, self.markup_scale
        if not hasattr(self, "station"):  # before the first reset
            return [*super()._unchanging(), *fixed]
        station = self.station
        # Nothing changes these in place. A menu does change, but `_redraw` drops it.
        frozen = self.day, station.plan, *station.forecasts, *station.history, *self.visits
        return [*super()._unchanging(), *fixed, *frozen, self._menu]

    def _quote(self, driver: Driver, action: Floats) -> Visit:
        quoted = tuple(action.tolist())
        if self.station.plan.is_full:
            return Visit(driver, turned_away=True, action=quoted)
        menu, utilities = self.menu(), self.utilities.of(driver)
        markups = self.contracts.markups(self.markup_scale.rates(action))
        index = menu.choose(utilities - markups)
        if index is None:
            return Visit(driver, action=quoted)
        price = float(menu.costs[index] + markups[index])
        cost = self.station.admit(menu.plans_after(index))
        money = price, float(cost), float(utilities[index])
        return Visit(driver, False, self.contracts[index], *money, quoted)

    def _wait_for_driver(self) -> None:
        """Run the station up to the next arrival, or else to the horizon."""
        self._menu = None
        driver = self.driver
        hour = int(driver.arrival_hours) if driver else len(self.day.prices_per_kwh)
        while self.station.hour < hour:
            self.station.finish_hour()

    def _observation(self) -> Observation:
        size = len(self.observation_names)
        return observe(self.station, self.driver, self._last_visit(), self.scales, size)

    def _last_visit(self) -> Visit:
        return self.visits[-1] if self.visits else _NOBODY

    def _record(self) -> PricingRecord:
        hours = [dispatch for _, dispatch in self.station.history]
        return PricingRecord(self.day, self.visits, hours, self.station.plan.state, self.driver)

    def _describe(self) -> str:
        return describe(self._record())

    def figure(self) -> "Figure":
        return draw_day(self._record())
