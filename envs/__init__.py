"""The markets: their rules, Gymnasium environments and file readers."""
