"""The claims of Bernal Soto's thesis, recomputed. docs/papers/reservation.md gives the method."""

from evmarkets.baselines.claims import Experiment
from evmarkets.baselines.reservation.claims.beliefs import walk_in_chance
from evmarkets.baselines.reservation.claims.fixed_rate import one_fee
from evmarkets.baselines.reservation.claims.satisficing import stochastic_satisficing
from evmarkets.baselines.reservation.claims.schemes import optimised_tariff
from evmarkets.baselines.reservation.claims.slot_games import two_slots
from evmarkets.baselines.reservation.claims.stays import longer_stays
from evmarkets.baselines.reservation.claims.tariffs import fixed_tariffs
from evmarkets.baselines.reservation.claims.type_games import (
    differentiated_rates,
    four_types_of_driver,
    one_type,
)

__all__ = ["EXPERIMENTS", "PAPER"]

PAPER = (
    "Bernal Soto, Management of Charging Station of Electric Vehicles under Advance Reservation "
    "Schemes"
)
EXPERIMENTS: tuple[Experiment, ...] = (
    walk_in_chance,
    fixed_tariffs,
    optimised_tariff,
    longer_stays,
    stochastic_satisficing,
    one_type,
    one_fee,
    differentiated_rates,
    two_slots,
    four_types_of_driver,
)
