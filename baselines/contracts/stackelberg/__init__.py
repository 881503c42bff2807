"""The baselines of `V2GStackelberg`, and the search and bound behind its optimum."""
