"""Readers for files that users download from grid and market operators."""
