"""The native vector form of `Reservation-v0`."""

from evmarkets.envs.core.vector import MarketVectorEnv
from evmarkets.envs.reservation.copies import ReservationCopies
from evmarkets.envs.reservation.env import ReservationEnv


class ReservationVectorEnv(MarketVectorEnv):
    """Many copies of `ReservationEnv`. Those with the same seed draw their days only once."""

    single_class = ReservationEnv
    copies_class = ReservationCopies
