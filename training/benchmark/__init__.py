"""Runs many jobs, here or on Ray, and writes their reports."""
