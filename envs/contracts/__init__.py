"""An aggregator buys energy from EVs, by posted prices or by a menu, after Jember et al. (2020)."""
