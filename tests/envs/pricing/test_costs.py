"""The fast marginal costs, against known values and against the whole menu solved in PuLP."""

import copy

import gymnasium as gym
import numpy as np
import pytest

import plain_pricing as plain
from evmarkets import InputError, priced_menu
from evmarkets.envs.pricing.config import PricingScenario
from evmarkets.envs.pricing.contracts import MenuContracts, Vehicle
from evmarkets.envs.pricing.drivers import Driver, Utilities
from evmarkets.envs.pricing.menu import Menu
from evmarkets.envs.pricing.plan import Plan
from evmarkets.envs.pricing.program import StationState

PRICES, SOLAR = [0.10, 0.10, 0.30, 0.30, 0.20, 0.10], [2, 2, 1, 0, 0, 0]
PARKED = [(4, 3, 6, 10), (2, 5, 8, 20)]
SMALL_MENU = {"max_energy_kwh": 4, "max_stay_hours": 3, "max_extra_use_kwh": 3}


def costs_by_contract(table):
    return table.set_index(["energy_kwh", "stay_hours", "extra_use_kwh"]).marginal_cost.to_dict()


@pytest.mark.parametrize(("parked", "cost"), [([], -1.563782), (PARKED, -1.647350)])
def test_reference_station_costs(parked, cost):
    state = StationState(
        np.array(PRICES), np.array(SOLAR, float), 0.0, tuple(map(Vehicle._make, parked))
    )
    assert Plan.cheapest(PricingScenario(battery_kwh=5), state).cost == pytest.approx(
        cost, abs=1e-6
    )


def test_reference_marginal_costs():
    table = priced_menu(
        PRICES,
        solar_kwh=SOLAR,
        parked=PARKED,
        ev_level_kwh=8,
        markup=(1, 0.1, 0.01, 0.001),
        battery_kwh=5,
        discharge_contracts=True,
    )
    costs = costs_by_contract(table)
    expected = {
        (3, 1, 0): 0.315789,
        (6, 2, 0): 0.631579,
        (3, 4, 2): 0.137003,
        (3, 4, 6): -0.220571,
        (3, 6, 10): -0.578145,
        (-3, 4, 0): -0.852150,
    }
    assert {contract: costs[contract] for contract in expected} == pytest.approx(expected, abs=1e-6)
    assert (4, 1, 0) not in costs
    row = table.query("energy_kwh == -3 and stay_hours == 4 and extra_use_kwh == 2").iloc[0]
    assert row.price - row.marginal_cost == pytest.approx(1.342)


def random_station(seed):
    """A busy station. Odd seeds have negative prices, and every third seed has no grid limit.

    One in four needs binaries before the new EV comes, and the grid of one in six is too tight
    for a quick charge. From seed 24 on, the two directions differ and the drivers are patient.
    """
    rng = np.random.default_rng(seed)
    while True:
        scenario = PricingScenario(
            **SMALL_MENU,
            utility_scale=float(rng.choice([0.02, 0.16, 1])),
            wear_cost_per_kwh=float(rng.choice([0, 0.07])),
            discharge_contracts=seed % 4 == 0,
            grid_limit_kw=None if seed % 3 == 0 else rng.uniform(1, 6),
            battery_kwh=rng.uniform(0, 6),
            battery_power_kw=rng.uniform(1, 6),
            ev_efficiency=rng.uniform(0.8, 1),
        )
        if seed >= 24:
            scenario = PricingScenario.load(
                scenario,
                ev_discharge_kw=rng.uniform(0.5, 2) if seed % 4 < 2 else rng.uniform(4, 7),
                ev_discharge_efficiency=rng.uniform(0.7, 1),
                battery_discharge_efficiency=rng.uniform(0.7, 1),
                patience_hours=rng.uniform(2, 24),
                overstay_cost_per_hour=rng.uniform(0, 0.3),
            )
        prices = rng.uniform(-0.4 if seed % 2 else 0.02, 0.4, 5).round(1 if seed % 5 == 0 else 3)
        parked = []
        for stay in rng.integers(1, 5, rng.integers(4)).tolist():
            need, level = rng.uniform(-2, 2 * stay), rng.uniform(2, 17)
            parked.append(Vehicle(need, stay, abs(need) + rng.uniform(0, 8), level))
        state = StationState(
            prices, rng.uniform(0, 3, 5), rng.uniform(0, scenario.battery_kwh), tuple(parked)
        )
        plan = Plan.cheapest(scenario, state)
        if plan is None or (seed % 4 == 1 and not plan.gap):
            continue
        if seed % 6 != 2 or plan.with_vehicle(Vehicle(2, 1, 2, 12))[0] is None:
            return plan, float(rng.choice([2.4, 12, 21.5, 23.7])), rng


