"""The reservation mechanisms of Bernal Soto."""
