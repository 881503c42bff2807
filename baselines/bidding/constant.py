"""One action for all days, as a start for the search for `best-constant`.

That search does poorly here on its own: a little too much power on sale meets a price spike on a
few days, which takes hundreds of days to see. Where all EVs charge alike, a day's price curves
value an action without clearing the market, so a local search can afford those days.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from evmarkets.baselines.bidding.bids import Action
from evmarkets.baselines.bidding.curves import trace
from evmarkets.baselines.bidding.sales import cases
from evmarkets.envs.bidding.auction import EPSILON, limit_binds
from evmarkets.envs.bidding.config import HOURS
from evmarkets.envs.bidding.env import StationBiddingEnv
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.core.splits import SEEDS_PER_SPLIT

# For one budget of the search, and at most.
DAYS, MOST_DAYS = 100, 1500
CHANGES, MOST_CHANGES = 2500, 25_000  # tried from each start
MOST_STARTS = 3
SHARE_STEPS = (0.01, 0.05, 0.2)


class Days(NamedTuple):
    """Days with one tariff. Each curve's last step has no top, and padding follows it."""

    need_kwh: Floats  # (days,)
    top_kw: Floats  # (days, hours, steps)
    per_mwh: Floats


def constant_starts(env: StationBiddingEnv, budgets: float, seed: int) -> list[Action]:
    """The best action found on training days, with firm purchases, if the method applies."""
    env, keys, rng = env._made_anew(), env.scenario, np.random.default_rng(seed)
    if not keys.days_vary or keys.prices_file or limit_binds(env.network, env.day):
        return []
    levels = np.unique([case.top_offer for case in cases(env.day)])
    if not (levels.size and env.network.evs.any()):
        return []
    count = min(max(round(DAYS * budgets), 1), MOST_DAYS)
    days = traced_days(env, rng.integers(SEEDS_PER_SPLIT, size=count).tolist())
    changes = min(round(CHANGES * budgets), MOST_CHANGES)
    starts = levels[np.unique(np.linspace(0, len(levels) - 1, MOST_STARTS).astype(int))]
    plans = [_climb(env, days, offer, changes, rng) for offer in starts]
    return [env.action_for(*max(plans, key=lambda plan: mean_profit(env, days, plan)))]


def traced_days(env: StationBiddingEnv, seeds: list[int]) -> Days:
    needs, curves = [], []
    for seed in seeds:
        env.reset(seed=seed, options={"split": "training"})
        needs.append(env.day.need_kwh)
        curves += trace(env.network, env.day)
    top_kw = np.full((len(curves), max(len(curve.top_kw) for curve in curves)), np.inf)
    per_mwh = np.zeros(top_kw.shape)
    for row, (tops, _, prices) in enumerate(curves):
        top_kw[row, : len(tops) - 1], per_mwh[row, : len(tops)] = tops[:-1], prices
    return Days(np.array(needs), *(x.reshape(len(seeds), HOURS, -1) for x in (top_kw, per_mwh)))


def mean_profit(env: StationBiddingEnv, days: Days, plan: Floats) -> float:
    """A plan is (2, hours): a whole offer and a share."""
    day, (offers, shares) = env.day, plan
    posted = offers[:, None].clip(day.lowest_offer, day.highest_offer)
    prices = np.append(posted, day.tariff)
    sizes = np.append((shares * day.station_kw).repeat(posted.shape[1]), [day.home_kw] * HOURS)
    per_thousand = _mean_profit(days, prices.argsort(kind="stable"), prices, sizes)
    return per_thousand * float(env.network.evs.sum()) / 1000


def _climb(
    env: StationBiddingEnv, days: Days, offer: float, changes: int, rng: np.random.Generator
) -> Floats:
    """From one offer all day, change one or two hours at random, and keep what is no worse."""
    # A discount of 1 or 2 moves an hour forward in the fleets' order, at almost no cost.
    offers = np.r_[np.unique(np.floor(env.day.tariff)), offer - np.arange(3)]
    even = (np.array([np.full(HOURS, offer), np.full(HOURS, share)]) for share in (0.05, 0.1, 0.25))
    plan = max(even, key=lambda plan: mean_profit(env, days, plan))
    best = mean_profit(env, days, plan)
    for _ in range(changes):
        tried, hours = plan.copy(), rng.integers(HOURS, size=rng.integers(1, 3))
        if rng.random() < 0.2:
            tried[0, hours] = offers[rng.integers(len(offers))]
        else:
            moves = rng.normal(0, SHARE_STEPS[rng.integers(len(SHARE_STEPS))], len(hours))
            tried[1, hours] = (plan[1, hours] + moves).clip(0, 1)
        if (profit := mean_profit(env, days, tried)) >= best:
            plan, best = tried, profit
    return plan


@kernel()
def _mean_profit(days: Days, order: NDArray[np.intp], prices: Floats, sizes_kw: Floats) -> float:
    """The slots are each hour's stations, and then each hour at home. Money is per 1,000 EVs."""
    (need_kwh, top_kw, per_mwh), at_stations = days, len(order) - HOURS
    hour_of = np.append(np.arange(HOURS).repeat(at_stations // HOURS), np.arange(HOURS))
    profit, sold_kw, home_kw = 0.0, np.empty(HOURS), np.empty(HOURS)
    for day in range(len(need_kwh)):
        sold_kw[:], home_kw[:], left_kwh = 0.0, 0.0, need_kwh[day]
        for slot in order:
            bought = min(left_kwh, sizes_kw[slot])
            if slot < at_stations:
                sold_kw[hour_of[slot]] += bought
                profit += bought * prices[slot]
            else:
                home_kw[hour_of[slot]] = bought
            left_kwh -= bought
            if left_kwh <= 0:
                break
        for hour in range(HOURS):
            step = 0
            while top_kw[day, hour, step] < home_kw[hour] + (1 - EPSILON) * sold_kw[hour]:
                step += 1
            profit -= sold_kw[hour] * per_mwh[day, hour, step]
    return profit / len(need_kwh)
