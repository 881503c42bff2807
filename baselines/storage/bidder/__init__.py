"""The baselines of `StorageBidder`, and an EV's best response."""
