"""What the drivers' answers so far say about the day's hidden factor on utility."""

from collections.abc import Sequence

import numpy as np

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.pricing.bounds import costs_alone
from evmarkets.envs.pricing.config import PricingScenario
from evmarkets.envs.pricing.contracts import Contract, MenuContracts
from evmarkets.envs.pricing.drivers import Utilities, Visit
from evmarkets.envs.pricing.markup import MarkupScale
from evmarkets.envs.pricing.menu import TIE_TOLERANCE

CELLS = 128


class Belief:
    """The posterior of the factor f. It reads nothing that the agent has not seen.

    A driver's surplus from a contract is f × (worth + noise) − outlay, and the noise is the same
    for all contracts. So the contract that is signed confines f to an interval, and whether one is
    signed has a chance that depends on f. The interval is exact, and is split into cells of equal
    prior probability.

    Attributes:
        factors: The middle of each cell.
    """

    def __init__(
        self, scenario: PricingScenario, contracts: MenuContracts, markup_scale: MarkupScale
    ) -> None:
        self._battery, self._contracts, self._scale = scenario.ev_battery, contracts, markup_scale
        usual = Utilities(scenario, contracts)
        self._burden = -Utilities(scenario, contracts, 0.0).typical
        self._worth, self._noise = usual.typical + self._burden, usual.noise_width
        self._answers: list[tuple[Floats, bool]] = []  # the outlays, and whether one was paid
        self._read = 0
        self._split(1 / scenario.utility_spread, scenario.utility_spread)

    @property
    def weights(self) -> Floats:
        """The probability of each cell."""
        weights = np.exp(self._log_weights - self._log_weights.max())
        return weights / weights.sum()

    def learn(self, visits: Sequence[Visit], prices_per_kwh: Floats) -> None:
        """Take in those of a day's visits that are new."""
        ends, known = self._ends, len(self._answers)
        for visit in visits[self._read :]:
            if visit.driver and not visit.turned_away:
                markups = self._contracts.markups(self._scale.rates(np.array(visit.action)))
                outlays = self._outlays(prices_per_kwh, *visit.driver[:2]) + markups
                self._answers.append((outlays, visit.contract is not None))
                ends = _narrowed(*ends, self._worth, self._noise, outlays, self._at(visit.contract))
        self._read = len(visits)
        if ends != self._ends:
            self._split(*ends)
            known = 0
        for answer in self._answers[known:]:
            _weigh(self._log_weights, self.factors, self._worth, self._noise, *answer)

    def draw(self, rng: np.random.Generator) -> float:
        low, high = self._ends
        cell = rng.choice(CELLS, p=self.weights)
        return float(low * (high / low) ** ((cell + rng.random()) / CELLS))

    def markups_borne(
        self, prices_per_kwh: Floats, time_hours: float, level_kwh: float
    ) -> tuple[Floats, Floats]:
        """In each cell, the least and the most of a driver's best surplus at marginal cost."""
        outlays = self._outlays(prices_per_kwh, time_hours, level_kwh)
        typical = _best_surpluses(self.factors, self._worth, outlays)
        return typical - self.factors * self._noise, typical + self.factors * self._noise

    def _outlays(self, prices_per_kwh: Floats, time_hours: float, level_kwh: float) -> Floats:
        coming = prices_per_kwh[int(time_hours) :][: self._contracts.shape[0]]
        return costs_alone(coming, self._battery, self._contracts.axes, level_kwh) + self._burden

    def _at(self, contract: Contract | None) -> int:
        energies = self._contracts.shape[1]
        return (contract.stay_hours - 1) * energies + contract.energy_kwh - 1 if contract else -1

    def _split(self, low: float, high: float) -> None:
        self._ends, self._log_weights = (low, high), np.zeros(CELLS)
        self.factors = low * (high / low) ** ((np.arange(CELLS) + 0.5) / CELLS)


@kernel()
def _narrowed(
    low: float, high: float, worth: Floats, noise: float, outlays: Floats, signed: int
) -> tuple[float, float]:
    """The factors from `low` to `high` under which some driver gives this answer."""

    def keep(ends: tuple[float, float], slope: float, least: float) -> tuple[float, float]:
        """Those with factor × slope ≥ least."""
        if slope > 0:
            return max(ends[0], min(least / slope, ends[1])), ends[1]
        return (ends[0], min(ends[1], max(least / slope, ends[0]))) if slope < 0 else ends

    ends = low, high
    if signed >= 0:
        ends = keep(ends, worth[signed] + noise, outlays[signed] - TIE_TOLERANCE)
    for other in np.flatnonzero(outlays < np.inf):
        if signed >= 0:
            dearer = outlays[signed] - outlays[other]
            ends = keep(ends, worth[signed] - worth[other], dearer - TIE_TOLERANCE)
        else:
            ends = keep(ends, noise - worth[other], TIE_TOLERANCE - outlays[other])
    return ends


@kernel()
def _best_surpluses(factors: Floats, worth: Floats, outlays: Floats) -> Floats:
    """Of a driver without noise."""
    best = np.full(len(factors), -np.inf)
    for contract in range(len(worth)):
        for cell in range(len(factors)):
            best[cell] = max(best[cell], factors[cell] * worth[contract] - outlays[contract])
    return best


@kernel()
def _weigh(
    log_weights: Floats, factors: Floats, worth: Floats, noise: float, outlays: Floats, signed: bool
) -> None:
    best = _best_surpluses(factors, worth, outlays)
    for cell in range(len(factors)):
        signs = 0.5 + (best[cell] + TIE_TOLERANCE) / (2 * noise * factors[cell])
        # Only rounding can make a chance zero within the interval.
        log_weights[cell] += np.log(min(max(signs if signed else 1 - signs, 1e-300), 1.0))
