"""The whole priced menu for a station state that the user supplies."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field

from evmarkets.envs.core.errors import InputError
from evmarkets.envs.core.scenario import ScenarioSource
from evmarkets.envs.core.settings import Settings
from evmarkets.envs.pricing.config import Price, PricingScenario
from evmarkets.envs.pricing.contracts import MenuContracts, Vehicle
from evmarkets.envs.pricing.env import StationPricingEnv
from evmarkets.envs.pricing.menu import Menu
from evmarkets.envs.pricing.plan import Plan
from evmarkets.envs.pricing.program import StationState

if TYPE_CHECKING:
    import pandas as pd

MAX_SQUARED_HOURS = 2_000_000  # an EV's level limits (5) take its hours squared in memory

Energy = Annotated[float, Field(ge=0, le=1e6)]


class _Request(Settings):
    buy_prices_per_kwh: list[Price] = Field(min_length=1, max_length=336)
    solar_kwh: list[list[Energy]] = Field(min_length=1, max_length=50)
    ev_level_kwh: float
    parked: list[tuple[float, Annotated[int, Field(ge=1)], Energy, float]] = Field(max_length=2000)
    battery_level_kwh: Energy
    markup: tuple[float, float, float, float]


def priced_menu(
    buy_prices_per_kwh: ArrayLike,
    *,
    ev_level_kwh: float,
    solar_kwh: ArrayLike = 0.0,
    parked: Sequence[Sequence[float]] = (),
    battery_level_kwh: float = 0.0,
    markup: float | Sequence[float] = 0.0,
    scenario: ScenarioSource = None,
    **overrides: Any,
) -> "pd.DataFrame":
    """Every contract that the station can honour, with its exact marginal cost and its price.

    Args:
        buy_prices_per_kwh: One price for each hour from now to the station's horizon.
        ev_level_kwh: The arriving EV's battery level.
        solar_kwh: One number, one per hour, or one such row per forecast (costs are averaged).
        parked: (need_kwh, hours_left, throughput_kwh, level_kwh) of each parked EV.
        battery_level_kwh: The station's battery now. It must end at `battery_start_kwh`.
        markup: A constant, or (constant, per kWh, per hour of stay, per kWh of extra use).
        scenario: A scenario's name or TOML file, which gives the equipment and the contracts.
        **overrides: Scenario keys to change, as in `gym.make`.

    Returns:
        A row per contract: energy_kwh, stay_hours, extra_use_kwh, marginal_cost and price.

    Raises:
        InputError: If an argument or a key is wrong, or no plan serves the parked EVs.

    Example:
        >>> table = evmarkets.priced_menu([0.1, 0.3], ev_level_kwh=8, markup=1.5, v2g=False)
        >>> len(table), table.iloc[0].round(3).tolist()
        (9, [1.0, 1.0, 0.0, 0.105, 1.605])
    """
    import pandas as pd

    scenario = StationPricingEnv.load_scenario(scenario, **overrides)
    solar = np.array(solar_kwh, dtype=object)
    if not solar.ndim:
        solar = solar.repeat(np.size(np.array(buy_prices_per_kwh, dtype=object)))
    request = _Request.checked(
        {
            "buy_prices_per_kwh": buy_prices_per_kwh,
            "solar_kwh": np.atleast_2d(solar).tolist(),
            "ev_level_kwh": ev_level_kwh,
            "parked": parked,
            "battery_level_kwh": battery_level_kwh,
            "markup": (markup, 0, 0, 0) if np.isscalar(markup) else markup,
        }
    )
    contracts = MenuContracts(scenario)
    menus = (Menu([plan], contracts, request.ev_level_kwh) for plan in _plans(scenario, request))
    costs = np.mean([menu.solve_all() for menu in menus], axis=0)
    table = pd.DataFrame(map(contracts.__getitem__, range(len(contracts))))
    table["marginal_cost"] = costs
    table["price"] = costs + contracts.markups(np.array(request.markup))
    return table[np.isfinite(costs)].reset_index(drop=True)


def _plans(scenario: PricingScenario, request: _Request) -> list[Plan]:
    prices, parked = np.array(request.buy_prices_per_kwh), tuple(map(Vehicle._make, request.parked))
    for level_kwh in (request.ev_level_kwh, *(ev.level_kwh for ev in parked)):
        if not scenario.ev_min_kwh <= level_kwh <= scenario.ev_max_kwh:
            raise InputError(
                f"An EV's level of {level_kwh} kWh is outside ev_min_kwh = {scenario.ev_min_kwh} "
                f"to ev_max_kwh = {scenario.ev_max_kwh}."
            )
    if request.battery_level_kwh > scenario.battery_kwh:
        raise InputError(f"battery_level_kwh is above battery_kwh = {scenario.battery_kwh}.")
    if any(ev.hours_left > len(prices) for ev in parked):
        raise InputError(f"A parked EV stays past the {len(prices)} hours of buy_prices_per_kwh.")
    if (squares := sum(ev.hours_left**2 for ev in parked)) > MAX_SQUARED_HOURS:
        raise InputError(
            f"The squares of the parked EVs' hours_left sum to {squares:,}, and the limit is "
            f"{MAX_SQUARED_HOURS:,}."
        )
    plans = []
    for solar in request.solar_kwh:
        if len(solar) != len(prices):
            raise InputError(f"solar_kwh has {len(solar)} hours, and the prices {len(prices)}.")
        state = StationState(prices, np.array(solar), request.battery_level_kwh, parked)
        plan = Plan.cheapest(scenario, state)
        if plan is None:
            raise InputError(
                "No plan serves the parked EVs and ends with the battery at battery_start_kwh."
            )
        plans.append(plan)
    return plans
