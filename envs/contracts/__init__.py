"""An aggregator buys energy from EVs, by posted prices or by a menu, after Jember et al. (2020)."""

# The entries of a step's info in both markets.
ACCOUNTS = ("revenue", "cost", "payments", "surplus", "welfare", "energy_kwh", "shortfall_kwh")
