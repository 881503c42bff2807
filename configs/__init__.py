"""Scenario files and agent settings, shipped as TOML."""
