"""Programs written against release 0.3.0. Each uses only what its manual offered.

`python tests/release_probes.py FOLDER` stores their results and some run folders. It made
`tests/release/0.3.0/` at commit e589696, and that folder must never be made again by later code.
"""

import contextlib
import io
import json
import shutil
import sys
import tempfile
from functools import partial
from importlib import import_module
from pathlib import Path

import gymnasium as gym
import numpy as np
from own_files import write_log, write_prices, write_solar

import evmarkets

SCENARIOS = {
    "StationPricing": ("paper", "congested"),
    "StationBidding": ("paper", "two-settlement"),
    "Reservation": ("paper", "open"),
    "V2GStackelberg": ("paper", "fleet"),
    "V2GContract": ("paper", "fleet"),
    "StorageOperator": ("paper", "varied"),
    "StorageBidder": ("paper", "unprotected"),
}
NATIVE_VECTOR = ("V2GStackelberg", "V2GContract", "StorageOperator", "StorageBidder")
FILES = {
    "StationPricing": ("prices_file", "charging_file", "solar_file"),
    "StationBidding": ("prices_file", "solar_file"),
    "Reservation": ("prices_file", "charging_file"),
    "StorageOperator": ("prices_file", "charging_file"),
    "StorageBidder": ("prices_file", "charging_file"),
}
# Name: environment, scenario and algorithm. `Reservation` trains on shared episodes.
RUNS = {name: (name, scenarios[1], "ppo") for name, scenarios in SCENARIOS.items()}
RUNS["V2GStackelberg"] = ("V2GStackelberg", "fleet", "sac")
RESUMABLE = ("Reservation", "StationBidding", "V2GStackelberg")
TINY_AGENTS = """
checkpoints = 1
selection_episodes = 2
[ppo]
n_envs = 4
net_arch = [2]
normalise_observations = true
options = { n_steps = 18, batch_size = 72, n_epochs = 1 }
[sac]
n_envs = 2
net_arch = [2]
options = { learning_starts = 16, buffer_size = 32, batch_size = 8 }
"""


def plain(value):
    """The value in the types of JSON, with floats cut to ten digits."""
    if isinstance(value, dict):
        return {str(name): plain(part) for name, part in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(part) for part in value]
    return float(f"{value:.10g}") if isinstance(value, float) else value


def keys_of(value):
    """The keys alone, at every depth. A list stands for the keys of its first entry."""
    if isinstance(value, dict):
        return {name: keys_of(part) for name, part in value.items()}
    return keys_of(value[0]) if isinstance(value, list) and value else {}


def weighted_sum(values):
    """One number that changes if any entry does, or their order."""
    flat = np.asarray(values, np.float64).ravel()
    return float(flat @ (1.5 + np.sin(np.arange(flat.size))))


def write_files(folder):
    def sessions(day):
        return [(7 + n, 1 + (n + day.day) % 5, 5 + 2 * n) for n in range(6)]

    return {
        "prices_file": write_prices(folder / "p.csv", lambda day, hour: 40 + day.day + 3 * hour),
        "charging_file": write_log(folder / "c.csv", sessions),
        "solar_file": write_solar(
            folder / "s.csv", lambda _, hour: max(9 - abs(hour - 12) ** 2, 0)
        ),
    }


def episode(env, seed, split):
    rng = np.random.default_rng(seed)
    observation, first_info = env.reset(seed=seed, options={"split": split})
    observations, rewards, infos, ended = [observation], [], [], False
    while not ended:
        # Actions near the middle sell something in every market.
        action = rng.uniform(-1, 1, env.action_space.shape) * (0.3, 1)[seed % 2]
        observation, reward, ended, truncated, info = env.step(action.astype(np.float32))
        assert not truncated
        observations, rewards, infos = (
            [*observations, observation],
            [*rewards, reward],
            [*infos, info],
        )
    accounts = {name: weighted_sum([i[name] for i in infos]) for name in env.unwrapped.accounts}
    return {
        "steps": len(rewards),
        "return": sum(rewards),
        "rewards": weighted_sum(rewards),
        "observations": weighted_sum(observations),
        "accounts": accounts,
        "reset_info": keys_of(first_info),
        "info": dict.fromkeys(infos[-1], True),
    }


def episodes(name, scenario, folder):
    env = gym.make(f"evmarkets/{name}-v0", scenario=scenario)
    market, space = env.unwrapped, env.observation_space
    return {
        "names": [" ".join(market.action_names), " ".join(market.observation_names)],
        "space": [weighted_sum(space.low), weighted_sum(space.high)],
        "keys": market.scenario.model_dump(mode="json"),
        "episodes": [episode(env, seed, "training") for seed in range(3)],
    }


