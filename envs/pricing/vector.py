"""The native vector form of `StationPricing-v0`."""

from evmarkets.envs.core.vector import MarketVectorEnv
from evmarkets.envs.pricing.copies import PricingCopies
from evmarkets.envs.pricing.env import StationPricingEnv


class StationPricingVectorEnv(MarketVectorEnv):
    """Many pricing stations, stepped together. See `MarketVectorEnv` and `StationPricingEnv`.

    Example:
        >>> envs = gym.make_vec("evmarkets/StationPricing-v0", 3, scenario="look-ahead")
        >>> observations, _ = envs.reset(seed=0)
        >>> envs.step(np.zeros((3, 4)))[4]["accepted"].tolist()
        [True, True, True]
    """

    single_class = StationPricingEnv
    copies_class = PricingCopies
