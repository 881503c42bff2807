"""Random networks in which reactances of 1e-5 meet phase shifts."""

import numpy as np
import pytest

import plain_bidding as plain
from evmarkets import InputError
from evmarkets.envs.bidding.env import StationBiddingEnv
from evmarkets.envs.data.readers.network.matpower import read_network
from evmarkets.envs.data.readers.network.powerflow import dc_cost

pytestmark = pytest.mark.filterwarnings("ignore::evmarkets.InputWarning")


def write_case(folder, seed):
    rng = np.random.default_rng(seed)
    buses = int(rng.integers(4, 40))
    ends = [(rng.integers(bus), bus) for bus in range(1, buses)]
    ends += [rng.choice(buses, 2, replace=False) for _ in range(rng.integers(1, buses))]
    units = rng.integers(buses, size=max(2, buses // 3))

    def branch(start, end):
        reactance = 1e-5 if rng.random() < 0.4 else rng.uniform(0.01, 1)
        rating, degrees = rng.choice([0, 40, 100, 400]), rng.uniform(-8, 8) * (rng.random() < 0.15)
        return f"{start + 1} {end + 1} 0 {reactance} 0 {rating} 0 0 0 {degrees} 1"

    tables = {
        "bus": [
            f"{bus + 1} {1 if bus else 3} {rng.uniform(1, 60)} 0 0 0 1 1 0 135 1 1.1 0.9"
            for bus in range(buses)
        ],
        "gen": [f"{bus + 1} 0 0 0 0 1 100 1 {rng.uniform(50, 300)} 0" for bus in units],
        "branch": [branch(*pair) for pair in ends],
        "gencost": [f"2 0 0 3 0.02 {rng.uniform(5, 50)} 0" for _ in units],
    }
    text = "".join(f"mpc.{name} = [{';'.join(rows)}];\n" for name, rows in tables.items())
    path = folder / "stiff.m"
    path.write_text(f"function mpc = stiff\nmpc.baseMVA = 100;\n{text}")
    return path


@pytest.mark.parametrize("seed", [6, 12, 15, 59])
def test_the_clearing_keeps_its_precision(tmp_path, seed):
    env = StationBiddingEnv(network_file=write_case(tmp_path, seed))
    env.reset(seed=0)
    outcome = env.outcome_of(np.zeros(48))
    cost = plain.clearing(env, 12, outcome.fleet_mw[12])[0]
    assert outcome.cleared.cost[12] == pytest.approx(cost, rel=1e-9)


@pytest.mark.parametrize("seed", [1, 5, 19, 29])
def test_a_forced_overload_is_named_where_highs_cannot_prove_it(tmp_path, seed):
    path = write_case(tmp_path, seed)
    assert dc_cost(read_network(path)) is None
    with pytest.raises(InputError, match="force a flow above a rating"):
        StationBiddingEnv(network_file=path)
