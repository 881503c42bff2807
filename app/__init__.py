"""Gymnasium environments for electric-vehicle energy markets."""

__version__ = "0.1.0"
