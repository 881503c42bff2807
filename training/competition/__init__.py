"""Trains agents against each other, and scores them by their distance from equilibrium."""
