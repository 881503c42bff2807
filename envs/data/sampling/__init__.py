"""Users' files as every market takes them: keys, and days by split. docs/data.md is the manual."""
