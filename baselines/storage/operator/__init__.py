"""The baselines of `StorageOperator`."""
