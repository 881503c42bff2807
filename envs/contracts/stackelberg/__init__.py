"""`V2GStackelberg`: an aggregator posts a price for each EV."""
