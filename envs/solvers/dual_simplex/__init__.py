"""A small dual simplex method for power dispatch. `simplex.py` is the way in."""
