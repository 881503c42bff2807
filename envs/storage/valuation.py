"""What energy is worth to the EVs that leave with it: the valuations v_i of Section III-A.

Each valuation is concave and piecewise linear. Batteries are thus split into tiers, one for each
value per MWh that occurs in the fleet, and energy that is handed over fills the dearest tier first.
"""

from evmarkets.envs.core.arrays import Floats
from evmarkets.envs.core.compiled import kernel
from evmarkets.envs.storage.system import KWH_PER_MWH


@kernel(error_model="numpy", forceinline=True)
def handed_value(taken_kwh: float, slot: int, leaving_kwh: Floats, tier_values: Floats) -> float:
    """The sum of v_i over the EVs that leave in this slot. `leaving_kwh` is (tiers, slots)."""
    value = 0.0
    for tier in range(len(tier_values)):
        filled_kwh = min(taken_kwh, leaving_kwh[tier, slot])
        value += tier_values[tier] * filled_kwh
        taken_kwh -= filled_kwh
    return value / KWH_PER_MWH


@kernel(error_model="numpy", forceinline=True)
def own_value(
    taken_kwh: float, slot: int, leaving_kwh: Floats, tier_values: Floats, own_kwh: Floats
) -> float:
    """One EV's part of `handed_value`. `own_kwh` is its battery, by tier.

    EVs that leave together share a tier by their room in it, as a fair lottery would on average.
    """
    value = 0.0
    for tier in range(len(tier_values)):
        filled_kwh = min(taken_kwh, leaving_kwh[tier, slot])
        if own_kwh[tier]:
            value += tier_values[tier] * (filled_kwh * (own_kwh[tier] / leaving_kwh[tier, slot]))
        taken_kwh -= filled_kwh
    return value / KWH_PER_MWH
