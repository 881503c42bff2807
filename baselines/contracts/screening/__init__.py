"""The baselines of `V2GContract`, and the programs behind its menus."""
