"""The columns and the stays of a charging log."""
