"""A local search for hourly offers and shares, where the limit (3f) sets fleets apart.

One action then serves fleets that stop buying at different prices, and an offer also decides in
which hours the small fleets charge. The search changes one hour at a time, with firm purchases.
"""

from collections.abc import Sequence

import numpy as np

from evmarkets.envs.bidding.auction import EPSILON, Postings, on_sale_kw
from evmarkets.envs.bidding.clearing import clear_many
from evmarkets.envs.bidding.config import HOURS
from evmarkets.envs.bidding.env import StationBiddingEnv
from evmarkets.envs.bidding.fleets import charge
from evmarkets.envs.core.arrays import Flags, Floats

SHARE_STEPS = (0.5, 0.2, 0.07, 0.02, 0.005)  # by which a share is scaled up or down, in turn
MAX_ROUNDS = 24
# Effort is counted and not timed, so that a plan is the same on every machine.
MAX_EFFORT = 2_000_000  # plans tried × (fleets × stations² + buses² / 10)
LEAST_GAIN = 1e-6  # as a share of the profit
ENTRIES_AT_ONCE = 2_000_000


class Search:
    """A plan is (2, hours): an offer and a share. `own` marks the stations that post it."""

    def __init__(self, env: StationBiddingEnv, own: Flags, others: Postings | None = None) -> None:
        self.network, self.day, self.own, self.others = env.network, env.day, own, others
        effort_per_plan = len(env.fleet_buses) * len(own) ** 2 + len(env.buses) ** 2 / 10
        self._plans_left = MAX_EFFORT / effort_per_plan
        self._lmps: dict[bytes, Floats] = {}
        # Fleets change their choice only where an offer passes one of these.
        rivals = np.empty(0) if others is None else others.offers[..., ~own].ravel()
        self._prices = np.unique(np.r_[np.floor(env.day.tariff), rivals, rivals - 1])

    def best(self, starts: Sequence[Floats]) -> Floats:
        """The best plan that is found from the best of these."""
        profits = self.profits(np.array(starts))
        plan, profit, steps = starts[int(profits.argmax())], profits.max(), list(SHARE_STEPS)
        for _ in range(MAX_ROUNDS):
            if not steps or self._plans_left <= 0:
                break
            found, earned = self._best_neighbour(plan, steps[0])
            if earned > profit + LEAST_GAIN * abs(profit):
                plan, profit = found, earned
            else:
                del steps[0]
        return plan

    def profits(self, plans: Floats) -> Floats:
        """(1a) for each plan."""
        self._plans_left -= len(plans)
        size = max(ENTRIES_AT_ONCE // (HOURS * len(self.network.evs) * len(self.own) ** 2), 1)
        parts = (plans[start : start + size] for start in range(0, len(plans), size))
        return np.concatenate([self._profits(part) for part in parts])

    def _best_neighbour(self, plan: Floats, step: float) -> tuple[Floats, float]:
        """Find each hour's best change, and then how many of those go well together."""
        offers, shares = plan
        above = np.searchsorted(self._prices, offers, "right").clip(max=len(self._prices) - 1)
        below = (np.searchsorted(self._prices, offers) - 1).clip(0)
        more = np.where(shares > 0, np.minimum(shares / (1 - step), 1), step)
        changes = [(offers, shares * (1 - step)), (offers, more), (offers, 1.0 * (shares == 0))]
        changes += [
            (new, shares) for new in (offers - 1, offers + 1, *self._prices[[above, below]])
        ]
        changed = np.array(changes)[:, None]  # (changes, 1, 2, hours)
        tried = np.where(np.eye(HOURS, dtype=np.bool_)[:, None], changed, plan)
        profits = self.profits(tried.reshape(-1, 2, HOURS)).reshape(-1, HOURS)

        best_change = changed[profits.argmax(axis=0), 0, :, np.arange(HOURS)].T
        rank = np.argsort(np.argsort(-profits.max(axis=0), kind="stable"))
        together = np.where((rank <= np.arange(HOURS)[:, None])[:, None], best_change, plan)
        earned = self.profits(together)
        return together[earned.argmax()], float(earned.max())

    def _profits(self, plans: Floats) -> Floats:
        network, day, own = self.network, self.day, self.own
        shape = len(plans), HOURS, len(network.evs), len(own)
        offers, shares = plans.swapaxes(0, 1)[..., None, None]
        offers = offers.clip(day.lowest_offer[:, None], day.highest_offer[:, None])
        if self.others is not None:
            offers = np.where(own, offers, self.others.offers)
            shares = np.where(own, shares, self.others.shares)

        def side_by_side(values: Floats) -> Floats:
            """Every plan's fleets in a row, as if they were the fleets of one market."""
            return np.broadcast_to(values, shape).swapaxes(0, 1).reshape(HOURS, -1, len(own))

        posted = side_by_side(offers)
        station_kw, home_kw = charge(day, posted, side_by_side(on_sale_kw(network, day, shares)))
        by_plan, thousands = (HOURS, len(plans), len(network.evs)), network.evs / 1000
        priced_mw = (home_kw + (1 - EPSILON) * station_kw.sum(axis=2)).reshape(by_plan) * thousands
        revenue = ((station_kw * posted) @ own).reshape(by_plan)
        cost = (station_kw @ own).reshape(by_plan) * self._lmps_at(priced_mw)
        return (revenue - cost).sum(axis=0) @ thousands

    def _lmps_at(self, fleet_mw: Floats) -> Floats:
        """Most of a changed plan's hours are as before, so each load is cleared only once."""
        hours = np.arange(HOURS, dtype=np.int32).repeat(fleet_mw.shape[1])
        loads = np.column_stack([hours, fleet_mw.reshape(len(hours), -1).round(9)])
        keys = loads.view(f"V{loads[0].nbytes}").ravel().tolist()
        new = list({key: row for row, key in enumerate(keys) if key not in self._lmps}.values())
        if new:
            _, lmp = clear_many(self.network, self.day, loads[new, 1:], hours[new])
            self._lmps.update(zip([keys[row] for row in new], lmp, strict=True))
        return np.array([self._lmps[key] for key in keys]).reshape(fleet_mw.shape)


def starting_plans(env: StationBiddingEnv, offers: Sequence[Floats | float]) -> list[Floats]:
    """These offers with several shares, and with discounts that lead fleets to cheap hours."""
    network, day = env.network, env.day
    spread_mw = np.tile(network.evs * day.need_kwh / HOURS / 1000, (HOURS, 1))
    lmp = clear_many(network, day, spread_mw)[1] @ network.evs
    rank = np.argsort(np.argsort(lmp, kind="stable"))
    choices = [(np.zeros(HOURS), share) for share in (1.0, 0.5, 0.25, 0.12)]
    choices += [(np.where(rank < hours, 1.0, 0.0), 1.0) for hours in (4, 8, 12)]
    return [
        np.array([offer - discount, np.full(HOURS, share)])
        for offer in offers
        for discount, share in choices
    ]
