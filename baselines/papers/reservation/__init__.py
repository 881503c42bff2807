"""The claims of Bernal Soto's thesis, recomputed. docs/papers/reservation.md gives the method."""

from evmarkets.baselines.papers.claims import Experiment
from evmarkets.baselines.papers.reservation.beliefs import walk_in_chance
from evmarkets.baselines.papers.reservation.fixed_rate import one_fee
from evmarkets.baselines.papers.reservation.satisficing import stochastic_satisficing
from evmarkets.baselines.papers.reservation.schemes import optimised_tariff
from evmarkets.baselines.papers.reservation.slot_games import two_slots
from evmarkets.baselines.papers.reservation.stays import longer_stays
from evmarkets.baselines.papers.reservation.tariffs import fixed_tariffs
from evmarkets.baselines.papers.reservation.type_games import (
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
