"""`StorageOperator`: the system operator dispatches a generator and the EVs' batteries."""
