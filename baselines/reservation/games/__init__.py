"""The Poisson games of Bernal Soto, Appendix A.

A Poisson number of drivers want a server. Each has a lead time, uniform on [0, 1], and reserves if
it is above the threshold of the driver's type. Servers go to reservations in order of booking, and
the rest by lot to walk-ins. A fee is paid only by a driver who is served.
"""

from evmarkets.baselines.reservation.games.equilibria import Equilibrium, Game
from evmarkets.baselines.reservation.games.one_slot import DriverType, TypesGame, four_types
from evmarkets.baselines.reservation.games.two_slots import TwoSlotGame

__all__ = ["DriverType", "Equilibrium", "Game", "TwoSlotGame", "TypesGame", "four_types"]