def episodes_on_files(name, folder):
    files = write_files(folder)
    lines = [f'{key} = "{files[key].name}"' for key in FILES[name]]
    scenario = folder / "own.toml"
    scenario.write_text(
        "\n".join(["format_version = 1", f'extends = "{SCENARIOS[name][1]}"', *lines])
    )
    env = gym.make(f"evmarkets/{name}-v0", scenario=scenario)
    splits = ("training", "selection", "evaluation")
    return [episode(env, seed, split) for seed, split in enumerate(splits)]


def solved(name, scenario, folder):
    result = evmarkets.solve(f"{name}-v0", scenario=scenario, episodes=2, progress=False)
    numbers = ("value", "bound", "status", "standard_error", "knows")
    values = {
        baseline: {key: row[key] for key in numbers}
        for baseline, row in result["baselines"].items()
    }
    return {"env": result["env"], "values": values, "keys": keys_of(result)}


def vector_steps(name, folder):
    found = []
    for mode in ("NextStep", "SameStep"):
        how = {"autoreset_mode": mode}
        if name not in NATIVE_VECTOR:
            how = {"vector_kwargs": how, "wrappers": [gym.wrappers.RecordEpisodeStatistics]}
        envs = gym.make_vec(f"evmarkets/{name}-v0", 2, scenario=SCENARIOS[name][1], **how)
        envs.reset(seed=0)
        actions = np.random.default_rng(0).uniform(-0.5, 0.5, (8, *envs.action_space.shape))
        steps = [envs.step(action.astype(np.float32))[:3] for action in actions]
        found.append([weighted_sum(part) for part in zip(*steps, strict=True)])
    return found


def scored_run(name, folder, runs):
    result = evmarkets.score(name, runs / name, episodes=2, progress=False)
    env = gym.make(f"evmarkets/{name}-v0", scenario=RUNS[name][1])
    action, _ = evmarkets.load_policy(runs / name, env).predict(env.reset(seed=0)[0])
    about = {key: result[key] for key in ("env", "scenario", "floor", "reference")}
    (agent,) = result["agents"].values()
    return {**about, "agent": agent, "action": weighted_sum(action)}


def command(*words):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        import_module("evmarkets.cli").app([*map(str, words), "--json"], standalone_mode=False)
    return json.loads(printed.getvalue())


def commands(folder):
    """The keys that each command prints, with every flag that needs no cluster."""
    config, run, files = folder / "agents.toml", folder / "run", write_files(folder)
    config.write_text(TINY_AGENTS)
    market = ("V2GContract", "--scenario", "fleet", "--set", "evs=20")
    budget = ("--algo", "ppo", "--steps", 72, "--config", config)
    printed = {
        "list": command("list"),
        "keys": [command("list", f"{name}-v0") for name in SCENARIOS],
        "solve": command("solve", *market, "--only", "no-contract", "--episodes", 2),
        "train": command("train", *market, *budget, "--seed", 1, "--out", run),
        "resume": command("train", "V2GContract", "--resume", "--out", run, "--steps", 144),
        "score": command("score", *market, "optimal-menu", "--episodes", 2),
        "benchmark": command(
            *("benchmark", *market, *budget, "--quick", "--seeds", 1, "--episodes", 2),
            *("--jobs", 1, "--out", folder / "benchmark"),
        ),
    }
    printed["keys"] = {
        name: about for each in printed["keys"] for name, about in each["envs"].items()
    }
    written = {path.name: True for path in (*run.iterdir(), *(folder / "benchmark").iterdir())}
    inspected = {
        kind: command("inspect", files[f"{kind}_file"], "--as", kind)
        for kind in ("prices", "charging", "solar")
    }
    return {"keys": keys_of(printed | inspected), "files": written}


def reproduction(folder):
    printed = command("reproduce", "bidding", "--jobs", 1, "--out", folder, "--set", "pv_mw=40")
    return {"keys": keys_of(printed), "files": {path.name: True for path in folder.iterdir()}}


