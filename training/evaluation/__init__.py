"""Turns agents into policies, and scores them."""
