"""Advance reservation of charging sockets, after Bernal Soto."""