@pytest.mark.parametrize(
    "seed", [0, 1, 2, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(3, 32))]
)
def test_choice_and_price_equal_the_whole_menu_in_pulp(seed):
    plan, level, rng = random_station(seed)
    scenario, state, contracts = plan.scenario, plan.state, MenuContracts(plan.scenario)
    costs = plain.whole_menu(scenario, *vars(state).values(), level)
    expected = np.array(list(costs.values()))

    for _ in range(25):
        driver = Driver(0, level, rng.uniform(2, 20), rng.exponential(2.5), 0)
        rates = rng.normal(0, 0.2, 4) * rng.integers(2, size=4)
        menu = Menu([plan], contracts, level)
        index = menu.choose(Utilities(scenario, contracts).of(driver) - contracts.markups(rates))
        contract, price = plain.choice(scenario, driver, costs, rates)
        assert (None if index is None else contracts[index]) == contract
        if contract:
            assert menu.costs[index] + contracts.markups(rates)[index] == pytest.approx(
                price, abs=1e-6
            )
        assert (menu.costs <= expected + 1e-6).all()

    for index in rng.permutation(len(contracts)).tolist():
        assert menu.solve(index) == pytest.approx(expected[index], abs=1e-6)
        assert (menu.costs <= expected + 1e-6).all(), "a cut removed a contract's true cost"


@pytest.mark.parametrize("utility", ["multiplicative", "additive"])
@pytest.mark.parametrize("patience_hours", [0.1, 1, 24, 1000])
def test_utilities_equal_the_plain_formula(utility, patience_hours):
    scenario = PricingScenario(
        **SMALL_MENU,
        utility=utility,
        discharge_contracts=True,
        patience_hours=patience_hours,
        overstay_cost_per_hour=0.7,
    )
    contracts = MenuContracts(scenario)
    utilities = Utilities(scenario, contracts)
    for preferred in (0, 0.4, 1, 2.5, 30):
        driver = Driver(0, 8, 3.5, preferred, -0.3)
        expected = [
            plain.utility(scenario, driver, *contracts[index]) for index in range(len(contracts))
        ]
        assert utilities.of(driver) == pytest.approx(expected)
        assert (utilities.lowest() <= utilities.of(driver)).all()
        assert (utilities.of(driver) <= utilities.highest()).all()


@pytest.mark.parametrize(
    "keys", [{}, {"scenario": "congested", "solar_scenarios": 2}, {"scenario": "v2g"}], ids=str
)
def test_a_step_signs_what_the_whole_menu_says(keys):
    tariff = [0.1, -0.2, -0.3, 0.3] * 6
    menu = {"max_energy_kwh": 3, "max_stay_hours": 2, "max_extra_use_kwh": 1}
    env = gym.make("evmarkets/StationPricing-v0", prices_per_kwh=tariff, **menu, **keys).unwrapped
    env.reset(seed=2)
    while (
        env.driver.arrival_hours < 21
        or not env.station.plan.state.parked
        or env.menu().no_free_spot
    ):
        env.step(env.action_for(0.5))
    states = [plan.state for plan in env.station.plans()]
    real, *forecasts = (
        plain.whole_menu(env.scenario, *vars(state).values(), env.driver.level_kwh)
        for state in states
    )
    quoted = {c: np.mean([costs[c] for costs in forecasts or [real]]) for c in real}
    rates = (-0.3, 0.02, -0.1, 0.01)
    contract, price = plain.choice(env.scenario, env.driver, quoted, rates)
    _, reward, _, _, info = copy.deepcopy(env).step(env.action_for(*rates))
    assert (info["energy_kwh"], info["stay_hours"], info["extra_use_kwh"]) == contract
    assert (info["revenue"], reward) == pytest.approx((price, price - real[contract]), abs=1e-6)


def test_solar_forecasts_are_averaged():
    def costs(solar):
        keys = {"sell_discount_per_kwh": 0.08, "battery_kwh": 0, **SMALL_MENU}
        return priced_menu(PRICES, solar_kwh=solar, ev_level_kwh=8, **keys).marginal_cost.to_numpy()

    assert np.abs(costs(0) - costs(9)).max() > 0.05
    assert costs([[0] * 6, [9] * 6]) == pytest.approx((costs(0) + costs(9)) / 2)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"ev_level_kwh": 26}, "outside ev_min_kwh"),
        ({"solar_kwh": [1, 2]}, "2 hours"),
        ({"solar_kwh": -1}, "solar_kwh"),
        ({"solar_kwh": float("nan")}, "finite"),
        ({"parked": [(1, 7, 1, 5)]}, "stays past"),
        ({"parked": [(9, 1, 9, 5)]}, "No plan"),
        ({"parked": [(1, 1.5, 1, 5)]}, "parked"),
        ({"battery_level_kwh": 21}, "above battery_kwh"),
        ({"markup": (1, 2)}, "markup"),
    ],
)
def test_a_bad_station_state_is_refused(changes, cause):
    with pytest.raises(InputError, match=cause):
        priced_menu(np.array(PRICES), **{"ev_level_kwh": 8, **changes})
