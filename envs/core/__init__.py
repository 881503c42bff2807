"""What every market builds on: the base environments, scenarios, the registry and errors."""
