"""Training, scoring and benchmarks. Nothing here names a market."""
