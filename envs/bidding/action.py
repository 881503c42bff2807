"""From an action in [-1, 1] to what stations post, and back."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from evmarkets.envs.bidding.auction import Postings
from evmarkets.envs.bidding.config import HOURS, BiddingScenario
from evmarkets.envs.bidding.day import BiddingDay
from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.core.errors import InputError

# Three quarters of an offer's range lie below the day's cheapest tariff, where sales are won.
_OFFER_KNOTS = (-1.0, 0.5, 1.0)
_WITH_UNIT = {"offer": "offer_per_mwh", "share": "share", "bid": "bid_per_mwh"}


class ActionScale:
    """An action is (kinds, hours, places), flattened. A place is a fleet's bus, or all of them."""

    def __init__(self, scenario: BiddingScenario, fleet_buses: list[int]) -> None:
        kinds = ["offer", "share", "bid"] if scenario.two_settlement else ["offer", "share"]
        places = [f"_{bus}" for bus in fleet_buses] if scenario.per_bus else [""]
        slots = [f"{hour}{at}" for hour in range(HOURS) for at in places]
        self.names = [f"{kind}_{slot}" for kind in kinds for slot in slots]
        self._names_with_units = [f"{_WITH_UNIT[kind]}_{slot}" for kind in kinds for slot in slots]
        self.shape = len(kinds), HOURS, len(places)
        self._bid_ranges = np.array(scenario.bid_ranges_per_mwh).T if "bid" in kinds else None

    def postings(self, day: BiddingDay, action: Floats) -> Postings:
        """From one action for all stations, or a row for each. Each keeps within its ranges.

        For many days, the action is (days, rows, entries).
        """
        offers, shares, *bids = self._asked(day, action)
        offers = offers.clip(day.lowest_offer[..., None, :], day.highest_offer[..., None, :])
        shares = np.broadcast_to(shares, offers.shape)
        if (ranges := self._bid_ranges) is None:
            return Postings(offers, shares, None)
        return Postings(offers, shares, bids[0].clip(*ranges))

    def named(self, day: BiddingDay, action: Floats) -> dict[str, float]:
        """What one action asks of all stations, before each keeps within its ranges."""
        values = np.ravel(self._asked(day, action)).tolist()
        return dict(zip(self._names_with_units, values, strict=True))

    def action(
        self, day: BiddingDay, offers: ArrayLike, shares: ArrayLike, bids: ArrayLike
    ) -> NDArray[np.float32]:
        entries = [
            np.interp(self._spread("offers", offers), _offer_knots(day), _OFFER_KNOTS),
            2 * np.sqrt(self._spread("shares", shares).clip(0, 1)) - 1,
        ]
        if (ranges := self._bid_ranges) is not None:
            ends = ranges.min(), ranges.max()
            entries.append(np.interp(self._spread("bids", bids), ends, (-1, 1)))
        return np.array(entries, np.float32).ravel()

    def _asked(self, day: BiddingDay, action: Floats) -> list[Floats]:
        """The offers, the shares and any bids, each (hours, places, rows of the action)."""
        columns = np.ascontiguousarray(np.atleast_2d(action).swapaxes(-1, -2))
        entries = columns.reshape(*action.shape[:-2], *self.shape, -1).swapaxes(0, -4)
        offers = np.empty(entries[0].shape)
        knots = np.array(_offer_knots(day)).reshape(3, -1)
        days = knots.shape[1]
        _read_offers(entries[0].reshape(days, -1).copy(), knots, offers.reshape(days, -1))
        asked = [offers, ((entries[1] + 1) / 2) ** 2]
        if (ranges := self._bid_ranges) is not None:
            asked.append(np.interp(entries[2], (-1, 1), (ranges.min(), ranges.max())).round(2))
        return asked

    def _spread(self, name: str, values: ArrayLike) -> Floats:
        try:
            given = np.asarray(values, np.float64)
            return np.broadcast_to(given[:, None] if given.ndim == 1 else given, self.shape[1:])
        except (TypeError, ValueError):
            raise InputError(
                f"The {name} must be one number, {HOURS}, or an array of shape {self.shape[1:]}."
            ) from None


def _offer_knots(day: BiddingDay) -> tuple[float, float, float]:
    lowest, highest = day.lowest_offer.min(axis=(-2, -1)), day.highest_offer.max(axis=(-2, -1))
    return lowest, np.minimum(np.maximum(day.tariff.min(axis=-1), lowest), highest), highest


@kernel()
def _read_offers(entries: Floats, knots: Floats, offers: Floats) -> None:
    """Interpolate and round each day's row of entries, with that day's column of knots."""
    for day in range(len(entries)):
        for slot in range(entries.shape[1]):
            entry = min(max(entries[day, slot], -1.0), 1.0)
            piece = int(entry >= _OFFER_KNOTS[1])
            start, end = _OFFER_KNOTS[piece], _OFFER_KNOTS[piece + 1]
            slope = (knots[piece + 1, day] - knots[piece, day]) / (end - start)
            offers[day, slot] = np.rint(slope * (entry - start) + knots[piece, day])
