"""The controls, which every market gets: policies that do not look at the observation."""
