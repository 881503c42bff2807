"""Algorithms, their settings, and run folders."""
