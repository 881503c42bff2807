"""The papers' mechanisms as policies, and exact solvers."""
