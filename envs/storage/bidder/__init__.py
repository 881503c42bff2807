"""`StorageBidder`: an EV reports its deadlines to the operator."""
