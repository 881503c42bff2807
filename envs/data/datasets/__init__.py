"""Public data files that a `*_file` key can name, and their download."""
