"""Station bidding, after Bayani, Farokhi Soofi and Manshadi. See docs/bidding.md."""