def helpers(folder):
    """The attributes, methods and module paths that the manual names."""

    def market(name):
        env = gym.make(f"evmarkets/{name}-v0").unwrapped
        env.reset(seed=0)
        return env

    pricing, bidding, reservation, prices, menus, operator, bidder = map(market, SCENARIOS)
    best = evmarkets.solve("V2GContract", only="optimal-menu", progress=False)
    menu = best["baselines"]["optimal-menu"]["decisions"]
    games = import_module("evmarkets.baselines.reservation.games")
    game = games.TypesGame(6, [games.DriverType(rate=6)])
    table = evmarkets.priced_menu(
        [0.10, 0.10, 0.30, 0.30, 0.20, 0.10],
        solar_kwh=[2, 2, 1, 0, 0, 0],
        parked=[(4, 3, 6, 10), (2, 5, 8, 20)],
        ev_level_kwh=8,
        markup=1.5,
        battery_kwh=5,
    )

    class Cheap(import_module("evmarkets.baselines.base").Baseline):
        def act(self):
            return self.env.action_for(2.0)

    class Timid(type(evmarkets.make_baseline("myopic-optimal", pricing))):
        def act(self):
            return 0.9 * np.asarray(super().act())

    agents = (Cheap, Timid, lambda observation: [0.5, 0, 0, 0], "clairvoyant")
    return {
        "public": {name: hasattr(evmarkets, name) for name in (*evmarkets.__all__, "list")},
        "games": {name: hasattr(games, name) for name in games.__all__},
        "remake": bool(import_module("evmarkets.baselines.reservation.remake")),
        "pricing": [pricing.action_for(1.5, 0.1), pricing.markup_scale.units, pricing.caveats],
        "bidding": [bidding.action_for(offers_per_mwh=200, shares=0.3), bidding.buses],
        "reservation": reservation.action_for(0.9, [1.0, None, 0, -0.5, 2, 1]),
        "prices": prices.action_for(np.full(prices.action_space.shape, 0.5)),
        "menus": weighted_sum(menus.action_for(menu["energy_kwh"], menu["rewards"]).round(2)),
        "max_log_reward": menus.rules.max_log_reward,
        "operator": [operator.dispatch_action([20, 30, 40, 50, 60]), operator.battery_action(5, 0)],
        "bidder": [bidder.report_action([0.2] * 5), bidder.departure_action(3)],
        "fees": [game.fees(0.5), game.revenue_per_server(0.5)],
        "two_slots": games.TwoSlotGame(6, rates=(6, 6), slot_length=0.49).fees(0.2),
        "menu": {name: weighted_sum(column) for name, column in table.items()},
        "scores": evmarkets.score("StationPricing", *agents, episodes=2, progress=False)["agents"],
    }


def entry_points(folder):
    """An `EnvSpec` that was stored with a dataset names these."""
    specs = (gym.spec(f"evmarkets/{name}-v0") for name in SCENARIOS)
    return {spec.id: [spec.entry_point, spec.vector_entry_point] for spec in specs}


def competition(folder):
    stations = evmarkets.parallel_env("StationBidding-v0", scenario="paper")
    stations.reset(seed=0)
    offers = dict(zip(stations.agents, [190, 190, 199], strict=True))
    actions = {agent: stations.action_for(offer, shares=0.3) for agent, offer in offers.items()}
    _, profits, _, _, infos = stations.step(actions)
    evs = evmarkets.parallel_env("StorageBidder", season_days=12, report_grid=4)
    evs.reset(seed=0)
    truthful = {agent: evs.truthful_action(agent) for agent in evs.agents}
    responses = evmarkets.best_responses(stations, actions) | evmarkets.best_responses(
        evs, truthful, "ev_0"
    )
    return {
        "profits": profits,
        "info": dict.fromkeys(infos["station_0"], True),
        "state": [weighted_sum(env.state()) for env in (stations, evs)],
        "actions": [evs.report_action([0.2] * 5), evs.departure_action("ev_1", 2)],
        "utilities": [evs.step(truthful)[1] for _ in range(4)],
        "responses": {
            agent: [best.value, best.gain, best.gain_bound, best.status, best.standard_error]
            for agent, best in responses.items()
        },
    }


def probes(runs):
    """Each program by name. It takes an empty folder to work in."""
    found = {each.__name__: each for each in (commands, reproduction, helpers, competition)}
    for name, scenarios in SCENARIOS.items():
        for scenario in scenarios:
            found[f"episodes-{name}-{scenario}"] = partial(episodes, name, scenario)
            found[f"solve-{name}-{scenario}"] = partial(solved, name, scenario)
        if name in FILES:
            found[f"files-{name}"] = partial(episodes_on_files, name)
        found[f"vector-{name}"] = partial(vector_steps, name)
        found[f"run-{name}"] = partial(scored_run, name, runs=runs)
    return found


def store(out):
    runs = out / "runs"
    with tempfile.TemporaryDirectory() as temporary:
        config = Path(temporary, "agents.toml")
        config.write_text(TINY_AGENTS)
        for name, (env, scenario, algo) in RUNS.items():
            run = runs / name
            evmarkets.train(env, scenario=scenario, algo=algo, steps=72, config=config, out=run)
            shutil.rmtree(run / "tensorboard")
            if name not in RESUMABLE:
                (run / "model.zip").unlink()
                (run / "normalisation.json").unlink()
        results = {
            name: plain(probe(Path(tempfile.mkdtemp(dir=temporary))))
            for name, probe in (probes(runs) | {"entry_points": entry_points}).items()
        }
    lines = (f"{json.dumps(name)}: {json.dumps(result)}" for name, result in results.items())
    (out / "results.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")


if __name__ == "__main__":
    store(Path(sys.argv[1]))
