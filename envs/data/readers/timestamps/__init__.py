"""From the written times of a table to one timeline. `intervals.py` is the way in."""
