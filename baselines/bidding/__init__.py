"""The stations' strategies in the market of Bayani, Farokhi Soofi and Manshadi."""
