"""The pricing game and the contracts of Jember et al."""
