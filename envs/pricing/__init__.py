"""Menu-based pricing at a charging station, after Ghosh and Aggarwal."""
